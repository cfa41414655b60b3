"""The result of a sweep. sweep.json has format version 1."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from emulator.measure import statistics
from emulator.report.charts.cdf_chart import cdf_chart
from emulator.report.charts.chart import Chart
from emulator.report.files.output_folder import Content
from emulator.report.files.tables import csv_bytes, write_csv
from emulator.report.records import SeMethod
from emulator.report.result import Result, flattened
from emulator.report.summary import measured_note
from emulator.report.versions import versions
from emulator.settings import DECLARED, ScenarioSettings
from emulator.text import columns, figure, plural
from nodes.arrays import Array

FORMAT_VERSION = 1
FIRST_COLUMNS = (
    "topology",
    "aps",
    "antennas",
    "ues",
    "tau_c",
    "tau_p",
    "power_mw",
    "noise_dbm",
    "seed",
    "order",
    "sgd_step",
)
"""The settings that come before the figures in the CSV files. Any other follows them, if it is used."""

_MOST_CURVES = 8
_MOST_PLOTS = 50
CDF_NAMES = ("cdf", *(f"cdf-{number}" for number in range(1, _MOST_PLOTS + 1)))
_SYMBOLS = {"aps": "L", "antennas": "N", "ues": "K", "tau_c": "τc", "tau_p": "τp", "tau_d": "τd"}
_UNITS = {
    "power_mw": "{} mW",
    "noise_dbm": "{} dBm",
    "snr_db": "SNR {} dB",
    "gain_db": "gain {} dB",
    "ap_power_mw": "{} mW an AP",
}
_SETTINGS = [
    known.name for known in fields(ScenarioSettings) if known.name not in ("algo", "params", "precoder")
]


@dataclass(frozen=True, kw_only=True)
class SweepRow(ScenarioSettings):
    """One receiver under one combination of settings: the SE over its UEs and drops, with 95% intervals.

    `power_mw` is None if a file's powers differ among the UEs, and `nmse_db` is the mean of MSE / power. In a
    row of the downlink, `precoder` and `algo` both name the precoder.
    """

    algo: str = field()
    precoder: str | None = None
    channels: str | None = field()
    drops: int
    realizations: int
    se_p10: float
    se_p10_low: float | None
    se_p10_high: float | None
    se_median: float
    se_median_low: float | None
    se_median_high: float | None
    se_p90: float
    se_p90_low: float | None
    se_p90_high: float | None
    se_mean: float
    se_mean_low: float | None
    se_mean_high: float | None
    nmse_db: float
    se_method: SeMethod = "propositions"
    modulation: str | None = None


@dataclass(frozen=True, eq=False)
class SweptValues:
    """A row's SE and MSE / power, each [drop, UE], and which of a channel file's UEs those are."""

    se: Array
    nmse: Array
    file_ues: Array | None

    def row(self, **settings: Any) -> SweepRow:
        found = {
            name: statistics.percentile(self.se, share)
            for name, share in (("p10", 0.1), ("median", 0.5), ("p90", 0.9))
        }
        for name, one in (found | {"mean": statistics.mean(self.se)}).items():
            settings |= {f"se_{name}": one.value, f"se_{name}_low": one.low, f"se_{name}_high": one.high}
        return SweepRow(**settings, drops=len(self.se), nmse_db=float(10 * np.log10(self.nmse.mean())))


@dataclass(frozen=True)
class Sweep(Result):
    """`results` has a row for each receiver and combination of settings.

    `to_pandas()` gives those, or with "samples" a row for each drop and UE too. `plot()` draws the CDFs of
    the SE.
    """

    results: tuple[SweepRow, ...]
    understood: tuple[str, ...]
    warnings: tuple[str, ...]
    _values: tuple[SweptValues, ...] = field(repr=False, compare=False)

    def _document(self) -> Mapping[str, Any]:
        remarks = {"understood": self.understood, "warnings": self.warnings}
        return {
            "format_version": FORMAT_VERSION,
            "versions": versions(),
            **remarks,
            "results": [*map(asdict, self.results)],
        }

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {"results": _flat_rows(self), "samples": _samples(self)}

    def _lines(self) -> list[str]:
        rows = self.results
        varied = _varied(rows)
        cells = {
            (
                "algorithm" if any(row.precoder for row in rows) else "receiver",
                *(_SYMBOLS.get(key, key) for key in varied),
                "10%",
                "median",
                "its 95% interval",
                "90%",
                "MSE/p (dB)",
            ): None
        }
        for row in rows:
            interval = f"{figure(row.se_median_low, '.2f')} to {figure(row.se_median_high, '.2f')}"
            p10, median, p90 = (f"{se:.2f}" for se in (row.se_p10, row.se_median, row.se_p90))
            cells[
                row_name(row),
                *(_exact(_value(row, key)) for key in varied),
                p10,
                median,
                interval,
                p90,
                f"{row.nmse_db:.1f}",
            ] = None
        counts = sorted({row.drops for row in rows})
        drops = f"{counts[0]:,} to " * (len(counts) > 1) + plural(counts[-1], "drop")
        size = f"SE in bit/s/Hz, over {drops} of {plural(rows[0].realizations, 'realisation')}"
        measured = {row.algo: row.modulation or "" for row in rows if row.se_method == "measured"}
        label = ["", measured_note(list(measured), max(measured.values()))] if measured else []
        return [_heading(rows), size, "", *columns(list(cells)), *label]

    def _chart(self) -> Chart:
        return _cdf(list(zip(self.results, self._values, strict=True)))


def row_name(row: SweepRow) -> str:
    return f"{row.algo} (downlink)" if row.precoder else row.algo


def sweep_tables(sweep: Sweep) -> dict[str, Content]:
    headings = list(next(_samples(sweep)))
    return {
        "sweep.csv": csv_bytes(_flat_rows(sweep)),
        "samples.csv": lambda path: write_csv(path, headings, (row.values() for row in _samples(sweep))),
    }


def cdf_charts(sweep: Sweep) -> dict[str, Chart]:
    """One chart if its curves are few, and otherwise one for each combination of settings."""
    groups: dict[str, list[tuple[SweepRow, SweptValues]]] = {}
    varied = [key for key in _varied(sweep.results) if key in _SETTINGS]
    for row, values in zip(sweep.results, sweep._values, strict=True):
        groups.setdefault(_label(row, varied), []).append((row, values))
    if len(groups) == 1 or len(sweep.results) <= _MOST_CURVES:
        return {"cdf": sweep._chart()}
    return {name: _cdf(group, varied) for name, group in zip(CDF_NAMES[1:], groups.values(), strict=False)}


def _flat_rows(sweep: Sweep) -> list[dict[str, Any]]:
    """All with the same columns."""
    rows = list(map(flattened, sweep.results))
    unused = [key for key in (*_SETTINGS, "params", "precoder") if all(row.get(key) is None for row in rows)]
    figures = [known.name for known in fields(SweepRow) if known.name not in (*DECLARED, "se_method")]
    if all(row.se_method == "propositions" for row in sweep.results):
        unused += ["se_method", "modulation"]
    keys = dict.fromkeys(
        ["algo", *FIRST_COLUMNS, *figures, *(key for row in rows for key in row if key not in unused)]
    )
    return [{key: row.get(key) for key in keys} for row in rows]


def _samples(sweep: Sweep) -> Iterator[dict[str, Any]]:
    for row, values in zip(_flat_rows(sweep), sweep._values, strict=True):
        first = {key: row[key] for key in ("algo", *FIRST_COLUMNS)}
        later = dict(list(row.items())[list(row).index("nmse_db") + 1 :])
        for drop, pairs in enumerate(np.stack([values.se, values.nmse], axis=-1)):
            for k, (se, nmse) in enumerate(pairs.tolist()):
                picked = {} if values.file_ues is None else {"file_ue": int(values.file_ues[drop, k])}
                yield {**first, "drop": drop, "ue": k + 1, "se": se, "nmse": nmse, **picked, **later}


def _value(row: SweepRow, key: str) -> Any:
    return getattr(row, key) if key in _SETTINGS else (row.params or {}).get(key.removeprefix("params."))


def _varied(rows: Sequence[SweepRow]) -> list[str]:
    """The settings that differ among the rows, and the parameters that differ within one receiver's."""
    keys = [
        key for key in _SETTINGS if not DECLARED[key].param and len({getattr(row, key) for row in rows}) > 1
    ]
    firsts = {row_name(row): row.params or {} for row in reversed(rows)}
    params = {
        name: None
        for row in rows
        for name, value in (row.params or {}).items()
        if value != firsts[row_name(row)][name]
    }
    return [*keys, *(f"params.{name}" if name in _SETTINGS else name for name in params)]


def _label(row: SweepRow, keys: Sequence[str]) -> str:
    return ", ".join(
        _UNITS.get(key, _SYMBOLS.get(key, key) + "={}").format(_exact(value))
        for key in keys
        if (value := _value(row, key)) is not None
    )


def _exact(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else "–" if value is None else str(value)


def _heading(rows: Sequence[SweepRow], more: Sequence[str] = ()) -> str:
    row, varied = rows[0], _varied(rows)
    noise = ["noise_dbm"] * (row.channels is None or row.gains == "physical")
    rare = [key for key in ("seed", "order") if getattr(row, key)]
    shown = dict.fromkeys(
        (
            "aps",
            "antennas",
            "ues",
            "tau_c",
            "tau_d",
            "power_mw",
            "ap_power_mw",
            *noise,
            "snr_db",
            "gain_db",
            "csi",
            *rare,
            *more,
        )
    )
    source = (
        Path(row.channels).name
        if row.channels
        else "several topologies"
        if "topology" in varied
        else row.topology
    )
    return f"{source}: {_label(row, [key for key in shown if key not in varied])}"


def _cdf(pairs: Sequence[tuple[SweepRow, SweptValues]], more: Sequence[str] = ()) -> Chart:
    rows = [row for row, _ in pairs]
    varied = _varied(rows)
    curves = {
        ", ".join(
            filter(None, [row_name(row), _label(row, varied), "measured" * (row.se_method == "measured")])
        ): own.se
        for row, own in pairs
    }
    return cdf_chart(_heading(rows, more), curves)
