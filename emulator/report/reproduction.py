"""The result of reproducing the paper, and what the paper shows and claims.

claims.json has the format version of a sweep.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from emulator.report.charts.chart import Chart
from emulator.report.columns import Column, Scope, Table
from emulator.report.figures.registry import PICTURE_FORMATS, FolderFiles, charts_under_out, main_chart
from emulator.report.files.output_folder import Content
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import chart_csv
from emulator.report.plots import PlotData
from emulator.report.result import Result
from emulator.report.sweep import FORMAT_VERSION, Sweep, pairs_of, sweep_plot_data, sweep_tables
from emulator.report.sweep_rows import SweepRow, SweptValues

REPRODUCTION_FILES = FolderFiles(
    "reproduction", ["samples.csv", "sweep.csv", "claims.json"], formats_under_out=(*PICTURE_FORMATS, "csv")
)

PARAMETER_SETS = {"paper-figures": "τc = 200, −85 dBm", "paper": "τc = 2000, −92 dBm"}
"""By the name of its topology, what tells each set from the other."""

PAPER_NAMES = {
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


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Some receivers in one of the paper's scenarios."""

    algos: tuple[str, ...]
    aps: int = 24
    antennas: int = 4
    ues: int = 10
    power_mw: float = 50

    def covers(self, row: SweepRow) -> bool:
        """Tell whether a row has this scenario."""
        sizes = row.aps, row.antennas, row.ues, row.power_mw
        return sizes == (self.aps, self.antennas, self.ues, self.power_mw)


_SEVEN = ("oslp", "centralized", "centralized-zf", "nlmmse", "local-mmse", "smr", "centralized-mr")
_THREE = ("oslp", "rls", "nlmmse")

CDF_EXPERIMENTS = {
    "se-L24": Experiment(algos=_SEVEN),
    "se-L12": Experiment(algos=_SEVEN, aps=12),
    "se-N1-K20": Experiment(algos=_THREE, antennas=1, ues=20),
    "se-N1-K24": Experiment(algos=_THREE, antennas=1, ues=24),
    "se-1mW": Experiment(algos=(*_THREE, "sgd"), antennas=1, power_mw=1),
}
"""By the name of its figure."""

MSE_ALGOS = ("oslp", "nlmmse", "local-mmse", "smr")
MSE_EXPERIMENTS = [Experiment(algos=MSE_ALGOS, aps=aps) for aps in (4, 8, 12, 16, 24, 32, 44, 60)]


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims."""

    text: str
    paper: str
    """The value that the paper gives."""
    form: str
    """The format of a measured value."""
    on_real_stripes: bool = False


CLAIMS = {
    "oslp_is_lmmse": Claim("OSLP's MSE / centralised LMMSE's − 1", "0", ".0e", on_real_stripes=True),
    "smr_is_mr": Claim("S-MR's MSE / centralised MR's − 1", "0", ".0e", on_real_stripes=True),
    "oslp_over_nlmmse": Claim("OSLP − N-LMMSE, N=4, K=10", "> 0", ".2f"),
    "nlmmse_over_smr": Claim("N-LMMSE − S-MR, N=4, K=10", "> 0", ".2f"),
    "oslp_over_rls_at_k20": Claim("OSLP − RLS, N=1, K=20", "< next", ".2f"),
    "oslp_over_rls_at_k24": Claim("OSLP − RLS, N=1, K=24", "1.24", ".2f"),
    "nlmmse_over_rls_at_k24": Claim("N-LMMSE − RLS, N=1, K=24", "0.3", ".2f"),
    "oslp_over_rls_at_1mw": Claim("OSLP − RLS, N=1, 1 mW", "0.24", ".2f"),
    "rls_over_sgd_at_1mw": Claim("RLS − SGD, N=1, 1 mW", "> 0", ".2f"),
    "least_fall_of_mse_db": Claim("least fall of OSLP's MSE as L grows (dB)", "> 0", ".1f"),
    "fronthaul_saving": Claim("fronthaul saved, L=60, K=20", "90%", ".1%", on_real_stripes=True),
    "disagreement": Claim("emulator − sweep, on the same drops", "", ".0e", on_real_stripes=True),
}
_CLAIMS_BY_TEXT = {claim.text: claim for claim in CLAIMS.values()}


@dataclass(frozen=True)
class ClaimRow:
    """What the `paper` says, and what was `measured` under each set of parameters."""

    claim: str
    paper: str
    measured: dict[str, float]


def _claim_of(row: ClaimRow) -> Claim:
    """Return the declaration of a row's claim, or a plain one if another release stored the row."""
    return _CLAIMS_BY_TEXT.get(row.claim, Claim(row.claim, row.paper, ".3g"))


def _measured_column(name: str) -> Column:
    """Return the column of the values that were measured under one set of parameters."""
    return Column(name, name, cell=lambda row: format(row.measured[name], _claim_of(row).form))


CLAIM_TABLE = Table(
    [
        Column("claim", cell=lambda row: f"{row.claim} *" if _claim_of(row).on_real_stripes else row.claim),
        Column("paper", "the paper", "s"),
        *map(_measured_column, PARAMETER_SETS),
    ]
)


@dataclass(frozen=True)
class Reproduction(Result):
    """The paper's claims beside the measured values, and the `results` of the sweeps behind them.

    `to_pandas()` gives the `claims`, or with "results" those rows. `plot()` draws the paper's first figure,
    and the folder of results has them all. Its `x` and `y` are those of a sweep.
    """

    claims: tuple[ClaimRow, ...]
    results: tuple[SweepRow, ...]
    fronthaul_savings: dict[str, dict[int, float]]
    """For each set of parameters and number of APs, the share of symbols that real stripes saved."""
    _values: tuple[SweptValues, ...] = field(repr=False, compare=False)
    warnings: tuple[str, ...] = ()

    def _document(self) -> Mapping[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "claims": list(map(asdict, self.claims)),
            "results": list(map(asdict, self.results)),
            "fronthaul_savings": self.fronthaul_savings,
        }

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {"claims": self.claims, "results": self.results}

    def _lines(self) -> list[str]:
        return [
            *CLAIM_TABLE.lines(Scope(self.claims)),
            "",
            *(f"{name}: {parameters}" for name, parameters in PARAMETER_SETS.items()),
            "Differences are of the predicted median SE, in bit/s/Hz. * is over real processes.",
        ]

    def _main_chart(self) -> Chart:
        return main_chart("reproduction", self)

    def _plot_data(self, x: str | None, y: str | None) -> PlotData:
        """Return the experiments in which `x` varies under the first set of parameters, or else all."""
        rows = _most_drops(self.results)
        if x == "topology":
            rows = [row for row in rows if CDF_EXPERIMENTS["se-L24"].covers(row)]
        else:
            rows = [row for row in rows if row.topology == next(iter(PARAMETER_SETS))]
            rows = _varying(rows, x or "aps") or rows
        return replace(sweep_plot_data(rows), default_x="aps")


def _most_drops(rows: Iterable[SweepRow]) -> list[SweepRow]:
    """Return one row for each receiver and scenario. Where two experiments share those, it has more drops."""
    by_drops = sorted(rows, key=lambda row: row.drops)
    return list(
        {
            (row.algo, row.topology, row.aps, row.antennas, row.ues, row.power_mw): row for row in by_drops
        }.values()
    )


def _varying(rows: list[SweepRow], x: str) -> list[SweepRow]:
    """Return the rows that have a like row at another value of `x`.

    The algorithms have the first experiment.
    """
    sizes = ("aps", "antennas", "ues", "power_mw")
    if x not in sizes:
        return [row for row in rows if CDF_EXPERIMENTS["se-L24"].covers(row)] if x == "algo" else []
    curves: dict[tuple[object, ...], list[SweepRow]] = {}
    for row in rows:
        curves.setdefault((row.algo, *(getattr(row, key) for key in sizes if key != x)), []).append(row)
    return [row for curve in curves.values() if len(curve) > 1 for row in curve]


def sweep_of(result: Reproduction) -> Sweep:
    """Return the sweeps behind the claims as one."""
    return Sweep(result.results, (), (), result._values)


def experiment_values(sweep: Sweep, name: str, experiment: Experiment, algo: str) -> list[SweptValues]:
    """Return one receiver's values in an experiment under the parameter set `name`, by their number of drops.

    The MSE's experiments have fewer drops than the CDFs', and two of them share their scenario with a CDF.
    """
    matches = [
        values
        for row, values in pairs_of(sweep)
        if (row.topology, row.algo) == (name, algo) and experiment.covers(row)
    ]
    return sorted(matches, key=lambda values: len(values.figures))


def reproduction_files(result: Reproduction) -> dict[str, Content]:
    """Return the files that `reproduce` writes under `--out`. Each figure has its data beside it."""
    charts = charts_under_out("reproduction", result)
    return {
        "claims.json": result.to_json().encode(),
        **sweep_tables(sweep_of(result)),
        **{f"{name}.csv": chart_csv(chart) for name, chart in charts.items()},
        **pictures(charts),
    }
