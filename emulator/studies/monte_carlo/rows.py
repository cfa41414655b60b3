"""From the values of a sweep's drops to the rows of its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from emulator.inputs.settings import BITS, names_in
from emulator.measure import statistics
from emulator.measure.drop_figures import UNKNOWN, Figure, over_drops, qam_rate_bounds, transport_over_drops
from emulator.plan.algorithms import Algorithm
from emulator.plan.faults import place_name
from emulator.plan.se_method import is_predicted, se_method
from emulator.report.sweep import Sweep
from emulator.report.sweep_rows import NR_SETTINGS, SweepRow, SweptValues
from emulator.scenario.clusters import ALL
from emulator.studies.monte_carlo.availability import parts_point
from emulator.studies.monte_carlo.drop_work import Traffic
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from nodes.arrays import Array
from nodes.modulation import GAUSSIAN, qam


class SweepValues(list[Array]):
    """The values [drop, algorithm, Figure, UE] of each point of a finished sweep.

    `traffic` has each algorithm's symbols and bytes for the points that send none, by their `traffic_key`.
    """

    def __init__(self, values: Iterable[Array], traffic: Mapping[str, Sequence[Traffic]]) -> None:
        super().__init__(values)
        self.traffic = traffic


def swept_result(
    points: Sequence[SweepPoint],
    values: SweepValues,
    target_se: float | None = None,
    parts_values: Mapping[str, Array] | None = None,
) -> Sweep:
    """Return the sweep's result. A receiver that lacks a swept parameter keeps one of its equal rows.

    `parts_values` has the values of the points that price the parts, by their digests.
    """
    rows: dict[str, tuple[SweepRow, SweptValues]] = {}
    has_clusters = any(point.scenario.clusters for point in points)
    for point, of_point in zip(points, values, strict=True):
        file_ues = np.array([*map(point.file.source.chosen, range(point.drops))]) if point.file else None
        failed, priced = _failed_parts(point), parts_point(point)
        for at, algorithm in enumerate(point.algorithms):
            figures = of_point[:, at]
            keys = (
                point.settings
                | algorithm.config_values(point.estimator)
                | _bit_keys(point, algorithm, figures)
            )
            if point.scenario.nr:
                keys |= {name: point.scenario.nr.values[name] for name in NR_SETTINGS}
                keys |= transport_over_drops(figures)
            keys[algorithm.slot.setting] = algorithm.name
            keys["se_method"] = se_method(point.se, point.scenario)
            if has_clusters:
                keys["clusters"] = keys["clusters"] or ALL
            if point.failures:
                keys |= asdict(point.failures)
            if priced and parts_values:
                keys["parts"] = priced.losses(parts_values[priced.digest][:, at], target_se)
            if point.figures > Figure.SYMBOLS:
                traffic = _mean_traffic(_soundest_drops(figures, failed))
            else:
                traffic = values.traffic[point.traffic_key][at]
            if traffic.bytes is not None:
                keys |= {"symbols": traffic.symbols, "gbit_per_s": point.scenario.gbit_per_s(traffic.bytes)}
            samples = SweptValues(figures, file_ues, failed)
            keys |= samples.outage(target_se)
            row = _with_saturating_bounds(samples.row(**keys), _share(point, algorithm), figures)
            row = _with_bounds_for_failures(row, figures)
            rows[repr(row)] = row, samples
    results, kept = zip(*rows.values(), strict=True)
    return Sweep(results, (), (), kept)


def _failed_parts(point: SweepPoint) -> tuple[str, ...] | None:
    """Return the names of the parts that have failed in each drop, or None if the point draws no failures."""
    if point.failures is None:
        return None
    patterns = (point.failures.drawn(point.scenario, drop) for drop in range(point.drops))
    return tuple(" ".join(map(place_name, parts)) for parts in patterns)


def _soundest_drops(figures: Array, failed: Sequence[str] | None) -> Array:
    """Return the drops that show what a link must be built for: the whole ones, or else the busiest."""
    if failed is None:
        return figures
    whole = [drop for drop, names in enumerate(failed) if not names]
    return figures[whole or [int(figures[:, Figure.BYTES, 0].argmax())]]


def _mean_traffic(figures: Array) -> Traffic:
    """Return the mean over the drops of a block's load on each one's busiest link, if all were counted."""
    loads = figures[:, [Figure.SYMBOLS, Figure.BYTES], 0]
    if (loads == UNKNOWN).any():
        return Traffic(None, None)
    return Traffic(*loads.mean(axis=0).tolist())


def _bit_keys(point: SweepPoint, algorithm: Algorithm, figures: Array) -> dict[str, Any]:
    """Return a row's number of realisations and, if it sends bits, their formats and their figures."""
    alphabet = qam(point.bits.modulation)
    if alphabet is None:
        return {"realizations": point.realisations}
    formats = {name: getattr(point.bits, name) for name in names_in(BITS)}
    return formats | over_drops(figures, alphabet, _share(point, algorithm))


def _with_saturating_bounds(row: SweepRow, share: float, figures: Array) -> SweepRow:
    """Return a row with new bounds for each SE that is the rate of a QAM, as Student's are too narrow."""
    alphabet = qam(row.modulation or GAUSSIAN)
    if alphabet is None or row.drops < 2:
        return row
    rates = {}
    if not is_predicted(row.se_method):
        rates["se_mean"] = Figure.SE
    if row.se_measured is not None and not row.precoder:  # the downlink's is a bound for Gaussian symbols
        rates["se_measured"] = Figure.SE_MEASURED
    bounds: dict[str, Any] = {}
    for key, figure in rates.items():
        low, high = qam_rate_bounds(figures, figure, alphabet, share)
        bounds |= {f"{key}_low": low, f"{key}_high": high}
    return replace(row, **bounds)


def _with_bounds_for_failures(row: SweepRow, figures: Array) -> SweepRow:
    """Return a row whose means allow for one more drop without service, if its parts may fail."""
    if not (row.ap_failure or row.cable_failure) or row.drops < 2:
        return row
    bounds: dict[str, Any] = {}
    for key, figure in {"se_mean": Figure.SE, "se_measured": Figure.SE_MEASURED, "gmi": Figure.GMI}.items():
        low = getattr(row, f"{key}_low")
        if low and (largest := figures[:, figure].max()):
            bounds[f"{key}_low"] = min(
                low, largest.item() * (statistics.share(figures[:, figure] / largest).low or 0)
            )
    if row.ber_high is not None:
        guessed = np.clip(2 * figures[:, Figure.BER], 0, 1)
        bounds["ber_high"] = max(row.ber_high, (statistics.share(guessed).high or 0) / 2)
    return replace(row, **bounds)


def _share(point: SweepPoint, algorithm: Algorithm) -> float:
    """Return the share of a coherence block that an algorithm's symbols take."""
    if point.scenario.nr:
        return point.scenario.uplink_share
    return algorithm.data_symbols(point.scenario) / point.scenario.tau_c
