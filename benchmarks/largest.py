"""Long stripes: what each AP costs in time and in the host's memory, the kernel's share included."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

import click
import psutil

from benchmarks.speed import launch_cost
from benchmarks.targets import Targets


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=int)
def main(sizes: tuple[int, ...]) -> None:
    targets = Targets()
    for aps in sizes or (1000,):
        began = time.monotonic()
        free_bytes = [psutil.virtual_memory().available]
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(launch_cost, "--aps", aps, "--blocks", 40)
            while not wait([run], timeout=0.5).done:
                free_bytes.append(psutil.virtual_memory().available)
        block_s = run.result().block_s
        memory_mb = (free_bytes[0] - min(free_bytes)) / 1e6
        total = f"{block_s:.2f} s a block, {memory_mb / 1000:.1f} GB, {time.monotonic() - began:.0f} s in all"
        per_ap = f"{1000 * block_s / aps:.2f} ms and {memory_mb / aps:.1f} MB for each AP"
        targets.note(f"{aps:,} APs, 40 checked blocks", f"{total}; {per_ap}")


if __name__ == "__main__":
    main()
