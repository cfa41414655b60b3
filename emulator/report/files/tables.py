"""The report as CSV files, one for each kind of row."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, fields
from itertools import zip_longest
from pathlib import Path
from typing import Any, TextIO

from emulator.measure.events import Block, Event
from emulator.report.charts.chart import Chart
from emulator.report.records import LinkReport, RunRecord, UeReport, optional_tables, stage_rows
from emulator.report.result import flattened

REPORT_TABLES = ("links.csv", "ues.csv", "stages.csv", "events.csv")
OPTIONAL_TABLES = (
    "downlink_ues.csv",
    "downlink_aps.csv",
    "downlink_links.csv",
    "timing_links.csv",
    "timing_nodes.csv",
    "within_block.csv",
)

Row = Iterable[object]


class CsvWriter:
    def __init__(self, file: TextIO, headings: Row) -> None:
        self._writer = csv.writer(file)
        self.write(headings)

    def write(self, row: Row) -> None:
        # A spreadsheet would run text that begins like a formula; an apostrophe keeps it text.
        self._writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
            for cell in row
        )


def write_csv(path: Path, headings: Row, rows: Iterable[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = CsvWriter(file, headings)
        for row in rows:
            writer.write(row)


def csv_bytes(records: Sequence[Any]) -> bytes:
    """A table with a column for each key of these records or dicts."""
    rows = list(map(flattened, records))
    headings = list({key: None for row in rows for key in row})
    return _encoded(headings, ([row.get(key) for key in headings] for row in rows))


def chart_csv(chart: Chart) -> bytes:
    """The points of a chart's named series. A band gives the interval of the series that follows it."""
    rows = []
    for before, series in zip([None, *chart.series], chart.series, strict=False):
        band = before if before is not None and before.kind == "band" else None
        for at, point in enumerate(zip(series.x, series.y, strict=True) if series.name else ()):
            rows.append([series.name, *point, *((band.low[at], band.y[at]) if band else (None, None))])
    return _encoded(["series", chart.x.title, chart.y.title, "low", "high"], rows)


def _encoded(headings: Row, rows: Iterable[Row]) -> bytes:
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
    present = set(block.contributors)
    missing = " ".join(ap for ap in aps if ap not in present) if present else None
    mean_se = None if block.se is None else float(block.se.mean())
    row = (
        block.number,
        block.epoch,
        round(block.sent_s, 6),
        round(block.settled_s, 6),
        block.status,
        len(present),
        missing,
        mean_se,
        block.error,
    )
    if (downlink := block.downlink) is None:
        return row
    radiated = set(downlink.radiated)
    silent = " ".join(ap for ap in aps if ap not in radiated) if radiated else None
    return (*row, len(radiated), silent, int(downlink.stale), downlink.error)


def report_tables(report: RunRecord) -> dict[str, bytes]:
    """A column for each key of the records. New keys come last, so that no column moves."""

    def link(record: LinkReport) -> dict[str, object]:
        row = flattened(record)
        return {key: row[key] for key in sorted(row, key=lambda key: key.startswith(("block_", "direction")))}

    def ue(record: UeReport) -> dict[str, object]:
        row = asdict(record)
        place = zip_longest(("x_m", "y_m", "z_m"), row.pop("position_m"))
        return {"ue": row.pop("name"), **dict(place), **row}

    events = _encoded([field.name for field in fields(Event)], map(astuple, report.events))
    tables = (
        csv_bytes([*rows]) for rows in (map(link, report.links), map(ue, report.ues), stage_rows(report))
    )
    optional = {f"{name}.csv": csv_bytes(rows) for name, rows in optional_tables(report).items()}
    return dict(zip(REPORT_TABLES, (*tables, events), strict=True)) | optional
