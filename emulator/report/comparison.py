"""Several runs side by side."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from emulator.report.charts.chart import BLACK, PINK, SKY, Axis, Chart, Series, error_bars
from emulator.report.charts.wire_charts import wire_charts
from emulator.report.comparison_row import HARMLESS_LOSS_DB, ComparisonRow, row
from emulator.report.files.output_folder import Content
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import csv_bytes
from emulator.report.radio_summary import predicted_for, radio_of
from emulator.report.records import Config
from emulator.report.report import Report
from emulator.report.result import Result
from emulator.report.summary import measured_lines, scenario_line, scope_lines
from emulator.report.timing_summary import hardware_line, timing_table
from emulator.wording.text import bounded, columns, figure, plural

FORMAT_VERSION = 1
COMPARISON_FILES = ("sinr.png", "sinr.pdf", "ber.png", "ber.pdf", "compare.csv", "compare.json")

_VERDICTS = {True: "passed", False: "FAILED", None: "–"}


class Comparison(Result, list[Report]):
    """The reports of several runs, in order. `results` has a row for each, and `status` is that of them all.

    `plot()` draws each run's mean SE or, with several number formats, the SINR against the busiest link's
    rate.
    """

    def __init__(self, reports: Iterable[Report] = (), status: str = "finished") -> None:
        super().__init__(reports)
        self.status = status
        self.warnings = _warnings(self)

    @property
    def results(self) -> list[ComparisonRow]:
        return list(map(row, self))

    def _document(self) -> Mapping[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "results": list(map(asdict, self.results)),
            "reports": list(map(asdict, self)),
        }

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {"results": self.results}

    def _lines(self) -> list[str]:
        return [*_table_lines(_one_for_each(self, "algo")), *_downlink_lines(self), *_timing_lines(self)]

    def _chart(self) -> Chart:
        if len({report.config.precoder for report in self}) > 1:
            return _downlink_chart(self)
        if charts := wire_charts(self.results, self[0].config):
            return charts["sinr"]
        rows, x = self.results, range(len(self))
        moving = radio_of(self[0].config).tracked
        key = "se_measured" if moving else "se_mean"
        bars = Series("bars", "", x, [getattr(r, key) for r in rows], SKY)
        return Chart(
            scenario_line(self[0].config),
            Axis(
                "",
                ticks={
                    at: r.algo.rpartition(":")[2]
                    + " (measured)" * (r.se_method == "measured")
                    + " (failed)" * (not r.trusted)
                    for at, r in enumerate(rows)
                },
            ),
            Axis(
                f"mean SE{', measured' if moving else ', ideal link' * self[0].config.quantised} (bit/s/Hz)"
            ),
            [bars, error_bars(x, [(getattr(r, f"{key}_low"), getattr(r, f"{key}_high")) for r in rows])],
        )


def _one_for_each(reports: Sequence[Report], key: str) -> list[Report]:
    """For each wire and each receiver or precoder: its first run, unless another one went wrong."""
    kept: dict[tuple[str, str], Report] = {}
    for report in reports:
        place = getattr(report.config, key), report.config.wire
        if place not in kept or (row(kept[place]).trusted and not row(report).trusted):
            kept[place] = report
    return [*kept.values()]


def _warnings(reports: Sequence[Report]) -> tuple[str, ...]:
    """Each one once, after the names of its runs unless it belongs to all."""
    warnings = []
    for warning in dict.fromkeys(warning for report in reports for warning in report.warnings):
        warned = [report.config for report in reports if warning in report.warnings]
        spared = [report.config for report in reports if warning not in report.warnings]
        names = dict.fromkeys(_name_apart(config, spared) for config in warned)
        warnings.append(f"{', '.join(names)}: {warning}" if spared else warning)
    return tuple(warnings)


def _name_apart(config: Config, others: Sequence[Config]) -> str:
    """A run's receiver, with as much more as tells it from the others."""
    alike = [other for other in others if other.algo == config.algo]
    precoder = any(other.precoder != config.precoder for other in alike)
    wire = any(other.wire != config.wire for other in alike if other.precoder == config.precoder)
    return config.algo + f" with {config.precoder}" * precoder + f" at {config.wire}" * wire


def _table_lines(reports: Sequence[Report]) -> list[str]:
    config, rows = reports[0].config, list(map(row, reports))
    shown = [
        ("mean SE", "bit/s/Hz", "se_mean", ".2f"),
        ("worst SE", "bit/s/Hz", "se_min", ".2f"),
        ("mean MSE", "W", "mse", ".2e"),
    ]
    if measured := any(r.se_method == "measured" for r in rows):
        shown[-1] = ("measured MSE", "W", "mse_measured", ".2e")
    shown += [
        ("busiest link", "symbols/block", "symbols", ",.0f"),
        ("latency", "slots", "counted_slots", ",.0f"),
    ]
    quantised = any(report.config.quantised for report in reports)
    if quantised:
        shown = [
            ("", "wire", "wire", "s"),
            ("SE" if measured else "ideal SE", "bit/s/Hz", "se_mean", ".2f"),
            ("link", "Gbit/s", "gbit_per_s", ",.1f"),
        ]
        shown += [
            ("SINR", "dB", "sinr_measured_db", ".1f"),
            ("worst loss", "dB", "worst_wire_loss_db", "z.2f"),
        ]
    if radio_of(config).tracked:
        at = [key for _, _, key, _ in shown].index("se_mean")
        shown = [entry for entry in shown if entry[2] not in ("se_min", "mse")]
        still = [("still SE", *shown[at][1:])] * (not measured)  # a program has none
        shown[at : at + 1] = [*still, ("measured SE", "bit/s/Hz", "se_measured", ".2f")]
    if config.modulation != "gaussian":
        shown += [("", "BER", "ber", ".1e"), ("GMI", "bit/s/Hz", "gmi", ".2f")]
    if losses := any(r.lost for r in rows):
        shown.append(("lost", "blocks", "lost", ",d"))
    cells = [["", *(top for top, *_ in shown), ""], ["receiver", *(unit for _, unit, *_ in shown), "check"]]
    for r in rows:
        verdict = _VERDICTS[r.check_passed]
        name = (
            r.algo if r.status == "finished" else f"{r.algo} ({r.status} after {plural(r.blocks, 'block')})"
        )
        cells.append(
            [
                name,
                *(
                    figure(getattr(r, key), form) if key in ("se_mean", "gmi") else bounded(r, key, form)
                    for *_, key, form in shown
                ),
                verdict,
            ]
        )
    side = f", side wire {config.side_wire}" * (config.side_wire != "f64")
    side += ", truncated mantissas" * (quantised and config.rounding == "truncate")
    lines = [
        f"{scenario_line(config)}, {plural(config.blocks, 'block')}{side}",
        "",
        *columns(cells, keys=1 + quantised),
    ]
    lines.append("")
    lines += list({f"{r.algo} runs with {r.params}.": None for r in rows if r.params})
    if losses:
        lines.append("Means leave out the lost blocks, which may differ by run and so change the ranking.")
    elif (
        widths := []
        if measured and radio_of(config).tracked
        else [r.se_mean_high - r.se_mean for r in rows if r.se_mean_high and r.se_mean]
    ):
        lines.append(f"Each mean SE is known to ±{max(widths):.2f} or better.")
    if config.power_control == "max-min" and len({r.algo for r in rows}) > 1:
        lines.append("Each receiver has its own max-min powers, which its report lists.")
    lines += measured_lines(reports)
    if (
        measured
        and not radio_of(config).tracked
        and (quantised or config.modulation != "gaussian")
        and any(r.mse for r in rows)
    ):
        lines.append(
            "That of a linear receiver is for Gaussian symbols on ideal links, so compare BER or GMI."
        )
    lines += scope_lines(reports[0])
    return [*lines, *(_cheapest(rows, config.seed) if quantised else [])]


def _downlink_rows(reports: Sequence[Report]) -> list[ComparisonRow]:
    """A precoder's figures depend on the receiver beside it only through max-min's powers."""
    return [row(report) for report in _one_for_each(reports, "precoder") if report.downlink]


def _downlink_lines(reports: Sequence[Report]) -> list[str]:
    if not (rows := _downlink_rows(reports)):
        return []
    config = max((report.config for report in reports), key=lambda each: each.quantised)
    quantised = config.quantised
    shown = [
        *[("", "wire", "wire", "s")] * quantised,
        (predicted_for(config), "mean SE", "downlink_se_mean", ".2f"),
        *[("", "worst SE", "downlink_se_min", ".2f")] * (not radio_of(config).tracked),
        ("measured", "mean SE", "downlink_se_measured", ".2f"),
        *[("", "BER", "downlink_ber", ".1e")] * (reports[0].config.modulation != "gaussian"),
        ("busiest link", "symbols/block", "downlink_symbols", ",.0f"),
        ("", "Gbit/s", "downlink_gbit_per_s", ",.1f"),
    ]
    if losses := any(r.downlink_lost or r.downlink_degraded for r in rows):
        shown += [
            ("degraded", "blocks", "downlink_degraded", ",d"),
            ("lost", "blocks", "downlink_lost", ",d"),
        ]
    cells = [["", *(top for top, *_ in shown), ""], ["precoder", *(unit for _, unit, *_ in shown), "check"]]
    for r in rows:
        name = f"{r.precoder}" + f" ({r.status})" * (r.status != "finished")
        cells.append(
            [name, *(bounded(r, key, form) for *_, key, form in shown), _VERDICTS[r.downlink_check_passed]]
        )
    lines = ["", *columns(cells, keys=1 + quantised), *["Means leave out the lost blocks."] * losses]
    if config.power_control == "max-min" and len({report.config.algo for report in reports}) > 1:
        lines.append(f"These have the max-min powers of {' or '.join({r.algo: None for r in rows})}.")
    return lines


def _timing_lines(reports: Sequence[Report]) -> list[str]:
    if reports[0].timing is None:
        return []
    keys = [
        "algo",
        *(key for key in ("precoder", "wire") if len({getattr(r.config, key) for r in reports}) > 1),
    ]
    rows = [([getattr(report.config, key) for key in keys], report.timing) for report in reports]
    heading = f"On hardware with {hardware_line(reports[0].config)}:"
    return ["", heading, *timing_table(["receiver", *keys[1:]], rows)]


def _downlink_chart(reports: Sequence[Report]) -> Chart:
    rows = _downlink_rows(reports)
    x, wires = range(len(rows)), len({r.wire for r in rows}) > 1
    names = [
        str(r.precoder).rpartition(":")[2] + f"\n{r.wire}" * wires + " (failed)" * (not r.trusted)
        for r in rows
    ]
    series = [
        Series("bars", "measured", x, [r.downlink_se_measured for r in rows], PINK),
        Series(
            "points",
            predicted_for(reports[0].config),
            x,
            [r.downlink_se_mean for r in rows],
            BLACK,
            7,
            "diamond",
        ),
    ]
    return Chart(
        scenario_line(reports[0].config),
        Axis("", ticks=dict(enumerate(names))),
        Axis("mean downlink SE (bit/s/Hz)"),
        series,
    )


def _cheapest(rows: Sequence[ComparisonRow], seed: int) -> list[str]:
    loss = f"{HARMLESS_LOSS_DB} dB" + " in the uplink" * bool(rows[0].precoder)
    lines = [
        "",
        f"The cheapest format at which no UE loses {loss}, with the UEs of seed {seed}:",
    ]
    for algo in dict.fromkeys(r.algo for r in rows):
        own = sorted(
            (r for r in rows if r.algo == algo and r.trusted), key=lambda r: r.gbit_per_s or math.inf
        )
        best = next((r for r in own if r.harmless), None)
        line = f"{best.wire}, {figure(best.gbit_per_s, ',.1f')} Gbit/s" if best else "none of these"
        if own and all(r.destroyed for r in own):
            line += "; the signal is destroyed at every format"
        if close := [r.wire for r in (own[: own.index(best) + 1] if best else own) if r.borderline]:
            line += f"; more --blocks may change the verdict on {' and '.join(close)}"
        if any(r.algo == algo and not r.trusted for r in rows):
            line += "; runs that failed or were cut short do not count"
        lines.append(f"  {algo}: {line}")
    return [*lines, "Another --seed places the UEs anew, and may need another format."]


def comparison_files(result: Comparison) -> dict[str, Content]:
    charts = wire_charts(result.results, result[0].config)
    return {
        "compare.json": result.to_json().encode(),
        "compare.csv": csv_bytes(result.results),
        **pictures(charts),
    }
