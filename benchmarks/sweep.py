"""The sweep beside plain batched NumPy, and on two cores beside one. L=24, N=4, K=10, seven receivers."""

import statistics
import tempfile
import threading
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.plain_sweep import SEVEN, plain_estimates, plain_sinr
from benchmarks.targets import Targets
from emulator import Settings
from emulator.plan.algorithms import find_algorithm
from emulator.studies.monte_carlo.campaign import Campaign
from emulator.studies.monte_carlo.journal import Journal
from emulator.studies.monte_carlo.points import make_points
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from emulator.studies.monte_carlo.workers import local_workers
from nodes.process.tuning import keep_heap

_REALISATIONS = 1000


def _points(drops: int) -> list[SweepPoint]:
    """Return the one point of the default scenario, with the seven receivers and so many drops."""
    return make_points([Settings()], [find_algorithm(name) for name in SEVEN], drops, _REALISATIONS)


def swept_s(workers: int, drops: int) -> float:
    """Return the seconds for a drop through the whole machinery, once the workers are up."""
    with local_workers(workers) as pool:
        for size in (2 * workers, drops):
            points = _points(size)
            with tempfile.TemporaryDirectory() as folder:
                began = time.perf_counter()
                journal = Journal(Path(folder), points, False)
                Campaign(points, pool, 600, threading.Event()).complete(journal, lambda _: None)
    return (time.perf_counter() - began) / drops


def plain_s(point: SweepPoint) -> float:
    """Return the seconds for a drop in plain NumPy, on one thread."""
    with threadpool_limits(1):
        began = time.perf_counter()
        for drop in range(point.drops):
            plain_sinr(*plain_estimates(point.scenario, drop, _REALISATIONS), point.scenario.p)
    return (time.perf_counter() - began) / point.drops


def main() -> None:
    keep_heap()  # for the yardstick, as for the sweep's workers
    [point] = _points(3)
    targets = Targets()
    rounds = [(plain_s(point), swept_s(1, 12), swept_s(2, 24)) for _ in range(3)]
    plain, one_core, two_cores = map(statistics.median, zip(*rounds, strict=True))
    targets.row(
        "sweep against plain NumPy",
        f"{one_core:.3f} s a drop against {plain:.3f}: {plain / one_core:.2f}",
        "≥ 2.3",
        plain / one_core >= 2.3,
    )
    targets.row(
        "two cores against one",
        f"{two_cores:.3f} s a drop against {one_core:.3f}: {one_core / two_cores:.2f}",
        "≥ 1.8",
        one_core / two_cores >= 1.8,
    )
    targets.exit()


if __name__ == "__main__":
    main()
