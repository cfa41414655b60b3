"""Recovery times, measured impairments and a busy host, all on the default 24-AP stripe."""

import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from benchmarks.targets import Targets, run_parts
from emulator import Settings, launch
from emulator.report.sections.faults import LinkMeasurement

# It ends by itself when the benchmark, its parent, is gone.
_SPIN = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(10**6))"


def recovery(targets: Targets) -> None:
    """Measure the time to recover from kills, freezes and cuts, which strike one place after another."""
    for kind, places, aim_s in (
        ("kill", [f"ap{ap}" for ap in range(1, 25)], 0.25),
        ("freeze", ["ap1", "ap7", "ap12", "ap18", "ap24"], 2.0),
        ("cut", ["ap1-ap2", "ap12-ap13", "ap23-ap24"], 2.0),
    ):
        faults = [f"{kind}:{place}@{20 * turn + 5}-{20 * turn + 17}" for turn, place in enumerate(places)]
        report = launch(Settings(faults=faults, blocks=20 * len(places), probe=False))
        times_s = [fault.time_to_recover_s or float("inf") for fault in report.faults]
        figures = f"median {statistics.median(times_s):.3f} s, worst {max(times_s):.3f} s of {len(times_s)}"
        targets.row(f"recovery after a {kind}", figures, f"< {aim_s:g} s", max(times_s) < aim_s)


def impairments(targets: Targets) -> None:
    """Compare the delay, jitter, rate and loss that are measured on a link with those that were asked for."""

    def measurement(fault: str, blocks: int, window: int = 8, chunk: int | None = None) -> LinkMeasurement:
        report = launch(Settings(faults=[fault], blocks=blocks, probe=False, window=window, chunk=chunk))
        assert report.faults[0].measured is not None
        return report.faults[0].measured

    delay = measurement("delay:ap3-ap4,ms=100,jitter=30", 200, window=1)
    targets.near("delay", delay.delay_ms, 100, "ms", 0.05)
    targets.near("jitter (uniform, so σ = 30/√3)", delay.delay_std_ms, 30 / 3**0.5, "ms", 0.1)
    targets.near("rate", measurement("rate:ap3-ap4,mbit=20", 60).mbit_per_s, 20, "Mbit/s", 0.05)
    targets.near("loss", measurement("drop:ap3-ap4,p=0.1", 200, chunk=100).loss, 0.1, "", 0.15)


@contextmanager
def busy_host(spinners: int) -> Iterator[None]:
    """Keep so many processes in a busy loop for the time of the context."""
    processes = [subprocess.Popen([sys.executable, "-c", _SPIN]) for _ in range(spinners)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait(10)


def overload(targets: Targets) -> None:
    """Check that no block is lost while busy loops compete for every core."""
    spinners = 4 * (psutil.cpu_count() or 1)
    with busy_host(spinners):
        report = launch(Settings(blocks=2000))
    figures = f"{report.blocks.complete} complete, {len(report.events)} events"
    targets.row(
        f"2,000 blocks beside {spinners} busy loops", figures, "none lost", report.blocks.complete == 2000
    )


if __name__ == "__main__":
    run_parts(__doc__, recovery, impairments, overload)
