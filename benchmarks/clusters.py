"""`oslp-window` with `window:16` on the corridor: its SE, and its work as the stripe grows fourfold."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

from threadpoolctl import threadpool_limits

from benchmarks.targets import Targets, run_parts
from emulator import Settings, launch, sweep
from emulator.plan.algorithms import find_algorithm
from emulator.studies.monte_carlo.drop_work import run_drops
from emulator.studies.monte_carlo.points import make_points
from nodes.process.tuning import keep_heap

_CORRIDOR = Path(__file__).parents[1] / "topologies" / "corridor.toml"
_SHORT, _LONG = 100, 400
_WINDOW = Settings(algo="oslp-window", clusters="window:16")
_ROUNDS = 3
_REALISATIONS = 100  # a sweep's default
_BLOCKS = 240  # so many that filling the stripe weighs little


@contextmanager
def corridor(size: int) -> Iterator[Settings]:
    """Yield the window's settings on a corridor with so many UEs, and as many APs that are 10 m apart."""
    text = _CORRIDOR.read_text().replace("[1000, 0]", f"[{10 * size}, 0]").replace("990", str(10 * size - 10))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "corridor.toml"
        path.write_text(text)
        yield replace(_WINDOW, topology=str(path), aps=size, ues=size)


def _without_clusters(settings: Settings) -> Settings:
    return replace(settings, algo="oslp", clusters=None)


def window_se(targets: Targets) -> None:
    """Compare the median and the 5th percentile of the SE with those of full OSLP, on the same drops."""
    with corridor(_SHORT) as settings:
        [ours], [full] = (
            sweep(each, drops=40, realizations=16).results for each in (settings, _without_clusters(settings))
        )
    for what, part, whole, aim in (
        ("median", ours.se_median, full.se_median, 0.98),
        ("5th-percentile", ours.se_p5, full.se_p5, 0.9),
    ):
        assert part is not None and whole is not None
        figures = f"{part:.3f} bit/s/Hz, oslp {whole:.3f}: {part / whole:.1%}"
        targets.row(f"the window's {what} SE", figures, f"≥ {aim:.0%}", part / whole >= aim)


def window_work(targets: Targets) -> None:
    """Compare the largest P on a link and the busiest AP's multiply-adds, as counted on both corridors."""
    side_symbols, macs = [], []
    for size in (_SHORT, _LONG):
        with corridor(size) as settings:
            report = launch(replace(settings, blocks=1, probe=False, in_process=True, link_gbit=400))
        assert report.timing is not None
        side_symbols.append(max(link.a_block[1] for link in report.links))
        macs.append(max(node.macs or 0 for node in report.timing.nodes if node.name != "cpu"))
    for what, (short, long), unit in (("P on a link", side_symbols, "symbols"), ("busiest AP", macs, "MACs")):
        figures = f"{long:,.0f} {unit} against {short:,.0f}: {long / short:.2f}"
        targets.row(f"its {what}, {_LONG} against {_SHORT}", figures, "≤ 1.1", long / short <= 1.1)


def drop_s(size: int, drop: int) -> float:
    """Return the processor time that a sweep's worker takes for one drop."""
    with corridor(size) as settings:
        [point] = make_points([settings], [find_algorithm("oslp-window")], _ROUNDS, _REALISATIONS)
    began = time.process_time()
    run_drops(point.batch([drop]))
    return time.process_time() - began


def window_sweep(targets: Targets) -> None:
    """Compare a sweep's time for a drop on both corridors."""
    keep_heap()  # as in a sweep's workers
    with threadpool_limits(1):
        rounds = [(drop_s(_SHORT, drop), drop_s(_LONG, drop)) for drop in range(_ROUNDS)]
    short_s, long_s = map(median, zip(*rounds, strict=True))
    slower = median(long / short for short, long in rounds)
    figures = f"{long_s:.1f} s against {short_s:.2f} s: {slower:.1f}"
    targets.row(f"its sweep's drop, {_LONG} against {_SHORT}", figures, "≤ 20", slower <= 20)


def window_speed(targets: Targets) -> None:
    """Compare the checked blocks a second over real processes with those of full OSLP."""

    def blocks_per_s(settings: Settings) -> float:
        return launch(replace(settings, blocks=_BLOCKS, probe=False)).speed.blocks_per_s or 0

    with corridor(_SHORT) as settings:
        rounds = [(blocks_per_s(settings), blocks_per_s(_without_clusters(settings))) for _ in range(_ROUNDS)]
    ours, full = map(median, zip(*rounds, strict=True))
    faster = median(window / oslp for window, oslp in rounds)
    targets.row("its blocks a second", f"{ours:.3g}, oslp {full:.3g}: {faster:.2f}", "≥ 2", faster >= 2)


_PARTS = window_se, window_work, window_sweep, window_speed


def clusters(targets: Targets) -> None:
    """Measure all of these, as one part of `make bench`."""
    for part in _PARTS:
        part(targets)


if __name__ == "__main__":
    run_parts(__doc__, *_PARTS)
