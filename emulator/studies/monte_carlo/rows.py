"""From the values of a sweep's drops to the rows of its result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from emulator.inputs.settings import BITS, names_in
from emulator.measure.drop_figures import Figure, over_drops
from emulator.plan.se_method import se_method
from emulator.report.sweep import Sweep
from emulator.report.sweep_rows import SweepRow, SweptValues
from emulator.studies.monte_carlo.points import SweepPoint
from nodes.arrays import Array
from nodes.modulation import qam


class SweepValues(list[Array]):
    """The values [drop, algorithm, Figure, UE] of each point of a finished sweep.

    `traffic` has each algorithm's symbols and bytes for the points that send none, by their `traffic_key`.
    """

    def __init__(self, values: Iterable[Array], traffic: Mapping[str, Sequence[tuple[float, float]]]) -> None:
        super().__init__(values)
        self.traffic = traffic


def swept_result(points: Sequence[SweepPoint], values: SweepValues) -> Sweep:
    """Return the sweep's result. A receiver that lacks a swept parameter keeps one of its equal rows."""
    rows: dict[str, tuple[SweepRow, SweptValues]] = {}
    for point, of_point in zip(points, values, strict=True):
        file_ues = np.array([*map(point.file.source.chosen, range(point.drops))]) if point.file else None
        for at, algorithm in enumerate(point.algorithms):
            figures = of_point[:, at]
            keys = point.settings | algorithm.settled() | _bit_keys(point, figures)
            keys[algorithm.slot.setting] = algorithm.name
            keys["se_method"] = se_method(point.se, point.scenario)
            if point.sends_symbols:
                symbols, size = figures[:, [Figure.SYMBOLS, Figure.BYTES], 0].mean(axis=0).tolist()
            else:
                symbols, size = values.traffic[point.traffic_key][at]
            keys |= {"symbols": symbols, "gbit_per_s": point.scenario.gbit_per_s(size)}
            samples = SweptValues(figures, file_ues)
            row = samples.row(**keys)
            rows[repr(row)] = row, samples
    results, kept = zip(*rows.values(), strict=True)
    return Sweep(results, (), (), kept)


def _bit_keys(point: SweepPoint, figures: Array) -> dict[str, Any]:
    """Return a row's number of realisations and, if it sends bits, their formats and their figures."""
    alphabet = qam(point.bits.modulation)
    if alphabet is None:
        return {"realizations": point.realisations}
    return {name: getattr(point.bits, name) for name in names_in(BITS)} | over_drops(figures, alphabet)
