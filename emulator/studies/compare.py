"""Several receivers on the same channels and symbols."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product

from emulator.errors import InputError
from emulator.plan.plan import Plan, make_plan
from emulator.report.charts.wire_charts import wire_charts
from emulator.report.comparison import comparison_json, row
from emulator.report.files.output_folder import Content, OutputFolder
from emulator.report.files.tables import csv_bytes
from emulator.scenario.world import World
from emulator.settings import Settings
from emulator.spelling import canonical_algo, canonical_wire
from emulator.studies.series import Observe, RunSeries, run_series

_FILES = ("sinr.png", "sinr.pdf", "ber.png", "ber.pdf", "compare.csv", "compare.json")


def comparison_plans(
    algos: Sequence[str], wires: Sequence[str], settings: Settings, world: World
) -> dict[str, Plan]:
    """Each receiver with each number format, by a name for the run."""
    algos, wires = [*map(canonical_algo, algos)], [*map(canonical_wire, wires)]
    if twice := [name for names in (algos, wires) for name in names if list(names).count(name) > 1]:
        raise InputError(f"{twice[0]} is listed twice")
    if settings.save_signals:
        raise InputError("compare saves no signals; launch each receiver with the same --seed for that")
    plans = {}
    for algo, wire in product(algos, wires):
        plan = make_plan(replace(settings, algo=algo, wire=wire, out=None), world)
        if not plan.blocks:
            raise InputError("compare needs a fixed number of blocks, not --blocks 0")
        plans[f"{algo} at {wire}" if len(wires) > 1 else algo] = plan
    return plans


def run_comparison(
    plans: Mapping[str, Plan], settings: Settings, observe: Observe, stopping: threading.Event
) -> RunSeries:
    if settings.out is None:
        return run_series(plans, observe, stopping, past_failures=True)
    with closing(OutputFolder(settings.out, _FILES, settings.overwrite)) as claim:
        series = run_series(plans, observe, stopping, past_failures=True)
        rows = list(map(row, series.reports))
        files: dict[str, Content] = {
            "compare.json": comparison_json(series.reports, series.status).encode(),
            "compare.csv": csv_bytes(rows),
        }
        if len({plan.settings.wire for plan in plans.values()}) > 1:
            from emulator.report.charts.printing import pictures

            files |= pictures(wire_charts(rows, series.reports[0].config.bandwidth_mhz))
        series.write(claim, files)
    return series
