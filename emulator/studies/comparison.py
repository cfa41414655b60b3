"""Several receivers on the same channels and symbols."""

import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from emulator.errors import InputError
from emulator.figures.wire_charts import wire_charts
from emulator.planning.plan import make_plan
from emulator.planning.world import World
from emulator.reports.comparison import comparison_json, row
from emulator.settings import Settings
from emulator.storage.claim import Claim
from emulator.storage.tables import csv_bytes
from emulator.studies.series import Observe, Runs, run_series

_FILES = ("sinr.png", "sinr.pdf", "ber.png", "ber.pdf", "compare.csv", "compare.json")


def run_comparison(
    algos: Sequence[str],
    wires: Sequence[str],
    settings: Settings,
    world: World,
    observe: Observe,
    stopping: threading.Event,
) -> Runs:
    """Each receiver with each number format. All are validated before the first starts."""
    if twice := [name for names in (algos, wires) for name in names if list(names).count(name) > 1]:
        raise InputError(f"{twice[0]} is listed twice")
    if settings.save_signals:
        raise InputError("compare saves no signals; launch each receiver with the same --seed for that")
    plans = [
        make_plan(replace(settings, algo=algo, wire=wire, out=None), world)
        for algo in algos
        for wire in wires
    ]
    if not plans[0].blocks:
        raise InputError("compare needs a fixed number of blocks, not --blocks 0")
    if settings.out is None:
        return run_series(plans, observe, stopping)
    with closing(Claim(settings.out, _FILES, settings.overwrite)) as claim:
        series = run_series(plans, observe, stopping)
        rows = list(map(row, series.reports))
        files = {"compare.csv": csv_bytes(rows), "compare.json": comparison_json(series.reports).encode()}
        if len(wires) > 1:
            from emulator.figures.printing import pictures

            files |= pictures(wire_charts(rows, series.reports[0].config.bandwidth_mhz))
        claim.write(files)
    return replace(series, folder=claim.folder)
