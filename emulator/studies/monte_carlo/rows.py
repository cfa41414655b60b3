"""From the values of a sweep's drops to the rows of its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emulator.inputs.settings import BITS, names_in
from emulator.measure.drop_figures import Figure, over_drops, qam_rate_bounds
from emulator.plan.algorithms import Algorithm
from emulator.plan.se_method import se_method
from emulator.report.sweep import Sweep
from emulator.report.sweep_rows import SweepRow, SweptValues
from emulator.studies.monte_carlo.drop_work import Traffic
from emulator.studies.monte_carlo.points import SweepPoint
from nodes.algorithms.catalogue import RECEIVER_SLOT
from nodes.arrays import Array
from nodes.modulation import qam


class SweepValues(list[Array]):
    """The values [drop, algorithm, Figure, UE] of each point of a finished sweep.

    `traffic` has each algorithm's symbols and bytes for the points that send none, by their `traffic_key`.
    """

    def __init__(self, values: Iterable[Array], traffic: Mapping[str, Sequence[Traffic]]) -> None:
        super().__init__(values)
        self.traffic = traffic


def swept_result(points: Sequence[SweepPoint], values: SweepValues) -> Sweep:
    """Return the sweep's result. A receiver that lacks a swept parameter keeps one of its equal rows."""
    rows: dict[str, tuple[SweepRow, SweptValues]] = {}
    for point, of_point in zip(points, values, strict=True):
        file_ues = np.array([*map(point.file.source.chosen, range(point.drops))]) if point.file else None
        for at, algorithm in enumerate(point.algorithms):
            figures = of_point[:, at]
            keys = point.settings | algorithm.settled() | _bit_keys(point, algorithm, figures)
            keys[algorithm.slot.setting] = algorithm.name
            keys["se_method"] = se_method(point.se, point.scenario)
            if point.sends_symbols:
                traffic = Traffic(*figures[:, [Figure.SYMBOLS, Figure.BYTES], 0].mean(axis=0).tolist())
            else:
                traffic = values.traffic[point.traffic_key][at]
            if traffic.bytes is not None:
                keys |= {"symbols": traffic.symbols, "gbit_per_s": point.scenario.gbit_per_s(traffic.bytes)}
            samples = SweptValues(figures, file_ues)
            row = replace(samples.row(**keys), **_saturating_bounds(point, algorithm, figures))
            rows[repr(row)] = row, samples
    results, kept = zip(*rows.values(), strict=True)
    return Sweep(results, (), (), kept)


def _bit_keys(point: SweepPoint, algorithm: Algorithm, figures: Array) -> dict[str, Any]:
    """Return a row's number of realisations and, if it sends bits, their formats and their figures."""
    alphabet = qam(point.bits.modulation)
    if alphabet is None:
        return {"realizations": point.realisations}
    formats = {name: getattr(point.bits, name) for name in names_in(BITS)}
    return formats | over_drops(figures, alphabet, _share(point, algorithm))


def _saturating_bounds(point: SweepPoint, algorithm: Algorithm, figures: Array) -> dict[str, Any]:
    """Return the bounds of those mean SEs that are the rate of a QAM, for which Student's are too narrow."""
    alphabet = qam(point.bits.modulation)
    if alphabet is None or len(figures) < 2:
        return {}
    rates = {}
    if point.se != "predicted":
        rates["se_mean"] = Figure.SE
    if algorithm.slot is RECEIVER_SLOT and (figures[:, Figure.SE_MEASURED] >= 0).all():
        rates["se_measured"] = Figure.SE_MEASURED
    bounds: dict[str, Any] = {}
    for key, figure in rates.items():
        low, high = qam_rate_bounds(figures, figure, alphabet, _share(point, algorithm))
        bounds |= {f"{key}_low": low, f"{key}_high": high}
    return bounds


def _share(point: SweepPoint, algorithm: Algorithm) -> float:
    """Return the share of a coherence block that an algorithm's symbols take."""
    return point.scenario.uplink_share if algorithm.slot is RECEIVER_SLOT else point.scenario.downlink_share
