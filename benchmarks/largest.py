"""Long stripes: what each further AP costs in time, memory and processes."""

import time

import click

from benchmarks.speed import launched
from benchmarks.targets import Targets


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=int)
def main(sizes: tuple[int, ...]) -> None:
    targets = Targets()
    for aps in sizes or (1000,):
        began = time.monotonic()
        cost = launched("--aps", aps, "--blocks", 32, "--timeout-s", 600, weigh=True)
        whole = f"{cost.block_s:.2f} s a block, {cost.memory_mb / 1000:.1f} GB"
        each = f"an AP {1000 * cost.block_s / aps:.2f} ms and {cost.memory_mb / aps:.1f} MB"
        targets.note(
            f"{aps:,} APs, 32 checked blocks", f"{whole}; {each}; {time.monotonic() - began:.0f} s in all"
        )


if __name__ == "__main__":
    main()
