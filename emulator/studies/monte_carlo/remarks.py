"""What to know before trusting a sweep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.inputs.settings import Settings
from emulator.measure.downlink.power import excess_text
from emulator.measure.drop_figures import Figure
from emulator.measure.rates import too_sure_warnings
from emulator.plan.algorithms import Algorithm
from emulator.plan.plan import chosen_formats
from emulator.report.sections.nr import small_tile_warnings
from emulator.report.sweep import Sweep
from emulator.report.sweep_rows import SweepRow
from emulator.studies.monte_carlo.rows import SweepValues
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from emulator.theory.prediction import is_repeatable
from nodes.arrays import Array
from nodes.modulation import qam

_MANY_UPDATES = 50_000


def warnings_before(points: Sequence[SweepPoint]) -> list[str]:
    """Return the warnings that follow from a sweep's settings and algorithms."""
    return [
        *_unused_faults(points),
        *_slow_receivers(points),
        *_unrepeatable_receivers(points),
        *_per_block_settings(points),
        *_short_blocks(points),
        *(warning for point in points for warning in small_tile_warnings(point.scenario)),
    ]


def warnings_after(points: Sequence[SweepPoint], values: SweepValues, result: Sweep) -> list[str]:
    """Return the warnings that follow from a sweep's figures."""
    clipped = [
        f"some symbols of {row.algo} were too large for {row.wire} or {row.side_wire} and were clipped; bfpN "
        "scales itself"
        for row in result.results
        if row.clipped
    ]
    uncounted = [
        f"the traffic of a class was not counted, since a launch of it would fail: {traffic.failure}"
        for of_point in values.traffic.values()
        for traffic in of_point
        if traffic.failure
    ]
    return [
        *_unreachable_target(points, result),
        *_divergences(points, values),
        *uncounted,
        *_idle_parameters(result),
        *_sure_llrs(points, values),
        *_excess_powers(points, values),
        *clipped,
    ]


def _unreachable_target(points: Sequence[SweepPoint], result: Sweep) -> list[str]:
    """Return a warning for each QAM that cannot carry `--target-se` even without noise."""
    target_se, warnings = result.results[0].target_se, []
    for point in points:
        alphabet = qam(point.bits.modulation)
        if target_se is None or alphabet is None:
            continue
        most_se = alphabet.bits * max(point.scenario.uplink_share, point.scenario.downlink_share)
        if target_se > most_se:
            outcome = "every UE is in outage"
            if point.se == "predicted":
                outcome = "the predicted outage holds only for Gaussian symbols"
            warnings.append(
                f"{point.bits.modulation} carries at most {most_se:.2f} bit/s/Hz, below --target-se "
                f"{target_se:g}, so {outcome}; lower the target or change --modulation"
            )
    return warnings


def _users_algorithms(points: Sequence[SweepPoint]) -> list[tuple[SweepPoint, Algorithm]]:
    """Return each algorithm of the user's, with the first point that has it."""
    firsts: dict[str, tuple[SweepPoint, Algorithm]] = {}
    for point in points:
        for algorithm in point.algorithms:
            if algorithm.user_class:
                firsts.setdefault(algorithm.key, (point, algorithm))
    return list(firsts.values())


def _unused_faults(points: Sequence[SweepPoint]) -> list[str]:
    """Warn of each topology file whose faults a sweep leaves out."""
    return [
        f"a sweep gives the SE of a sound network, and leaves out the faults in {topology.name}"
        for topology in (point.scenario.topology for point in points)
        if topology.choose(Settings(), "faults")
    ]


def _per_block_settings(points: Sequence[SweepPoint]) -> list[str]:
    """Warn in a sweep over τc that what is stated for a block is another speed or oscillator at each τc."""
    if len({point.scenario.tau_c for point in points if not point.scenario.nr}) < 2:
        return []
    radios, warnings = [point.scenario.radio for point in points], []
    if any(radio.speed_kmh and radio.block_ms for radio in radios):
        warnings.append(
            "every τc lasts the same --block-ms, so a shorter block ages no less; give --symbol-us instead"
        )
    if any(radio.phase_drift_deg for radio in radios):
        warnings.append("--phase-drift-deg is over one block at every τc, so a shorter block drifts no less")
    return warnings


def _short_blocks(points: Sequence[SweepPoint]) -> list[str]:
    """Warn if a moving channel's blocks have too few symbols for `se_measured`."""
    if any(
        point.scenario.radio.measures_along_block and point.scenario.tau_u < FEWEST_SYMBOLS
        for point in points
    ):
        return [f"a block with fewer than {FEWEST_SYMBOLS} data symbols is too short to measure the SE"]
    return []


def _unrepeatable_receivers(points: Sequence[SweepPoint]) -> list[str]:
    """Warn of each receiver of the user's that gives two results for one input."""
    warnings = []
    for point, algorithm in _users_algorithms(points):
        drop = point.drop(0)
        if not is_repeatable(algorithm.instance(drop.scenario.p, drop.scenario.aps), drop):
            warnings.append(
                f"{algorithm.name} gives two results for one input, so it keeps state or draws random "
                "numbers; real APs share no state, and a launch would refuse it"
            )
    return warnings


def _slow_receivers(points: Sequence[SweepPoint]) -> list[str]:
    """Name the cure for a long sweep of closed forms in which a user's code is not `batched`."""
    predicted = [point for point in points if point.se == "predicted"]
    if sum(point.drops * point.realisations * point.scenario.aps for point in predicted) < _MANY_UPDATES:
        return []
    unbatched = {
        algorithm.name: None
        for point in predicted
        for algorithm in point.algorithms
        if algorithm.user_class and not algorithm.traits.batched
    }
    return [
        f"{name} is run one realisation at a time; if its code respects leading batch axes, "
        "`batched = True` in the class makes this many times faster"
        for name in unbatched
    ]


def _divergences(points: Sequence[SweepPoint], values: Sequence[Array]) -> list[str]:
    """Return one warning for each receiver that diverges anywhere."""
    causes: dict[str, str | None] = {}
    for point, of_point in zip(points, values, strict=True):
        mean_nmse = np.maximum(of_point[:, :, Figure.NMSE], 0).mean(axis=(0, 2))
        for algorithm, nmse in zip(point.algorithms, mean_nmse, strict=True):
            if nmse > 2 and not causes.get(algorithm.name):
                causes[algorithm.name] = algorithm.divergence(point.scenario, point.drop(0).drop.R, nmse)
    return list(filter(None, causes.values()))


def _sure_llrs(points: Sequence[SweepPoint], values: Sequence[Array]) -> list[str]:
    """Return a warning for each algorithm whose GMI was taken at a smaller scale of its LLRs for some UE."""
    scales: dict[str, list[Array]] = {}
    for point, of_point in zip(points, values, strict=True):
        for at, algorithm in enumerate(point.algorithms if point.sends_bits else ()):
            scales.setdefault(algorithm.name, []).append(of_point[:, at, Figure.LLR_SCALE].ravel())
    return [
        text
        for name, parts in scales.items()
        for text in too_sure_warnings(name, np.concatenate(parts), "UEs in all its drops and rows")
    ]


def _excess_powers(points: Sequence[SweepPoint], values: Sequence[Array]) -> list[str]:
    """Return a warning for each precoder and pair of formats under which an AP radiates far too much."""
    warnings: dict[str, str] = {}
    for point, of_point in zip(points, values, strict=True):
        if not point.sends_symbols:
            continue
        quantised = not chosen_formats(point.bits).exact
        formats = f" with --wire {point.bits.wire} --side-wire {point.bits.side_wire}" if quantised else ""
        for algorithm, figures in zip(point.algorithms, of_point[..., 0].swapaxes(0, 1), strict=True):
            drops = int((figures[:, Figure.EXCESS_POWER] > 0).sum())
            if not drops:
                continue
            worst = figures[figures[:, Figure.EXCESS_POWER].argmax()]
            power_w, predicted_w = worst[Figure.EXCESS_POWER], worst[Figure.PREDICTED_POWER]
            how_much = excess_text(power_w, predicted_w, point.scenario.ap_power_mw, quantised)
            name = f"{algorithm.name}{formats}"
            text = f"in {drops} of {len(figures)} drops of {name}, an AP radiates up to {how_much}"
            warnings.setdefault(name, text)
    return list(warnings.values())


def _idle_parameters(result: Sweep) -> list[str]:
    """Warn of a swept parameter that changes no figure, which is most likely not read from the instance."""
    first_with_figures: dict[str, SweepRow] = {}
    warnings = []
    for row in result.results:
        twin = first_with_figures.setdefault(repr(replace(row, params=None)), row)
        warnings += [
            f"{row.algo} gives the very same results for different values of {name}; it must read self.{name}"
            for name, value in (row.params or {}).items()
            if value != (twin.params or {})[name]
        ]
    return warnings
