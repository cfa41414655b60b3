"""Several runs side by side."""

import json
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from emulator.reports.records import Report
from emulator.reports.summary import scenario_line
from emulator.reports.tables import csv_bytes
from emulator.reports.text import columns, count, figure, mean, plural, printable

FORMAT_VERSION = 1
COMPARISON_FILES = ("compare.csv", "compare.json")


@dataclass(frozen=True)
class Row:
    """SE and MSE over the UEs, and the busiest link's real symbols for one block."""

    algo: str
    status: str
    blocks: int
    se_mean: float | None
    se_median: float | None
    se_min: float | None
    mse: float | None
    mse_measured: float | None
    symbols: float | None
    gbit_per_s: float | None
    counted_slots: int | None
    check_passed: bool | None


def row(report: Report) -> Row:
    se, link = [ue.se for ue in report.ues if ue.se is not None], report.fronthaul
    return Row(
        report.config.algo,
        report.status,
        report.blocks.complete + report.blocks.degraded,
        mean(se),
        statistics.median(se) if se else None,
        min(se, default=None),
        mean(ue.mse for ue in report.ues),
        mean(ue.mse_measured for ue in report.ues),
        link.symbols if link else None,
        link.gbit_per_s if link else None,
        report.latency.counted_slots,
        report.check.passed,
    )


def comparison_json(reports: Sequence[Report]) -> str:
    document = {
        "format_version": FORMAT_VERSION,
        "results": [asdict(row(report)) for report in reports],
        "reports": [asdict(report) for report in reports],
    }
    return json.dumps(document, indent=2, allow_nan=False)


def comparison_table(reports: Sequence[Report]) -> str:
    cells = [
        ["", "mean SE", "worst SE", "mean MSE", "busiest link", "latency", ""],
        ["receiver", "bit/s/Hz", "bit/s/Hz", "W", "symbols/block", "slots", "check"],
    ]
    for r in map(row, reports):
        verdict = {True: "passed", False: "FAILED", None: "–"}[r.check_passed]
        name = (
            r.algo if r.status == "finished" else f"{r.algo} ({r.status} after {plural(r.blocks, 'block')})"
        )
        cells.append(
            [
                name,
                figure(r.se_mean, ".2f"),
                figure(r.se_min, ".2f"),
                figure(r.mse, ".2e"),
                count(r.symbols),
                count(r.counted_slots),
                verdict,
            ]
        )
    config = reports[0].config
    return printable(
        "\n".join([f"{scenario_line(config)}, {plural(config.blocks, 'block')}", "", *columns(cells)])
    )


def comparison_files(reports: Sequence[Report]) -> dict[str, bytes]:
    return {
        "compare.csv": csv_bytes(list(map(row, reports))),
        "compare.json": comparison_json(reports).encode(),
    }
