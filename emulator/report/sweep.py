"""The result of a sweep. sweep.json has format version 1."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import Any

from emulator.inputs.settings import DECLARED
from emulator.measure.drop_figures import UNKNOWN, Figure
from emulator.plan.se_method import is_predicted
from emulator.report.availability import costliest_part_lines, outage_lines, part_rows
from emulator.report.charts.chart import Chart
from emulator.report.columns import (
    Column,
    Condition,
    Scope,
    Table,
    all_of,
    any_of,
    mixes_methods,
    none_of,
    se_is_measured,
    se_is_predicted,
    se_is_uatf,
    sends_bits,
    some_row_has,
    tracks_motion,
)
from emulator.report.figures.registry import FolderFiles, charts_under_out, main_chart
from emulator.report.files.output_folder import Content
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import csv_bytes, write_csv
from emulator.report.labels import (
    MEASURED,
    PREDICTED,
    UATF_AT_THE_UES,
    exact,
    method_notes,
    se_name,
    setting_name,
)
from emulator.report.plots import PlotData, PlotRow, follows, is_number, se_labels
from emulator.report.result import Result, flattened
from emulator.report.sweep_rows import (
    PERCENTILES,
    SETTINGS,
    Pair,
    SweepRow,
    SweptValues,
    heading,
    main_rate_key,
    parameter_key,
    row_name,
    se_label,
    setting_of,
    varied_keys,
)
from emulator.report.sweep_verdict import best_block_lines, contests, verdict, verdict_heading
from emulator.report.versions import versions
from emulator.wording.errors import InputError
from emulator.wording.text import columns, figure_text, interval_text, plural

FORMAT_VERSION = 1
SWEEP_FILES = FolderFiles("sweep", ["parts.csv", "samples.csv", "sweep.csv", "sweep.json"])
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

SAMPLE_COLUMNS = {
    "se": Figure.SE,
    "nmse": Figure.NMSE,
    "ber": Figure.BER,
    "gmi": Figure.GMI,
    "se_measured": Figure.SE_MEASURED,
    "ue_power_mw": Figure.POWER_MW,
    "bler": Figure.BLER,
    "mbit_per_s": Figure.MBIT_PER_S,
}
"""The figures that samples.csv may have for each drop and UE."""

_ROW_KEYS = [declared.name for declared in fields(SweepRow)]
_FIRST_FIGURES = [key for key in _ROW_KEYS[: _ROW_KEYS.index("nmse_db") + 1] if key not in DECLARED]
_LATER_FIGURES = _ROW_KEYS[_ROW_KEYS.index("ber") :]
_LAST_FIGURES = _ROW_KEYS[_ROW_KEYS.index("symbols") :]
"""These follow even the parameters in sweep.csv, so that no column of an earlier release moves."""


def _interval_text(row: SweepRow, key: str, form: str) -> str:
    """Return a figure's interval as "low to high"."""
    return (
        f"{figure_text(getattr(row, f'{key}_low'), form)} to {figure_text(getattr(row, f'{key}_high'), form)}"
    )


def _ber_text(ber: float | None) -> str:
    """Return a BER, or a bare 0 if no bit was wrong."""
    return "0" if ber == 0 else figure_text(ber, ".1e")


def _ber_interval_text(row: SweepRow) -> str:
    """Return the BER's interval as "low to high"."""
    return f"{_ber_text(row.ber_low)} to {figure_text(row.ber_high, '.1e')}"


def _se_measured_column(label: str, unless: Condition) -> Column:
    """Return the column of each `se_measured` that has this label, on a channel that moves."""

    def applies(row: SweepRow) -> bool:
        return se_label(row, "se_measured") == label

    return Column(
        "se_measured",
        f"mean, {label}",
        cell=lambda row: interval_text(row, "se_measured", ".2f") if applies(row) else "–",
        when=all_of(tracks_motion, none_of(unless), lambda scope: any(map(applies, scope.rows))),
    )


def _stopped_early(scope: Scope) -> bool:
    """Tell whether `--min-errors` gave the rows different numbers of drops or realisations."""
    return len({(row.drops, row.realizations) for row in scope.rows}) > 1


def _decodes(scope: Scope) -> bool:
    """Tell whether the rows are those of an NR uplink."""
    return any(row.nr for row in scope.rows)


_only_se = none_of(sends_bits, tracks_motion)
_uncoded_bits = all_of(sends_bits, none_of(_decodes))

SWEEP_TABLE = Table(
    [
        Column("se_method", "method", cell=se_label, when=mixes_methods),
        Column("se_p5", "5%", interval=False, when=_only_se),
        Column("se_p10", "10%", interval=False, when=_only_se),
        Column("se_median", "median", interval=False, when=_only_se),
        Column(
            "se_median",
            "its 95% interval",
            cell=partial(_interval_text, key="se_median", form=".2f"),
            when=_only_se,
        ),
        Column("se_p90", "90%", interval=False, when=_only_se),
        Column("nmse_db", when=all_of(_only_se, any_of(se_is_predicted, mixes_methods))),
        Column("nmse_db", "measured MSE/p (dB)", when=all_of(_only_se, any_of(se_is_measured, se_is_uatf))),
        Column("se_p5", "5% SE, {method}", interval=False, when=none_of(_only_se, _decodes)),
        Column("se_mean", "mean, {method}", when=none_of(_only_se, _decodes)),
        _se_measured_column(MEASURED, unless=se_is_measured),
        _se_measured_column(UATF_AT_THE_UES, unless=se_is_uatf),
        Column("symbols", "symbols", when=all_of(some_row_has("symbols"), none_of(_decodes))),
        Column("gbit_per_s", "Gbit/s", when=some_row_has("gbit_per_s")),
        Column("gmi", form=".3f", when=sends_bits),
        Column("sinr_measured_db", when=sends_bits),
        Column("ber", form=_ber_text, when=_uncoded_bits),
        Column("ber", "its 95% interval", cell=_ber_interval_text, when=_uncoded_bits),
        Column("bler", interval=False, when=_decodes),
        Column(
            "bler", "its 95% interval", cell=partial(_interval_text, key="bler", form=".3f"), when=_decodes
        ),
        Column("mbit_per_s", "Mbit/s in all", when=_decodes),
        Column("drops", when=all_of(sends_bits, _stopped_early)),
    ]
)
"""A sweep's figures. The algorithm and the varied settings stand in front of them."""


@dataclass(frozen=True)
class Sweep(Result):
    """The result of a sweep. `results` has a row for each algorithm and combination of settings.

    `to_pandas()` gives those, or with "samples" a row for each drop and UE. If failures were drawn, "parts"
    has what the loss of each AP and cable costs.

    `plot()` draws the mean SE or GMI against the one number that was swept, or the BER against a swept power.
    Otherwise it draws the GMI against the Gbit/s if bits were sent, and the CDFs of the SE if not. Under NR
    it draws the BLER. Its `x` is a setting, an NR key or a parameter, and its `y` a column of `results`.
    """

    results: tuple[SweepRow, ...]
    understood: tuple[str, ...]
    warnings: tuple[str, ...]
    _values: tuple[SweptValues, ...] = field(repr=False, compare=False)
    """One for each row, or none if the sweep was loaded from a folder without samples.csv."""
    _verdicts: tuple[str, ...] = field(default=(), repr=False)
    """The summary's lines on the cheapest choice."""
    max_loss: float | None = None
    """The cheapest choice is within so many per cent of the best GMI. Earlier releases did not store it."""
    versions: dict[str, str] = field(default_factory=versions, repr=False, compare=False)

    def _document(self) -> Mapping[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "versions": self.versions,
            "understood": self.understood,
            "warnings": self.warnings,
            "results": list(map(asdict, self.results)),
            "max_loss": self.max_loss,
        }

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        tables = {"results": _csv_rows(self.results), "samples": _sample_rows(self)}
        if any(row.parts for row in self.results):
            tables["parts"] = part_rows(self.results)
        return tables

    def _lines(self) -> list[str]:
        rows, scope = self.results, _scope(self.results)
        names = [
            Column("algo", "algorithm" if any(row.precoder for row in rows) else "receiver", cell=row_name)
        ]
        names += [_setting_column(key) for key in varied_keys(rows)]
        distinct_lines = dict.fromkeys(map(tuple, SWEEP_TABLE.after(names).cells(scope)))
        lines = [heading(rows), _size_line(scope), "", *columns(list(distinct_lines))]
        lines += [*outage_lines(scope, names), *costliest_part_lines(rows)]
        modulations = dict.fromkeys(row.modulation or "gaussian" for row in rows)
        notes = method_notes([(row.algo, row.se_method) for row in rows], " or ".join(modulations))
        notes += _open_interval_notes(rows)
        if _decodes(scope):
            notes = []  # they speak of the SE, which the table leaves out
        notes += [*self._verdicts, *best_block_lines(rows)]
        return [*lines, "", *notes] if notes else lines

    def _main_chart(self) -> Chart:
        return main_chart("sweep", self)

    def _plot_data(self, x: str | None, y: str | None) -> PlotData:
        return sweep_plot_data(self.results)


def pairs_of(sweep: Sweep) -> list[Pair]:
    """Return each row with its values, or nothing if the sweep has no samples."""
    return list(zip(sweep.results, sweep._values, strict=True)) if sweep._values else []


def judged(sweep: Sweep, max_loss: float) -> Sweep:
    """Return the sweep with each scenario's cheapest choice within `max_loss` per cent of its best rate."""
    values = {id(row): values for row, values in pairs_of(sweep)}
    verdicts = {
        name: verdict([(row, values[id(row)]) for row in rows], max_loss / 100)
        for name, rows in contests(sweep.results).items()
        if len(rows) > 1
    }
    if not verdicts:
        return replace(sweep, max_loss=max_loss)
    winners = {id(outcome.cheapest) for outcome in verdicts.values()}
    lines = [
        f"  {name}: {outcome.text}" if name else f"  {outcome.text}" for name, outcome in verdicts.items()
    ]
    return replace(
        sweep,
        results=tuple(replace(row, cheapest=id(row) in winners) for row in sweep.results),
        _verdicts=(verdict_heading(sweep.results, f"{max_loss:g}%"), *lines),
        max_loss=max_loss,
    )


def swept_numbers(rows: Sequence[SweepRow]) -> list[str]:
    """Return the numeric settings and parameters that were swept, without those that only follow another.

    τp follows K and τd follows τc, unless they are given. A seed only names a drop, and so is no number here.
    """
    keys = [key for key in varied_keys(rows) if key != "seed"]
    values = [{key: setting_of(row, key) for key in keys} for row in rows]
    numbers = [key for key in keys if all(is_number(row[key]) or row[key] is None for row in values)]
    numbers = [key for key in numbers if len({row[key] for row in values} - {None}) > 1]
    swept: list[str] = []
    for key in sorted(numbers, key=lambda key: key == "tau_d"):
        if not any(follows(values, key, earlier) for earlier in swept):
            swept.append(key)
    return swept


def sweep_plot_data(rows: Sequence[SweepRow]) -> PlotData:
    """Return these rows for `plot`. By default `x` is the swept number with the most values."""
    varied = varied_keys(rows)
    parameters = dict.fromkeys(parameter_key(name) for row in rows for name in row.params or {})
    numbers = sorted(swept_numbers(rows), key=lambda key: -len({setting_of(row, key) for row in rows}))
    records = SWEEP_TABLE.extended(map(flattened, rows), _scope(rows))
    return PlotData(
        title=heading(rows),
        rows=[_plot_row(row, record) for row, record in zip(rows, records, strict=True)],
        settings=["algo", "precoder", "params", *SETTINGS, *parameters],
        varied=varied,
        default_x=next(iter([*numbers, *varied]), "algo"),
        default_y=main_rate_key(rows),
        headings=SWEEP_TABLE.own_headings(_scope(rows)),
    )


def _plot_row(row: SweepRow, record: dict[str, Any]) -> PlotRow:
    """Return one row for `plot`, given its columns."""
    methods = se_labels(record, se_label(row), measured=se_label(row, "se_measured"))
    methods["nmse_db"] = PREDICTED if is_predicted(row.se_method) else MEASURED
    return PlotRow(algorithm=row.algo, name=row_name(row), values=record, methods=methods)


def _scope(rows: Sequence[SweepRow]) -> Scope:
    """Return the scope of a table of these rows."""
    return Scope(rows, rows, list(map(se_label, rows)))


def _setting_column(key: str) -> Column:
    """Return the column of a varied setting or parameter."""
    if key == "bypass":
        return Column(key, key, {True: "yes", False: "no"}.__getitem__)
    return Column(key, setting_name(key), cell=lambda row: exact(setting_of(row, key)))


def _size_line(scope: Scope) -> str:
    """Return the summary's second line: what the figures are, and over how many drops and realisations."""
    drops = _range_text([row.drops for row in scope.rows], "drop")
    realisations = _range_text(
        [row.realizations for row in scope.rows], "slot" if _decodes(scope) else "realisation"
    )
    size = f"over {drops} of {realisations}"
    if _decodes(scope):
        return f"Means {size}; the GMI is in bit/s/Hz, and ± is the wider side of a 95% interval"
    if not _only_se(scope):
        return f"Means {size}; SE in bit/s/Hz, and ± is the wider side of a 95% interval"
    name = se_name(scope.method) if scope.method else "SE"
    return f"{name[0].upper()}{name[1:]} in bit/s/Hz, {size}"


def _open_interval_notes(rows: Sequence[SweepRow]) -> list[str]:
    """Say why the intervals of some percentiles lack a bound. A single drop gives no interval of any kind."""
    unbounded = [key for key in PERCENTILES if any(_lacks_bound(row, key) for row in rows)]
    if not unbounded:
        return []
    return [f"These drops are too few to bound {', '.join(unbounded)} on both sides; raise --drops for that."]


def _lacks_bound(row: SweepRow, key: str) -> bool:
    """Tell whether a row of several drops has this figure, but not both of its bounds."""
    bounds = getattr(row, f"{key}_low"), getattr(row, f"{key}_high")
    return row.drops > 1 and getattr(row, key) is not None and None in bounds


def _range_text(counts: Sequence[int], noun: str) -> str:
    """Return a count with its noun, or a range such as "5 to 20 drops"."""
    most = plural(max(counts), noun)
    return most if min(counts) == max(counts) else f"{min(counts):,} to {most}"


def sweep_files(result: Sweep) -> dict[str, Content]:
    """Return the files that a sweep writes under `--out`."""
    charts = charts_under_out("sweep", result)
    return {"sweep.json": result.to_json().encode(), **sweep_tables(result), **pictures(charts)}


def sweep_tables(sweep: Sweep) -> dict[str, Content]:
    """Return sweep.csv, samples.csv and any parts.csv. The samples may be many, so they are streamed."""
    headings = list(next(_sample_rows(sweep)))
    parts = list(part_rows(sweep.results))
    return {
        **({"parts.csv": csv_bytes(parts)} if parts else {}),
        "sweep.csv": csv_bytes(_csv_rows(sweep.results)),
        "samples.csv": lambda path: write_csv(path, headings, (row.values() for row in _sample_rows(sweep))),
    }


def _record_columns(rows: Sequence[SweepRow]) -> list[dict[str, Any]]:
    """Return the rows with the same columns: the first ones, and every later key that some row uses."""
    records = [flattened(replace(row, parts=None)) for row in rows]
    keys = dict.fromkeys(key for record in records for key in record)
    used = [key for key in keys if key not in _ROW_KEYS or any(record[key] is not None for record in records)]
    if all(row.se_method == "propositions" for row in rows):
        used.remove("se_method")
    last = _LAST_FIGURES if "modulation" in used else ["gbit_per_s", *_LAST_FIGURES]
    order = dict.fromkeys(
        ["algo", *FIRST_COLUMNS, *_FIRST_FIGURES, *(key for key in used if key not in last), *last]
    )
    return [{key: record.get(key) for key in order} for record in records]


def _csv_rows(rows: Sequence[SweepRow]) -> list[dict[str, Any]]:
    """Return the rows of sweep.csv."""
    return SWEEP_TABLE.extended(_record_columns(rows), _scope(rows))


def _sample_rows(sweep: Sweep) -> Iterator[dict[str, Any]]:
    """Yield the rows of samples.csv, one for each row of the sweep, drop and UE."""
    if not sweep._values:
        raise InputError(
            "this sweep's folder has no samples.csv, so there is no table 'samples'; "
            "run its command again, which resumes and writes that file"
        )
    for record, values in zip(_record_columns(sweep.results), sweep._values, strict=True):
        first = {key: record[key] for key in ("algo", *FIRST_COLUMNS)}
        later = {key: record[key] for key in record if key not in (*first, *_FIRST_FIGURES, *_LATER_FIGURES)}
        optional: list[str] = [
            key for key in ("ber", "gmi", "se_measured", "bler", "mbit_per_s") if key in record
        ]
        if "power_control" in record:
            optional.append("ue_power_mw")
        for drop, figures in enumerate(values.figures):
            for k, ue in enumerate(figures.T.tolist()):
                row = {
                    **first,
                    "drop": drop,
                    "ue": k + 1,
                    "se": ue[Figure.SE],
                    "nmse": _known(ue, Figure.NMSE),
                }
                if values.file_ues is not None:
                    row["file_ue"] = int(values.file_ues[drop, k])
                if values.failed is not None:
                    row["failed"] = values.failed[drop]
                yield row | later | {key: _known(ue, SAMPLE_COLUMNS[key]) for key in optional}


def _known(figures: Sequence[float], index: int) -> float | None:
    """Return one of a UE's figures, or None if the sweep did not measure it."""
    return figures[index] if index < len(figures) and figures[index] != UNKNOWN else None
