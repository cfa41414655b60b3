"""What to know before trusting a sweep."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.inputs.settings import Settings
from emulator.plan.algorithms import Algorithm
from emulator.report.sweep import Sweep
from emulator.report.sweep_rows import SweepRow
from emulator.studies.monte_carlo.points import SweepPoint
from emulator.theory.prediction import is_repeatable
from nodes.arrays import Array

_MANY_UPDATES = 50_000


def warnings_before(points: Sequence[SweepPoint]) -> list[str]:
    return [
        *_unused_faults(points),
        *_slow(points),
        *_unrepeatable(points),
        *_stretched(points),
        *_too_short(points),
    ]


def warnings_after(points: Sequence[SweepPoint], values: Sequence[Array], result: Sweep) -> list[str]:
    clipped = [
        f"some symbols of {row.algo} were too large for {row.wire} or {row.side_wire} and were clipped; bfpN "
        "scales itself"
        for row in result.results
        if row.clipped
    ]
    return [*_divergences(points, values), *_idle(result), *clipped]


def _firsts(points: Sequence[SweepPoint]) -> Iterable[tuple[SweepPoint, Algorithm]]:
    """Each algorithm, with the first point that has it."""
    return reversed(
        {a.key: (point, a) for point in reversed(points) for a in reversed(point.algorithms)}.values()
    )


def _unused_faults(points: Sequence[SweepPoint]) -> list[str]:
    return [
        f"a sweep gives the SE of a sound network, and leaves out the faults in {topology.name}"
        for topology in (point.scenario.topology for point in points)
        if topology.choose(Settings(), "faults")
    ]


def _stretched(points: Sequence[SweepPoint]) -> list[str]:
    """What is stated for a block is another speed, or another oscillator, at each τc."""
    if len({point.scenario.tau_c for point in points}) == 1:
        return []
    radios = [point.scenario.radio for point in points]
    return [
        "every τc lasts the same --block-ms, so a shorter block ages no less; give --symbol-us instead"
    ] * any(radio.speed_kmh and radio.block_ms for radio in radios) + [
        "--phase-drift-deg is over one block at every τc, so a shorter block drifts no less"
    ] * any(radio.phase_drift_deg for radio in radios)


def _too_short(points: Sequence[SweepPoint]) -> list[str]:
    short = any(point.scenario.radio.tracked and point.scenario.tau_u < FEWEST_SYMBOLS for point in points)
    return [f"a block with fewer than {FEWEST_SYMBOLS} data symbols is too short to measure the SE"] * short


def _unrepeatable(points: Sequence[SweepPoint]) -> list[str]:
    return [
        f"{algorithm.name} gives two results for one input, so it keeps state or draws random numbers; "
        "real APs share no state, and a launch would refuse it"
        for point, algorithm in _firsts(points)
        if algorithm.own and not algorithm.is_precoder
        for drop in [point.drop(0)]
        if not is_repeatable(algorithm.receiver(drop.scenario), drop)
    ]


def _slow(points: Sequence[SweepPoint]) -> list[str]:
    if sum(point.drops * point.realisations * point.scenario.aps for point in points) < _MANY_UPDATES:
        return []
    return [
        f"{algorithm.name} is run one realisation at a time; if its code respects leading batch axes, "
        "`batched = True` in the class makes this many times faster"
        for _, algorithm in _firsts(points)
        if algorithm.own and not getattr(algorithm.kind, "batched", algorithm.is_program)
    ]


def _divergences(points: Sequence[SweepPoint], values: Sequence[Array]) -> list[str]:
    """One for each receiver that diverges anywhere."""
    found: dict[str, str | None] = {}
    for point, own in zip(points, values, strict=True):
        for algorithm, nmse in zip(point.algorithms, own[:, :, 1].mean(axis=(0, 2)), strict=True):
            if nmse > 2 and not found.get(algorithm.name):
                found[algorithm.name] = algorithm.divergence(point.scenario, point.drop(0).drop.R, nmse)
    return list(filter(None, found.values()))


def _idle(result: Sweep) -> list[str]:
    """A swept parameter that changes no figure is most likely not read from the instance."""
    first: dict[str, SweepRow] = {}
    return [
        f"{row.algo} gives the very same results for different values of {name}; it must read self.{name}"
        for row in result.results
        for other in [first.setdefault(repr(replace(row, params=None)), row)]
        for name, value in (row.params or {}).items()
        if value != (other.params or {})[name]
    ]
