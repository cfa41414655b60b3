"""The paper's experiments, and their figures."""

from dataclasses import dataclass

import numpy as np

from emulator.inputs.settings import Settings
from emulator.measure import statistics
from emulator.measure.table import centralized_symbols, sequential_symbols
from emulator.plan.algorithms import find_algorithm
from emulator.report.charts.cdf_chart import cdf_chart
from emulator.report.charts.chart import BLUE, ORANGE, Axis, Chart, Series, style
from emulator.scenario.scenario import build_scenario
from emulator.studies.monte_carlo.points import SweepPoint, combinations, make_points
from nodes.arrays import Array

PARAMETER_SETS = {"paper-figures": "τc = 200, −85 dBm", "paper": "τc = 2000, −92 dBm"}
NAMES = {
    "oslp": "OSLP",
    "centralized": "Centralised LMMSE",
    "nlmmse": "N-LMMSE",
    "local-mmse": "Local MMSE",
    "smr": "S-MR",
    "centralized-mr": "Centralised MR",
    "centralized-zf": "Centralised ZF",
    "rls": "RLS",
    "sgd": "SGD",
}

_SEVEN = ("oslp", "centralized", "centralized-zf", "nlmmse", "local-mmse", "smr", "centralized-mr")
_STYLES = {algo: number for number, algo in enumerate(_SEVEN)} | {"rls": 9, "sgd": 7}  # alike in every figure
_THREE = ("oslp", "rls", "nlmmse")
_MSE_APS = (4, 8, 12, 16, 24, 32, 44, 60)
_MSE_ALGOS = ("oslp", "nlmmse", "local-mmse", "smr")
_MSE_SHARE = 5  # that curve is a mean, which needs fewer drops than a CDF's percentiles


@dataclass(frozen=True)
class Experiment:
    title: str
    settings: dict[str, list[float]]
    algos: tuple[str, ...]


CDFS = {
    "se-L24": Experiment("L = 24, N = 4, K = 10", {}, _SEVEN),
    "se-L12": Experiment("L = 12, N = 4, K = 10", {"aps": [12]}, _SEVEN),
    "se-N1-K20": Experiment("L = 24, N = 1, K = 20", {"antennas": [1], "ues": [20]}, _THREE),
    "se-N1-K24": Experiment("L = 24, N = 1, K = 24", {"antennas": [1], "ues": [24]}, _THREE),
    "se-1mW": Experiment("L = 24, N = 1, K = 10, 1 mW", {"antennas": [1], "power_mw": [1]}, (*_THREE, "sgd")),
}

Key = tuple[str, str]
"""A parameter set, and an experiment's name or "mse-L"."""


def paper_points(seed: int, drops: int, realisations: int) -> dict[Key, SweepPoint]:
    points = {}
    for name in PARAMETER_SETS:
        base = Settings(topology=name, seed=seed)
        for key, experiment in CDFS.items():
            [points[name, key]] = make_points(
                combinations(base, experiment.settings),
                [*map(find_algorithm, experiment.algos)],
                drops,
                realisations,
            )
        for point in make_points(
            combinations(base, {"aps": _MSE_APS}),
            [*map(find_algorithm, _MSE_ALGOS)],
            max(2, drops // _MSE_SHARE),
            realisations,
        ):
            points[name, f"mse-{point.scenario.aps}"] = point
    return points


class PaperSweeps:
    """The sweeps' values under one parameter set."""

    def __init__(self, name: str, points: dict[Key, SweepPoint], values: dict[Key, Array]) -> None:
        self.name = name
        self.points = {key: point for (own, key), point in points.items() if own == name}
        self._values = {key: values[name, key] for key in self.points}

    def se(self, experiment: str, algo: str) -> Array:
        """[drop, UE]"""
        return self._values[experiment][:, self.points[experiment].algos.index(algo), 0]

    def median(self, experiment: str, algo: str) -> float:
        return float(np.median(self.se(experiment, algo)))

    def nmse_db(self, algo: str) -> list[statistics.Statistic]:
        """The mean over UEs and drops of e_k / p_k in dB, for each number of APs."""
        return [
            statistics.mean(10 * np.log10(self._values[f"mse-{L}"][:, _MSE_ALGOS.index(algo), 1]))
            for L in _MSE_APS
        ]

    def charts(self, savings: dict[int, float]) -> dict[str, Chart]:
        tail = PARAMETER_SETS[self.name]
        charts = {
            key: cdf_chart(
                f"{experiment.title}; {tail}",
                {NAMES[algo]: self.se(key, algo) for algo in experiment.algos},
                [_STYLES[algo] for algo in experiment.algos],
            )
            for key, experiment in CDFS.items()
        }
        return charts | {
            "mse": self._mse_chart(f"N = 4, K = 10; {tail}"),
            "fronthaul": self._fronthaul_chart(savings, tail),
        }

    def _mse_chart(self, title: str) -> Chart:
        series = []
        for algo in _MSE_ALGOS:
            colour, dash, marker = style(_STYLES[algo])
            found = self.nmse_db(algo)
            series.append(
                Series("band", "", _MSE_APS, [e.high for e in found], colour, low=[e.low for e in found])
            )
            series.append(
                Series(
                    "line",
                    NAMES[algo],
                    _MSE_APS,
                    [e.value for e in found],
                    colour,
                    2,
                    marker,
                    dash,
                    marked=range(len(found)),
                )
            )
        return Chart(title, Axis("number of APs, L"), Axis("normalised MSE (dB)"), series)

    def _fronthaul_chart(self, savings: dict[int, float], tail: str) -> Chart:
        scenario, aps = (
            build_scenario(Settings(topology=self.name, ues=20)),
            range(min(savings), max(savings) + 1),
        )
        data, side = sequential_symbols("oslp", scenario)
        curve = [100 * (1 - (data + (side or 0)) / centralized_symbols(scenario, L)) for L in aps]
        series = [
            Series("line", "OSLP, by Table I", aps, curve, BLUE),
            Series(
                "points",
                "counted on real stripes",
                list(savings),
                [100 * s for s in savings.values()],
                ORANGE,
                9,
            ),
        ]
        return Chart(
            f"N = 4, K = 20; {tail}",
            Axis("number of APs, L"),
            Axis("fronthaul saved against centralised (%)"),
            series,
        )
