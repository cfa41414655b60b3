"""Several receivers on the same channels and symbols."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from emulator.blocking import run_to_end, stop_on_interrupt
from emulator.errors import InputError, RunError
from emulator.figures.wire_charts import wire_charts
from emulator.harness.run import Observer
from emulator.plan import Plan, make_plan
from emulator.reports.claim import Claim
from emulator.reports.comparison import comparison_files, row
from emulator.reports.records import Report
from emulator.settings import Settings, validated

_FILES = ("sinr.png", "sinr.pdf", "ber.png", "ber.pdf", "compare.csv", "compare.json")


def compare(
    algos: Sequence[str], settings: Settings | None = None, wires: Sequence[str] | None = None
) -> list[Report]:
    """Launch each receiver in turn with the same settings and seed, and return their reports in order.

    With `wires`, each receiver runs with each of these number formats, and `settings.out` also gets plots.
    All are validated before the first starts. `settings.out` gets compare.json and compare.csv.
    After Ctrl-C the list ends with the interrupted run. Raises as `launch` does.
    """
    settings = validated(Settings() if settings is None else settings)
    reports, unstarted = run_each(
        algos,
        [wires] if isinstance(wires, str) else wires or [settings.wire],
        settings,
        lambda plan: Observer(),
    )
    for report in reports:
        if report.error is not None:
            raise RunError(f"{report.config.algo}: {report.error}", report)
    if unstarted is not None:
        raise unstarted
    return reports


def run_each(
    algos: Sequence[str], wires: Sequence[str], settings: Settings, observe: Callable[[Plan], Observer]
) -> tuple[list[Report], RunError | None]:
    """As `compare`, but a run that fails keeps its place, with its error in its report.

    One that cannot even start ends the list, and its error is returned beside it.
    """
    settings = validated(settings)
    if isinstance(algos, str) or not algos:
        raise InputError("name the receivers to compare in a list, such as ['oslp', 'smr']")
    if twice := [name for names in (algos, wires) for name in names if list(names).count(name) > 1]:
        raise InputError(f"{twice[0]} is listed twice")
    if settings.save_signals:
        raise InputError("compare saves no signals; launch each receiver with the same --seed for that")
    # Each plan is made twice and not kept, since it may hold a large channel file.
    runs = [replace(settings, algo=algo, wire=wire, out=None) for algo in algos for wire in wires]
    for run in runs:
        if not make_plan(run).blocks:
            raise InputError("compare needs a fixed number of blocks, not --blocks 0")
    reports: list[Report] = []
    unstarted = None
    with ExitStack() as resources:
        claim = None
        if settings.out is not None:
            claim = resources.enter_context(closing(Claim(settings.out, _FILES, settings.overwrite)))
        with stop_on_interrupt() as stopping:
            for plan in map(make_plan, runs):
                try:
                    reports.append(run_to_end(plan, observer := observe(plan), stopping))
                except RunError as error:
                    if error.report is not None:
                        reports.append(error.report)
                    elif not reports:
                        raise
                    elif not stopping.is_set():
                        unstarted = RunError(f"{plan.algo}: {error}")
                        break
                if stopping.is_set():
                    break
        if claim is not None:
            files = comparison_files(reports)
            if len(wires) > 1:
                from emulator.figures.printing import pictures

                files |= pictures(wire_charts(list(map(row, reports)), reports[0].config.bandwidth_mhz))
            claim.write(files)
            observer.say(f"Wrote {claim.folder}")
    return reports, unstarted
