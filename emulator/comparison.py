"""Several receivers on the same channels and symbols."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from emulator.blocking import run_to_end, stop_on_interrupt
from emulator.errors import InputError, RunError
from emulator.harness.run import Observer
from emulator.plan import Plan, make_plan
from emulator.reports.claim import Claim
from emulator.reports.comparison import COMPARISON_FILES, comparison_files
from emulator.reports.records import Report
from emulator.settings import Settings, validated


def compare(algos: Sequence[str], settings: Settings | None = None) -> list[Report]:
    """Launch each receiver in turn with the same settings and seed, and return their reports in order.

    All are validated before the first starts. `settings.out` gets compare.json and compare.csv.
    After Ctrl-C the list ends with the interrupted run. Raises as `launch` does.
    """
    reports = run_each(algos, Settings() if settings is None else settings, lambda plan: Observer())
    for report in reports:
        if report.error is not None:
            raise RunError(f"{report.config.algo}: {report.error}", report)
    return reports


def run_each(algos: Sequence[str], settings: Settings, observe: Callable[[Plan], Observer]) -> list[Report]:
    """As `compare`, but a run that fails keeps its place, with its error in its report."""
    settings = validated(settings)
    if isinstance(algos, str) or not algos:
        raise InputError("name the receivers to compare in a list, such as ['oslp', 'smr']")
    if twice := [algo for algo in algos if list(algos).count(algo) > 1]:
        raise InputError(f"{twice[0]} is listed twice")
    if settings.save_signals:
        raise InputError("compare saves no signals; launch each receiver with the same --seed for that")
    plans = [make_plan(replace(settings, algo=algo, out=None)) for algo in algos]
    if not plans[0].blocks:
        raise InputError("compare needs a fixed number of blocks, not --blocks 0")
    reports = []
    with ExitStack() as resources:
        claim = None
        if settings.out is not None:
            claim = resources.enter_context(
                closing(Claim(settings.out, COMPARISON_FILES, settings.overwrite))
            )
        with stop_on_interrupt() as stopping:
            for plan in plans:
                try:
                    reports.append(run_to_end(plan, observe(plan), stopping))
                except RunError as error:
                    if error.report is not None:
                        reports.append(error.report)
                    elif not (reports and stopping.is_set()):
                        raise
                if stopping.is_set():
                    break
        if claim is not None:
            claim.write(comparison_files(reports))
    return reports
