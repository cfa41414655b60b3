"""Latency over a range of L and τu, pipelined and store-and-forward."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product

from emulator.errors import RunError
from emulator.plan.plan import Plan, make_plan
from emulator.report.charts.latency_chart import latency_chart
from emulator.report.files.output_folder import OutputFolder
from emulator.report.files.tables import csv_bytes
from emulator.report.latency import LatencyRow, latency_json, point
from emulator.scenario.scenario import build_scenario
from emulator.settings import Settings, validated
from emulator.studies.series import Observe, RunSeries, run_series

_FILES = ("latency.png", "latency.pdf", "latency.csv", "latency.json")


def run_latency(
    plans: Mapping[str, Plan], out: str, overwrite: bool, observe: Observe, stopping: threading.Event
) -> tuple[RunSeries, list[LatencyRow]]:
    from emulator.report.charts.printing import pictures

    with closing(OutputFolder(out, _FILES, overwrite)) as claim:
        series = run_series(plans, observe, stopping, past_failures=False)
        points = [point(report) for report in series.reports if report.status == "finished"]
        if not points:
            series.require_success()
            raise RunError("interrupted before the first point")
        files = {
            "latency.json": latency_json(points, series.status).encode(),
            "latency.csv": csv_bytes(points),
        }
        series.write(claim, {**files, **pictures({"latency": latency_chart(points)})})
    return series, points


def latency_plans(settings: Settings, aps: Sequence[int], tau_us: Sequence[int]) -> dict[str, Plan]:
    tau_p = build_scenario(validated(replace(settings, tau_c=10**6))).tau_p
    return {
        f"L={L}, τu={tau_u}, {'store and forward' if stored else 'pipelined'}": make_plan(
            replace(settings, aps=L, tau_c=tau_p + tau_u, store_and_forward=stored, blocks=1, faults=())
        )
        for stored, tau_u, L in product((False, True), sorted(set(tau_us)), sorted(set(aps)))
    }
