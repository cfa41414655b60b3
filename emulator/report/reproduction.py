"""The result of reproducing the paper. claims.json has the format version of a sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from emulator.report.charts.chart import Chart
from emulator.report.result import Result
from emulator.report.sweep import FORMAT_VERSION
from emulator.report.sweep_rows import SweepRow
from emulator.wording.text import columns


@dataclass(frozen=True)
class ClaimRow:
    """What the `paper` says, and what was `measured` under each set of parameters."""

    claim: str
    paper: str
    measured: dict[str, float]


@dataclass(frozen=True)
class Reproduction(Result):
    """`to_pandas()` gives the `claims`, or with "results" the rows of the sweeps behind them.

    `plot()` draws the paper's first figure; the folder of results has them all.
    """

    claims: tuple[ClaimRow, ...]
    results: tuple[SweepRow, ...]
    _table: list[list[str]] = field(repr=False)
    _notes: list[str] = field(repr=False)
    _figure: Chart = field(repr=False)
    warnings: tuple[str, ...] = ()

    def _document(self) -> Mapping[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            **{name: [*map(asdict, rows)] for name, rows in self._tables().items()},
        }

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {"claims": self.claims, "results": self.results}

    def _lines(self) -> list[str]:
        return [*columns(self._table), "", *self._notes]

    def _chart(self) -> Chart:
        return self._figure
