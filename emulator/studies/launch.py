"""Stripes that run to their end while the caller waits."""

from collections.abc import Sequence

from emulator.errors import InputError
from emulator.harness.blocking import run_to_end, stop_on_interrupt
from emulator.harness.observer import Observer
from emulator.plan.plan import make_plan
from emulator.report.records import Report
from emulator.scenario.world import World
from emulator.settings import Settings, validated
from emulator.studies.compare import comparison_plans, run_comparison


def launch(settings: Settings | None = None) -> Report:
    """Run a stripe over real processes, and return its report when all of them have ended.

    This blocks, but needs no event loop and leaves a running one alone. Ctrl-C returns the report of
    the blocks done so far, with `status` "interrupted".

    Raises InputError for impossible settings, before any process starts, and RunError if a node
    fails or the check does.
    """
    plan = make_plan(Settings() if settings is None else settings)
    with stop_on_interrupt() as stopping:
        return run_to_end(plan, Observer(), stopping)


def compare(
    algos: Sequence[str], settings: Settings | None = None, wires: Sequence[str] | None = None
) -> list[Report]:
    """Launch each receiver in turn with the same settings and seed, and return their reports in order.

    With `wires`, each receiver runs with each of these number formats, and `settings.out` also gets plots.
    All are validated before the first starts. `settings.out` gets compare.json and compare.csv.
    After Ctrl-C the list ends with the interrupted run. Raises as `launch` does.
    """
    settings = validated(Settings() if settings is None else settings)
    if isinstance(algos, str) or not algos or not all(isinstance(algo, str) for algo in algos):
        raise InputError("name the receivers to compare in a list, such as ['oslp', 'smr']")
    wires = [wires] if isinstance(wires, str) else wires or [settings.wire]
    plans = comparison_plans(algos, wires, settings, World(settings))
    with stop_on_interrupt() as stopping:
        series = run_comparison(plans, settings, lambda *_: Observer(), stopping)
    series.require_success()
    return series.reports
