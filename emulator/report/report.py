"""The result of a launch."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from emulator.report.charts.chart import Chart
from emulator.report.labels import UATF_AT_THE_UES
from emulator.report.plots import PlotData, PlotRow, chart_against, is_number, se_labels
from emulator.report.quantities import DOWNLINK_PREFIX
from emulator.report.records import RunRecord
from emulator.report.result import Result, flattened
from emulator.report.sections.config import Config, run_line
from emulator.report.sections.downlink import DOWNLINK_UE_TABLE, downlink_scope, downlink_se_label
from emulator.report.sections.motion import stretch_rows
from emulator.report.sections.stages import stage_rows
from emulator.report.sections.ues import UE_TABLE, se_label, ue_scope
from emulator.report.summary import summary_lines
from emulator.wording.text import mean


@dataclass(frozen=True)
class Report(RunRecord, Result):
    """Everything that a run measured. docs/report.md describes every key.

    `to_pandas()` gives the UEs, or the table "links", "stages", "nodes" or "events". A downlink adds
    "downlink_ues", "downlink_aps" and "downlink_links", the virtual clock "timing_links" and "timing_nodes",
    a moving channel "within_block", and NR "nr_ues".

    `plot()` draws each UE's SE, or for a recording its BLER. `y` is any column of the UEs, with
    "downlink_" in front for the downlink's. `x` is "ue", "pilot" or "power_mw", or a setting, at whose value
    the mean over the UEs is drawn.
    """

    def _document(self) -> Mapping[str, Any]:
        return asdict(self)

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return report_tables(self)

    def _lines(self) -> list[str]:
        return summary_lines(self)

    def _main_chart(self) -> Chart:
        from emulator.report.figures.launch.se import se_chart  # which imports this module

        if self.config.iq:  # a recording has no SE
            return chart_against(self._plot_data(None, "bler"), None, "bler")
        return se_chart(self)

    def _plot_data(self, x: str | None, y: str | None) -> PlotData:
        settings, ues = setting_values(self.config), _ue_values(self)
        powers_differ = len({ue.power_mw for ue in self.ues}) > 1
        if x in settings and not (x == "power_mw" and powers_differ):
            rows = [settings | _means(self, ues)]
        else:
            rows = [settings | ue for ue in ues]
        methods = run_methods(self, ues[0])
        of_downlink = self.downlink is not None and (y or "").startswith(DOWNLINK_PREFIX)
        algo = str(self.config.precoder) if of_downlink else self.config.algo
        # Each UE has its own power, so that is a column unless it is drawn as `x`.
        setting_keys = [key for key in ("ue", "pilot", *settings) if key != "power_mw" or x == key]
        headings = UE_TABLE.own_headings(ue_scope(self))
        if self.downlink:
            headings |= DOWNLINK_UE_TABLE.own_headings(downlink_scope(self), DOWNLINK_PREFIX)
        return PlotData(
            title=run_line(self.config),
            rows=[PlotRow(algorithm=algo, name=algo, values=row, methods=methods) for row in rows],
            settings=setting_keys,
            varied=(),
            default_x="ue",
            default_y="bler" if self.config.iq else "se",
            headings=headings,
        )


def report_tables(report: RunRecord) -> dict[str, Iterable[Any]]:
    """Return the rows of each table that this run has, by the name that its CSV file has too."""
    tables: dict[str, Iterable[Any]] = {
        "ues": UE_TABLE.extended(map(asdict, report.ues), ue_scope(report)),
        "links": report.links,
        "stages": stage_rows(report),
        "nodes": report.nodes,
        "events": report.events,
    }
    if report.nr:
        tables["nr_ues"] = report.nr.ues
    if report.downlink:
        ues = map(asdict, report.downlink.ues)
        tables["downlink_ues"] = DOWNLINK_UE_TABLE.extended(ues, downlink_scope(report))
        tables["downlink_aps"] = report.downlink.aps
        tables["downlink_links"] = report.downlink.links
    if report.timing:
        tables["timing_links"] = report.timing.links
        tables["timing_nodes"] = report.timing.nodes
    if report.within_block:
        tables["within_block"] = stretch_rows(report)
    return tables


def setting_values(config: Config) -> dict[str, Any]:
    """Return a run's settings and its receiver's parameters by name, as `plot` takes them for `x`."""
    # The setting `se` would hide the column of that name.
    names = [field.name for field in fields(config) if field.name not in ("propagation", "se")]
    values = {name: getattr(config, name) for name in names}
    return flattened(values | {"params": dict(config.params or {})})


def run_methods(report: RunRecord, keys: Iterable[str]) -> dict[str, str]:
    """Return the label of the method of each SE among a run's `keys`, in both directions."""
    keys = [key.removeprefix(DOWNLINK_PREFIX) for key in keys]
    methods = se_labels(keys, se_label(report))
    if report.downlink:
        methods |= se_labels(keys, downlink_se_label(report), DOWNLINK_PREFIX, measured=UATF_AT_THE_UES)
    return methods


def _ue_values(report: RunRecord) -> list[dict[str, Any]]:
    """Return each UE's number from 1, with its columns in both directions."""
    tables = report_tables(report)
    rows = [{"ue": number, **ue} for number, ue in enumerate(tables["ues"], 1)]
    for row, nr in zip(rows, tables.get("nr_ues", ()), strict=False):
        row |= asdict(nr)
    for row, downlink in zip(rows, tables.get("downlink_ues", ()), strict=False):
        row |= {DOWNLINK_PREFIX + key: value for key, value in downlink.items()}
    return rows


def _means(report: RunRecord, ues: list[dict[str, Any]]) -> dict[str, Any]:
    """Return each column's mean over the UEs, with the intervals that the report has for such means."""
    means = {
        key: mean(ue[key] for ue in ues if is_number(ue[key]))
        for key, value in ues[0].items()
        if (is_number(value) or value is None) and not key.endswith(("_low", "_high"))
    }
    if report.nr:
        means |= {"bler_low": report.nr.bler_low, "bler_high": report.nr.bler_high}
    return means | (asdict(report.overall) if report.overall else {})
