"""One stripe, run to its end while the caller waits."""

from emulator.harness.blocking import run_to_end, stop_on_interrupt
from emulator.inputs.settings import Settings
from emulator.plan.plan import make_plan
from emulator.report.report import Report
from emulator.studies.progress import progress


def launch(settings: Settings | None = None) -> Report:
    """Run a stripe over real processes, and return its report when all of them have ended.

    This blocks, but needs no event loop and leaves a running one alone. Ctrl-C returns the report of
    the blocks done so far, with `status` "interrupted".

    With `settings.in_process` the nodes take turns in the calling thread instead, and give the same figures.

    Raises InputError for impossible settings, before any process starts, and RunError if a node
    fails or the check does.
    """
    plan = make_plan(settings)
    with progress() as shown, stop_on_interrupt() as stopping:
        report = run_to_end(plan, shown.follow(plan), stopping)
        shown.conclude(report.warnings)
    return report
