"""Latency over a range of L and τu, pipelined and store-and-forward."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated

from pydantic import Field

from emulator import spelling
from emulator.errors import RunError
from emulator.harness.blocking import stop_on_interrupt
from emulator.plan.plan import make_plan
from emulator.report.files.output_folder import Content, claimed
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import csv_bytes
from emulator.report.latency import Latencies, latency_chart, latency_row
from emulator.scenario.world import World
from emulator.settings import Settings
from emulator.studies.progress import progress
from emulator.studies.series import run_series
from emulator.validation import checked, validated

USUAL_APS, USUAL_TAU_U = (2, 8, 16, 24), (10, 50, 200)

_FILES = ("latency.png", "latency.pdf", "latency.csv", "latency.json")
_Sizes = Annotated[list[Annotated[int, Field(ge=1, le=10**6)]], Field(min_length=1)]


def latency(
    settings: Settings | None = None, aps: Sequence[int] | None = None, tau_u: Sequence[int] | None = None
) -> Latencies:
    """Measure the latency of real stripes, for each number of `aps` and of data symbols `tau_u` in a block.

    Each is run pipelined and, as the control, store-and-forward. `settings.out` gets latency.json,
    latency.csv and a plot. Raises as `launch` does.
    """
    settings = validated(settings)
    scenario = World(replace(settings, tau_c=10**6)).scenario
    if aps is None:
        fixed = any(value is not None for value in (settings.aps, settings.channels, settings.ap_positions))
        aps = [scenario.aps] if fixed else USUAL_APS
    lengths, sizes = (
        sorted(set(checked(name, spelling.listed(values), _Sizes)))
        for name, values in (("aps", aps), ("tau_u", USUAL_TAU_U if tau_u is None else tau_u))
    )
    one_block = replace(settings, blocks=1, faults=(), chaos=None, probe=True, out=None)
    plans = {
        f"L={L}, τu={size}, {'store and forward' if stored else 'pipelined'}": make_plan(
            replace(one_block, aps=L, tau_c=scenario.tau_p + size, store_and_forward=stored)
        )
        for stored, size, L in product((False, True), sizes, lengths)
    }
    plans = {name: plan for name, plan in plans.items() if plan.pipelined or plan.settings.store_and_forward}
    with (
        progress() as shown,
        stop_on_interrupt() as stopping,
        claimed(settings.out, _FILES, settings.overwrite) as output,
    ):
        series = run_series(plans, shown.follow, stopping, past_failures=False)
        if not (
            rows := tuple(latency_row(report) for report in series.reports if report.status == "finished")
        ):
            raise series.failures[0] if series.failures else RunError("interrupted before the first point")
        warnings = dict.fromkeys(warning for report in series.reports for warning in report.warnings)
        result = Latencies(series.status, rows, tuple(warnings))
        return series.deliver(result, output, lambda: _files(result), shown)


def _files(result: Latencies) -> dict[str, Content]:
    chart = pictures({"latency": latency_chart(result.results)})
    return {"latency.json": result.to_json().encode(), "latency.csv": csv_bytes(result.results), **chart}
