"""Long stripes: what each AP costs in time and in the host's memory, the kernel's share included."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

import click
import psutil

from benchmarks.speed import launched
from benchmarks.targets import Targets


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=int)
def main(sizes: tuple[int, ...]) -> None:
    targets = Targets()
    for aps in sizes or (1000,):
        began, free = time.monotonic(), [psutil.virtual_memory().available]
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(launched, "--aps", aps, "--blocks", 40)
            while not wait([run], timeout=0.5).done:
                free.append(psutil.virtual_memory().available)
        block_s, memory_mb = run.result().block_s, (free[0] - min(free)) / 1e6
        whole = f"{block_s:.2f} s a block, {memory_mb / 1000:.1f} GB, {time.monotonic() - began:.0f} s in all"
        each = f"{1000 * block_s / aps:.2f} ms and {memory_mb / aps:.1f} MB for each AP"
        targets.note(f"{aps:,} APs, 40 checked blocks", f"{whole}; {each}")


if __name__ == "__main__":
    main()
