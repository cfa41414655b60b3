"""The result of a launch."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from emulator.report.charts.chart import Chart
from emulator.report.charts.se_chart import se_chart
from emulator.report.records import RunRecord, optional_tables, stage_rows
from emulator.report.result import Result
from emulator.report.summary import summary_lines


@dataclass(frozen=True)
class Report(RunRecord, Result):
    """Everything that a run measured. docs/report.md describes every key.

    `to_pandas()` gives the UEs, or the table "links", "stages", "nodes" or "events", and with a downlink
    "downlink_ues", "downlink_aps" or "downlink_links", and with `timing` "timing_links" or "timing_nodes".
    A moving channel adds "within_block". `plot()` draws each UE's SE.
    """

    def _document(self) -> Mapping[str, Any]:
        return asdict(self)

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {
            "ues": self.ues,
            "links": self.links,
            "stages": stage_rows(self),
            "nodes": self.nodes,
            "events": self.events,
        } | optional_tables(self)

    def _lines(self) -> list[str]:
        return summary_lines(self)

    def _chart(self) -> Chart:
        return se_chart(self)
