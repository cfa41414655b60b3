"""The report as CSV files, one for each kind of row."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any, TextIO

from emulator.measure.events import Block, Event
from emulator.report.charts.chart import Chart
from emulator.report.records import Irregular, Report

REPORT_TABLES = ("links.csv", "ues.csv", "stages.csv", "events.csv")

Row = Sequence[object]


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
    """A table with a column for each field of these dataclasses."""
    return _encoded([field.name for field in fields(records[0])], map(astuple, records))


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


def block_row(block: Block, aps: Sequence[str]) -> Row:
    present = set(block.contributors)
    missing = " ".join(ap for ap in aps if ap not in present) if present else None
    mean_se = None if block.se is None else float(block.se.mean())
    return (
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


def report_tables(report: Report) -> dict[str, bytes]:
    totals = ("src", "dst", "blocks", "data_symbols", "side_symbols", "bytes", "messages", "clipped")
    table = ("table_data_symbols", "table_side_symbols", "centralized_symbols")
    means = ("block_data_symbols", "block_side_symbols")
    links = _encoded(
        (*totals, *table, *(field.name for field in fields(Irregular)), *means),
        (
            [
                *(getattr(link, key) for key in totals + table),
                *astuple(link.irregular),
                *(getattr(link, key) for key in means),
            ]
            for link in report.links
        ),
    )
    figures = [key for key in asdict(report.ues[0]) if key not in ("name", "position_m")]
    ues = _encoded(
        ("ue", "x_m", "y_m", "z_m", *figures),
        (
            [ue.name, *(ue.position_m or [None] * 3), *(getattr(ue, key) for key in figures)]
            for ue in report.ues
        ),
    )
    stages = _encoded(("ap", "stripe", "ue", "blocks", "se", "sinr_db", "mse"), _stage_rows(report))
    events = _encoded([field.name for field in fields(Event)], map(astuple, report.events))
    return dict(zip(REPORT_TABLES, (links, ues, stages, events), strict=True))


def _stage_rows(report: Report) -> Iterator[Row]:
    stripes = {node.name: node.stripe for node in report.nodes}
    for stage in report.stages:
        for k, ue in enumerate(report.ues):
            yield (
                stage.ap,
                stripes[stage.ap],
                ue.name,
                stage.blocks,
                stage.se[k],
                stage.sinr_db[k],
                stage.mse[k],
            )
