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
from emulator.studies.monte_carlo.points import SweepPoint, make_points
from emulator.studies.monte_carlo.workers import local_workers
from nodes.process.tuning import keep_heap

_REALISATIONS = 1000


def _points(drops: int) -> list[SweepPoint]:
    return make_points([Settings()], [*map(find_algorithm, SEVEN)], drops, _REALISATIONS)


def swept_s(workers: int, drops: int) -> float:
    """Seconds a drop through the whole machinery, once the workers are up."""
    with local_workers(workers) as pool:
        for size in (2 * workers, drops):
            points = _points(size)
            with tempfile.TemporaryDirectory() as folder:
                began = time.perf_counter()
                journal = Journal(Path(folder), points, False)
                Campaign(points, pool, 600, threading.Event()).complete(journal, lambda _: None)
    return (time.perf_counter() - began) / drops


def plain_s(point: SweepPoint) -> float:
    with threadpool_limits(1):
        began = time.perf_counter()
        for drop in range(point.drops):
            plain_sinr(*plain_estimates(point.scenario, drop, _REALISATIONS), point.scenario.p)
    return (time.perf_counter() - began) / point.drops


def main() -> None:
    keep_heap()  # for the yardstick, as for the sweep's workers
    [point], targets = _points(3), Targets()
    rounds = [(plain_s(point), swept_s(1, 12), swept_s(2, 24)) for _ in range(3)]
    plain, one, two = map(statistics.median, zip(*rounds, strict=True))
    targets.row(
        "sweep against plain NumPy",
        f"{one:.3f} s a drop against {plain:.3f}: {plain / one:.2f}",
        "≥ 2.3",
        plain / one >= 2.3,
    )
    targets.row(
        "two cores against one",
        f"{two:.3f} s a drop against {one:.3f}: {one / two:.2f}",
        "≥ 1.8",
        one / two >= 1.8,
    )
    targets.exit()


if __name__ == "__main__":
    main()
