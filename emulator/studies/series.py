"""Several stripes, one after another."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from emulator.harness.blocking import run_to_end
from emulator.harness.observer import Observer
from emulator.plan.plan import Plan
from emulator.report.files.output_folder import Content, OutputFolder
from emulator.report.report import Report
from emulator.report.result import Result
from emulator.studies.progress import Progress
from emulator.wording.errors import RunError

R = TypeVar("R", bound=Result)
Observe = Callable[[Plan, str], Observer]


@dataclass
class RunSeries:
    """The reports of the runs of a study so far. A run that failed keeps its place among them."""

    planned: int
    reports: list[Report] = field(default_factory=list)
    failures: list[RunError] = field(default_factory=list)

    @property
    def finished(self) -> int:
        """How many runs finished."""
        return sum(report.status == "finished" for report in self.reports)

    @property
    def status(self) -> str:
        """That of the whole series: finished, interrupted or failed."""
        if self.failures:
            return "failed"
        return "interrupted" if self.finished < self.planned else "finished"

    def deliver(
        self,
        result: R,
        output: OutputFolder | None,
        files: Callable[[], Mapping[str, Content]],
        shown: Progress,
    ) -> R:
        """Write a study's files and return its result, or raise with that if any run failed."""
        if self.status == "interrupted":
            shown.conclude([f"interrupted after {self.finished} of {self.planned} runs"])
        try:
            deliver(result, output, files, shown)
        except RunError as error:
            self.failures.append(RunError(str(error), self.reports[-1]))
        if self.failures:
            raise RunError("\n".join(map(str, self.failures)), self.failures[0].report, result)
        return result


def deliver(
    result: R, output: OutputFolder | None, files: Callable[[], Mapping[str, Content]], shown: Progress
) -> R:
    """Show a result's warnings, write its files and return it.

    A failure to write still carries the result.
    """
    shown.conclude(result.warnings)
    if output is not None:
        try:
            output.write(files())
        except RunError as error:
            raise RunError(str(error), result=result) from None
        shown.say(f"Wrote {output.folder}")
    return result


def run_series(
    plans: Mapping[str, Plan],
    observe: Observe,
    stopping: threading.Event,
    *,
    past_failures: bool,
    after: RunSeries | None = None,
) -> RunSeries:
    """Run plans by their names. An interrupt ends the series, and so does a stripe that cannot start.

    If that leaves no report at all, the error is raised. `after` is a series that these continue.
    """
    runs = after or RunSeries(0)
    runs.planned += len(plans)
    for name, plan in plans.items():
        try:
            runs.reports.append(run_to_end(plan, observe(plan, name), stopping))
        except RunError as error:
            report = error.report
            cut_short = stopping.is_set() and not (report and report.blocks.sent)
            if not runs.reports and (report is None or cut_short):
                raise
            if not cut_short:
                runs.failures.append(RunError(f"{name}: {error}", report))
                runs.reports += filter(None, [report])
            if report is None or not past_failures:
                break
        if stopping.is_set():
            break
    return runs
