"""Latency over a range of L and τu, pipelined and store-and-forward."""

import json
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from itertools import product

from emulator.errors import RunError
from emulator.figures.chart import GREY, Axis, Chart, Series, style
from emulator.planning.plan import Plan, make_plan
from emulator.reports.records import Report
from emulator.reports.text import columns, count, figure
from emulator.scenario.scenario import build_scenario
from emulator.settings import Settings, validated
from emulator.storage.claim import Claim
from emulator.storage.tables import csv_bytes
from emulator.studies.series import Observe, Runs, run_series

FORMAT_VERSION = 1

_FILES = ("latency.png", "latency.pdf", "latency.csv", "latency.json")


@dataclass(frozen=True)
class Point:
    """`model_slots` is τu + depth − 1, or τu·depth for store-and-forward."""

    aps: int
    depth: int
    tau_u: int
    store_and_forward: bool
    model_slots: int
    counted_slots: int | None
    wall_slots: float | None


def run_latency(
    plans: Sequence[Plan], out: str, overwrite: bool, observe: Observe, stopping: threading.Event
) -> tuple[Runs, list[Point]]:
    from emulator.figures.printing import pictures

    with closing(Claim(out, _FILES, overwrite)) as claim:
        series = run_series(plans, observe, stopping)
        if stopping.is_set():
            series.failures.clear()  # an interrupted probe is no failure, and the points so far stand
        points = [_point(report) for report in series.reports if report.status == "finished"]
        if not points:
            series.require_success()
            raise RunError("interrupted before the first point")
        files = {"latency.json": latency_json(points).encode(), "latency.csv": csv_bytes(points)}
        claim.write(files | pictures({"latency": latency_chart(points)}))
    return replace(series, folder=claim.folder), points


def latency_json(points: Sequence[Point]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, "results": list(map(asdict, points))}, indent=2)


def latency_plans(settings: Settings, aps: Sequence[int], tau_us: Sequence[int]) -> list[Plan]:
    tau_p = build_scenario(validated(replace(settings, tau_c=10**6))).tau_p
    return [
        make_plan(
            replace(settings, aps=L, tau_c=tau_p + tau_u, store_and_forward=stored, blocks=1, faults=())
        )
        for stored, tau_u, L in product((False, True), sorted(set(tau_us)), sorted(set(aps)))
    ]


def _point(report: Report) -> Point:
    config, latency = report.config, report.latency
    tau_u = config.tau_c - config.tau_p
    model = tau_u * latency.depth if config.store_and_forward else latency.model_slots
    return Point(
        config.aps,
        latency.depth,
        tau_u,
        config.store_and_forward,
        model,
        latency.counted_slots,
        latency.wall_slots,
    )


def latency_table(points: Sequence[Point]) -> str:
    rows = [
        [
            "store and forward" if p.store_and_forward else "pipelined",
            *map(count, (p.aps, p.tau_u, p.model_slots, p.counted_slots)),
            figure(p.wall_slots, ",.1f"),
        ]
        for p in points
    ]
    return "\n".join(columns([["slots", "L", "τu", "model", "counted", "by the clock"], *rows]))


def latency_chart(points: Sequence[Point]) -> Chart:
    depths = range(min(p.depth for p in points), max(p.depth for p in points) + 1)
    lines, marks = [], []
    for number, tau_u in enumerate(sorted({p.tau_u for p in points})):
        colour, _, marker = style(number)
        own = [p for p in points if p.tau_u == tau_u]
        lines.append(Series("line", "", depths, [tau_u + depth - 1 for depth in depths], colour, 1.5))
        lines.append(
            Series("line", "", depths, [tau_u * depth for depth in depths], colour, 1.5, dash="dash")
        )
        marks.append(
            Series(
                "points",
                f"counted, τu = {tau_u}",
                [p.depth for p in own],
                [p.counted_slots for p in own],
                colour,
                8,
                marker,
            )
        )
    if any(p.wall_slots for p in points):
        marks.append(
            Series(
                "points",
                "by the clock",
                [p.depth for p in points],
                [p.wall_slots for p in points],
                GREY,
                14,
                "ring",
            )
        )
    key = [
        Series("line", "pipelined: τu + L − 1", [], [], GREY, 1.5),
        Series("line", "store and forward: τu·L", [], [], GREY, 1.5, dash="dash"),
    ]
    x = Axis("L, the APs on the longest path", ticks={p.depth: str(p.depth) for p in points})
    return Chart(
        "Measured latency over the model's lines",
        x,
        Axis("latency (slots)", log=True),
        [*lines, *marks, *key],
    )
