"""Records, charts and blocks as CSV files."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import fields
from itertools import zip_longest
from pathlib import Path
from typing import Any, TextIO

from emulator.measure.events import Block, Event
from emulator.report.charts.chart import Chart
from emulator.report.records import RunRecord
from emulator.report.report import report_tables
from emulator.report.result import flattened

LAUNCH_TABLES = (
    "links",
    "ues",
    "nr_ues",
    "stages",
    "events",
    "downlink_ues",
    "downlink_aps",
    "downlink_links",
    "timing_links",
    "timing_nodes",
    "within_block",
)
"""The tables of a report that a launch also writes as CSV files, if it has them."""

Row = Iterable[object]


class CsvWriter:
    """Writes a CSV file row by row, beginning with its headings."""

    def __init__(self, file: TextIO, headings: Row) -> None:
        self._writer = csv.writer(file)
        self.write(headings)

    def write(self, row: Row) -> None:
        """Write one row, so that a spreadsheet takes none of its text for a formula."""
        self._writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
            for cell in row
        )


def write_csv(path: Path, headings: Row, rows: Iterable[Row]) -> None:
    """Write a CSV file without holding all its rows in memory."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = CsvWriter(file, headings)
        for row in rows:
            writer.write(row)


def csv_bytes(records: Iterable[Any]) -> bytes:
    """Return a CSV file with a column for each key of these records or dicts."""
    rows = list(map(flattened, records))
    headings = list({key: None for row in rows for key in row})
    return _encoded(headings, ([row.get(key) for key in headings] for row in rows))


def chart_csv(chart: Chart) -> bytes:
    """Return the points of a chart's named series.

    A band gives the interval of the series that follows it.
    """
    rows = []
    for before, series in zip([None, *chart.series], chart.series, strict=False):
        band = before if before is not None and before.kind == "band" else None
        for index, point in enumerate(zip(series.x, series.y, strict=True) if series.name else ()):
            rows.append([series.name, *point, *((band.low[index], band.y[index]) if band else (None, None))])
    return _encoded(["series", chart.x.title, chart.y.title, "low", "high"], rows)


def _encoded(headings: Row, rows: Iterable[Row]) -> bytes:
    """Return the bytes of a CSV file."""
    text = io.StringIO()
    writer = CsvWriter(text, headings)
    for row in rows:
        writer.write(row)
    return text.getvalue().encode(errors="backslashreplace")


BLOCK_HEADINGS = (
    "block",
    "epoch",
    "sent_s",
    "settled_s",
    "status",
    "contributors",
    "missing",
    "mean_se",
    "check_error",
)
DOWNLINK_HEADINGS = ("radiated", "silent", "stale", "downlink_check_error")


def block_row(block: Block, aps: Sequence[str]) -> Row:
    """Return a block's row of blocks.csv, given the names of all APs."""
    row = (
        block.number,
        block.epoch,
        round(block.sent_s, 6),
        round(block.settled_s, 6),
        block.status,
        len(block.contributors),
        _absent(aps, block.contributors),
        None if block.se is None else float(block.se.mean()),
        block.error,
    )
    downlink = block.downlink
    if downlink is None:
        return row
    return (
        *row,
        len(downlink.radiated),
        _absent(aps, downlink.radiated),
        int(downlink.stale),
        downlink.error,
    )


def _absent(aps: Sequence[str], present: Iterable[str]) -> str | None:
    """Return the names of the APs that are not `present`, or None if none is."""
    names = set(present)
    return " ".join(ap for ap in aps if ap not in names) if names else None


def launch_csv_files(report: RunRecord) -> dict[str, bytes]:
    """Return a launch's tables as CSV files, with a column for each key of the records."""
    tables = report_tables(report)
    tables["links"] = map(_link_columns, tables["links"])
    tables["ues"] = map(_ue_columns, tables["ues"])
    files = {f"{name}.csv": csv_bytes(tables[name]) for name in LAUNCH_TABLES if name in tables}
    if not report.events:
        files["events.csv"] = _encoded([field.name for field in fields(Event)], [])
    return files


def _link_columns(link: object) -> dict[str, Any]:
    """Return a link's row. The keys that later releases added come last, so that no column moves."""
    row = flattened(link)
    return {key: row[key] for key in sorted(row, key=lambda key: key.startswith(("block_", "direction")))}


def _ue_columns(ue: dict[str, Any]) -> dict[str, Any]:
    """Return a UE's row, with a column for each coordinate of its position."""
    position = dict(zip_longest(("x_m", "y_m", "z_m"), ue["position_m"]))
    return {"ue": ue["name"], **position, **{key: ue[key] for key in ue if key not in ("name", "position_m")}}
