"""The result of a comparison: several runs side by side. compare.json has format version 1."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from emulator.report.charts.chart import Chart
from emulator.report.columns import (
    Column,
    Scope,
    Table,
    all_of,
    any_of,
    mixes_methods,
    none_of,
    quantised,
    se_is_measured,
    se_is_predicted,
    sends_bits,
    some_row_has,
    tracks_motion,
)
from emulator.report.comparison_row import HARMLESS_LOSS_DB, ComparedRun, ComparisonRow, comparison_row
from emulator.report.figures.registry import FolderFiles, charts_under_out, main_chart
from emulator.report.files.output_folder import Content
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import csv_bytes
from emulator.report.labels import UATF_AT_THE_UES
from emulator.report.plots import PlotData, PlotRow
from emulator.report.quantities import DOWNLINK_PREFIX, gigabits
from emulator.report.report import Report, run_methods, setting_values
from emulator.report.result import Result
from emulator.report.sections.config import Config, run_line
from emulator.report.sections.downlink import bound_is_another_figure, bound_notes, downlink_se_label
from emulator.report.sections.drops import averaging_note
from emulator.report.sections.timing_text import TIMING_TABLE, assumption_line, clock_unit, hardware_line
from emulator.report.sections.ues import se_label, se_notes, sign_notes
from emulator.wording.text import plural

FORMAT_VERSION = 1
COMPARISON_FILES = FolderFiles("comparison", ["compare.csv", "compare.json"])

_BLER_NOTE = (
    "The BLER is the mean over the UEs, and ± the wider side of its 95% interval. The Mbit/s are their sum."
)


def _check_text(passed: bool | None) -> str:
    """Return a check's outcome in one word."""
    return {True: "passed", False: "FAILED", None: "–"}[passed]


def _receiver_cell(run: ComparedRun) -> str:
    """Return the receiver's name, and how its run ended if it did not finish."""
    row = run.row
    return (
        row.algo
        if row.status == "finished"
        else f"{row.algo} ({row.status} after {plural(row.blocks, 'block')})"
    )


def _precoder_cell(run: ComparedRun) -> str:
    """Return the precoder's name, and how its run ended if it did not finish."""
    return str(run.precoder) if run.status == "finished" else f"{run.precoder} ({run.status})"


def _decodes(scope: Scope) -> bool:
    """Tell whether the runs are those of an NR uplink."""
    return any(config.nr for config in scope.settings)


def _knows_truth(scope: Scope) -> bool:
    """Tell whether the sent symbols are known, as those of a recording are not."""
    return not any(config.iq for config in scope.settings)


_flat = none_of(_decodes)
_exact_links = none_of(quantised, _decodes)
_downlink_suffered = some_row_has("downlink_lost", "downlink_degraded")

RECEIVER_TABLE = Table(
    [
        Column("algo", "receiver", cell=_receiver_cell),
        Column("wire", form="s", when=quantised),
        Column("se_mean", interval=False, when=_flat),
        Column("se_with_lost", "with lost\nas 0", when=all_of(_flat, some_row_has("lost"))),
        Column("se_method", "method", cell=lambda run: se_label(run.report), when=mixes_methods),
        Column("se_measured", "mean SE\nmeasured", when=all_of(tracks_motion, none_of(se_is_measured))),
        Column("se_min", when=none_of(quantised, tracks_motion, _decodes)),
        Column("mse", "mean MSE\nW", ".2e", when=all_of(se_is_predicted, none_of(quantised, tracks_motion))),
        Column("mse_measured", "measured MSE\nW", ".2e", when=none_of(se_is_predicted, quantised, _decodes)),
        Column("symbols", when=_exact_links),
        Column("counted_slots", when=_exact_links),
        Column("gbit_per_s", "link\nGbit/s", when=any_of(quantised, _decodes)),
        Column("sinr_measured_db", when=all_of(any_of(quantised, _decodes), _knows_truth)),
        Column("worst_wire_loss_db", when=all_of(quantised, _knows_truth)),
        Column("ber", when=all_of(sends_bits, _flat)),
        Column("gmi", interval=False, when=all_of(sends_bits, _knows_truth)),
        Column("bler", when=_decodes),
        Column("mbit_per_s", "decoded\nMbit/s", when=_decodes),
        Column("lost", when=all_of(_flat, some_row_has("lost"))),
        Column("lost", "lost\ntiles", when=all_of(_decodes, some_row_has("lost"))),
        Column("check_passed", "check", _check_text),
    ],
    two_lines=True,
)
"""The uplinks of a comparison. A key is one of `ComparisonRow`, or any of `UeReport` for its mean."""

PRECODER_TABLE = Table(
    [
        Column("precoder", cell=_precoder_cell),
        Column("wire", form="s", when=quantised),
        Column("downlink_se_mean", "mean SE\n{method}"),
        Column("downlink_se_with_lost", "with lost\nas 0", when=some_row_has("downlink_lost")),
        Column("downlink_se_min", "worst SE\n{method}", when=none_of(tracks_motion)),
        Column("downlink_se_measured", f"mean SE\n{UATF_AT_THE_UES}", when=bound_is_another_figure),
        Column("downlink_ber", "BER", when=sends_bits),
        Column("downlink_ap_power_mw"),
        Column("downlink_symbols", "busiest link\nsymbols/block"),
        Column("downlink_gbit_per_s", "Gbit/s"),
        Column("downlink_degraded", "degraded\nblocks", when=_downlink_suffered),
        Column("downlink_lost", "lost\nblocks", when=_downlink_suffered),
        Column("downlink_check_passed", "check", _check_text),
    ],
    two_lines=True,
)
"""The downlinks of a comparison. A key is one of `ComparisonRow`, or "downlink_" and any of `DownlinkUe`."""


class Comparison(Result, list[Report]):
    """The reports of several runs, in order. `results` has a row for each, and `status` is that of them all.

    `plot()` draws each run's mean SE or, with several number formats, the SINR against the busiest link's
    rate. Its `x` is a setting such as "algo", "wire" or "precoder", and its `y` a column of `results`.
    """

    def __init__(self, reports: Iterable[Report] = (), status: str = "finished") -> None:
        super().__init__(reports)
        self.status = status
        self.warnings = _warnings(self)

    @property
    def results(self) -> list[ComparisonRow]:
        """The rows of compare.csv."""
        return list(map(comparison_row, self))

    def _document(self) -> Mapping[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "results": list(map(asdict, self.results)),
            "reports": list(map(asdict, self)),
        }

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {"results": _csv_rows(self)}

    def _lines(self) -> list[str]:
        return [*_receiver_lines(one_for_each(self, "algo")), *_precoder_lines(self), *_timing_lines(self)]

    def _main_chart(self) -> Chart:
        return main_chart("comparison", self)

    def _plot_data(self, x: str | None, y: str | None) -> PlotData:
        of_downlink = x == "precoder" or (x != "algo" and (y or "").startswith(DOWNLINK_PREFIX))
        return comparison_plot_data(self, by_precoder=of_downlink)


def comparison_files(result: Comparison) -> dict[str, Content]:
    """Return the files that a comparison writes under `--out`."""
    return {
        "compare.json": result.to_json().encode(),
        "compare.csv": csv_bytes(_csv_rows(result)),
        **pictures(charts_under_out("comparison", result)),
    }


def comparison_plot_data(reports: Sequence[Report], by_precoder: bool = False) -> PlotData:
    """Return the runs for `plot`.

    They take their receivers' colours, or their precoders' if `by_precoder`.
    """
    varied = _varied(reports)
    by_precoder = by_precoder and reports[0].downlink is not None
    rows = []
    for report, record in zip(reports, _csv_rows(reports), strict=True):
        algorithm = str(report.config.precoder) if by_precoder else report.config.algo
        name = algorithm if comparison_row(report).trusted else f"{algorithm} (failed)"
        values = setting_values(report.config) | record
        rows.append(
            PlotRow(algorithm=algorithm, name=name, values=values, methods=run_methods(report, record))
        )
    # A row's `blocks` are the delivered ones, and so a column.
    settings = [key for report in reports for key in setting_values(report.config) if key != "blocks"]
    headings = RECEIVER_TABLE.own_headings(_scope(reports))
    if all(report.downlink for report in reports):
        headings |= PRECODER_TABLE.own_headings(_scope(reports, downlink=True))
    of_uplink = "bler" if reports[0].nr else "se_mean"
    return PlotData(
        title=run_line(reports[0].config),
        rows=rows,
        settings=list(dict.fromkeys(settings)),
        varied=[key for key in varied if key != ("precoder" if by_precoder else "algo")],
        default_x=varied[-1] if varied else "algo",
        default_y="downlink_se_mean" if by_precoder else of_uplink,
        headings=headings,
    )


def one_for_each(reports: Sequence[Report], key: str) -> list[Report]:
    """Return one run for each wire and each "algo" or "precoder".

    It is the first, unless a later one went wrong.
    """
    kept: dict[tuple[str, str], Report] = {}
    for report in reports:
        place = getattr(report.config, key), report.config.wire
        if place not in kept or (comparison_row(kept[place]).trusted and not comparison_row(report).trusted):
            kept[place] = report
    return list(kept.values())


def downlink_runs(reports: Sequence[Report]) -> list[Report]:
    """Return one run for each precoder and wire. The receiver affects its figures only through max-min."""
    return [report for report in one_for_each(reports, "precoder") if report.downlink]


def _varied(reports: Sequence[Report]) -> list[str]:
    """Return the settings in which the runs differ."""
    keys = ("algo", "precoder", "wire")
    return [key for key in keys if len({getattr(report.config, key) for report in reports}) > 1]


def _scope(reports: Sequence[Report], downlink: bool = False) -> Scope:
    """Return the scope of a table of these runs' uplinks, or of their downlinks."""
    label = downlink_se_label if downlink else se_label
    return Scope([*map(ComparedRun, reports)], [report.config for report in reports], [*map(label, reports)])


def _csv_rows(reports: Sequence[Report]) -> list[dict[str, Any]]:
    """Return each run's row, followed by the columns that only the tables declare."""
    rows = RECEIVER_TABLE.extended([asdict(comparison_row(report)) for report in reports], _scope(reports))
    if reports and all(report.downlink for report in reports):
        rows = PRECODER_TABLE.extended(rows, _scope(reports, downlink=True))
    return rows


def _warnings(reports: Sequence[Report]) -> tuple[str, ...]:
    """Return each warning once, after the names of its runs unless it belongs to all."""
    warnings = []
    for warning in dict.fromkeys(warning for report in reports for warning in report.warnings):
        warned = [report.config for report in reports if warning in report.warnings]
        spared = [report.config for report in reports if warning not in report.warnings]
        names = dict.fromkeys(_name_apart(config, spared) for config in warned)
        warnings.append(f"{', '.join(names)}: {warning}" if spared else warning)
    return tuple(warnings)


def _name_apart(config: Config, others: Sequence[Config]) -> str:
    """Return a run's receiver, with as much more as tells it from the other runs."""
    name = config.algo
    alike = [other for other in others if other.algo == config.algo]
    if any(other.precoder != config.precoder for other in alike):
        name += f" with {config.precoder}"
    if any(other.wire != config.wire for other in alike if other.precoder == config.precoder):
        name += f" at {config.wire}"
    return name


def _receiver_lines(reports: Sequence[Report]) -> list[str]:
    """Return the summary's heading, its table of the receivers and the notes on that."""
    config, scope = reports[0].config, _scope(reports)
    rows = list(map(comparison_row, reports))
    heading = f"{run_line(config)}, {plural(config.blocks, clock_unit(config))}"
    if config.side_wire != "f64":
        heading += f", side wire {config.side_wire}"
    if quantised(scope) and config.rounding == "truncate":
        heading += ", truncated mantissas"
    lines = [heading, "", *RECEIVER_TABLE.lines(scope, key_columns=2 if quantised(scope) else 1), ""]
    lines += dict.fromkeys(f"{row.algo} runs with {row.params}." for row in rows if row.params)
    lines.append(_BLER_NOTE if config.nr else _certainty_note(rows))
    if config.power_control == "max-min" and len({row.algo for row in rows}) > 1:
        lines.append("Each receiver has its own max-min powers, which its report lists.")
    if config.nr:
        return [*lines, *_cheapest_decoding_lines(rows)]
    lines += [*se_notes(reports), averaging_note(reports[0]), *sign_notes(reports[0])]
    if quantised(scope):
        lines += ["", *_cheapest_lines(rows, config.seed)]
    return lines


def _certainty_note(rows: Sequence[ComparisonRow]) -> str:
    """Return the sentence that gives the SE's unit, and says how far the means can be trusted."""
    if any(row.lost for row in rows):
        return (
            "SE is in bit/s/Hz. Means leave out the lost blocks, which may differ by run and so change the "
            "ranking."
        )
    widths = [
        abs(bound - row.se_mean)
        for row in rows
        for bound in (row.se_mean_low, row.se_mean_high)
        if bound is not None and row.se_mean is not None
    ]
    if not widths:
        return "SE is in bit/s/Hz."
    return f"Each mean SE is known to ±{max(widths):.2f} bit/s/Hz or better."


def _cheapest_lines(rows: Sequence[ComparisonRow], seed: int) -> list[str]:
    """Return the verdict on each receiver's cheapest harmless number format."""
    loss = f"{HARMLESS_LOSS_DB} dB in the uplink" if rows[0].precoder else f"{HARMLESS_LOSS_DB} dB"
    lines = [f"The cheapest format at which no UE loses {loss}, with the UEs of seed {seed}:"]
    for algo in dict.fromkeys(row.algo for row in rows):
        lines.append(f"  {algo}: {_cheapest_format([row for row in rows if row.algo == algo])}")
    return [*lines, "Another --seed places the UEs anew, and may need another format."]


def _cheapest_decoding_lines(rows: Sequence[ComparisonRow]) -> list[str]:
    """Return the verdict on each receiver's cheapest format under NR, if there are several."""
    if len({row.wire for row in rows}) < 2:
        return []
    lines = ["", "The cheapest format that decodes as much as any other, in these slots:"]
    for algo in dict.fromkeys(row.algo for row in rows):
        decoding = [row for row in rows if row.algo == algo and row.trusted and row.mbit_per_s]
        best = min(decoding, key=lambda row: (row.bler, row.gbit_per_s or math.inf), default=None)
        text = f"{best.wire}, {gigabits(best.gbit_per_s)} Gbit/s" if best else "none decodes"
        lines.append(f"  {algo}: {text}")
    return lines


def _cheapest_format(rows: Sequence[ComparisonRow]) -> str:
    """Return one receiver's cheapest harmless format, with any doubt about it."""
    by_cost = sorted((row for row in rows if row.trusted), key=lambda row: row.gbit_per_s or math.inf)
    best = next((row for row in by_cost if row.harmless), None)
    text = f"{best.wire}, {gigabits(best.gbit_per_s)} Gbit/s" if best else "none of these"
    if by_cost and all(row.destroyed for row in by_cost):
        text += "; the signal is destroyed at every format"
    candidates = by_cost[: by_cost.index(best) + 1] if best else by_cost
    close = [row.wire for row in candidates if row.borderline]
    if close:
        text += f"; more --blocks may change the verdict on {' and '.join(close)}"
    if len(by_cost) < len(rows):
        text += "; runs that failed or were cut short do not count"
    return text


def _precoder_lines(reports: Sequence[Report]) -> list[str]:
    """Return the summary's table of the precoders with its notes, or nothing without a downlink."""
    runs = downlink_runs(reports)
    if not runs:
        return []
    scope = _scope(runs, downlink=True)
    lines = ["", *PRECODER_TABLE.lines(scope, key_columns=2 if quantised(scope) else 1)]
    lines += bound_notes(scope)
    if _downlink_suffered(scope):
        lines.append("Means leave out the lost blocks.")
    if runs[0].config.power_control == "max-min" and "algo" in _varied(reports):
        receivers = dict.fromkeys(run.config.algo for run in runs)
        lines.append(f"These have the max-min powers of {' or '.join(receivers)}.")
    return lines


def _timing_lines(reports: Sequence[Report]) -> list[str]:
    """Return the summary's table of the virtual clock, or nothing if that was off."""
    if reports[0].timing is None:
        return []
    names = [Column("algo", "receiver", "s")]
    names += [Column(key, form="s") for key in _varied(reports) if key != "algo"]
    config = reports[0].config
    return [
        "",
        f"On hardware with {hardware_line(config)}:",
        *TIMING_TABLE.after(names).lines(_scope(reports)),
        assumption_line(bool(config.nr), config.bandwidth_mhz),
    ]
