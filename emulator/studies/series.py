"""Several stripes, one after another."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from emulator.errors import RunError
from emulator.harness.blocking import run_to_end
from emulator.harness.observer import Observer
from emulator.plan.plan import Plan
from emulator.report.files.output_folder import Content, OutputFolder
from emulator.report.records import Report

Observe = Callable[[Plan, str], Observer]


@dataclass
class RunSeries:
    """A run that failed keeps its place in `reports`. `folder` is where the study wrote its files."""

    planned: int
    reports: list[Report] = field(default_factory=list)
    failures: list[RunError] = field(default_factory=list)
    folder: Path | None = None
    unwritten: RunError | None = None

    @property
    def finished(self) -> int:
        return sum(report.status == "finished" for report in self.reports)

    @property
    def status(self) -> str:
        return "failed" if self.failures else "interrupted" if self.finished < self.planned else "finished"

    def require_success(self) -> None:
        if errors := [*self.failures, *filter(None, [self.unwritten])]:
            raise RunError("\n".join(map(str, errors)), errors[0].report)

    def write(self, claim: OutputFolder, files: Mapping[str, Content]) -> None:
        """A failure is kept for later, so that the results can still be shown."""
        self.folder = claim.folder
        try:
            claim.write(files)
        except RunError as error:
            self.unwritten = RunError(str(error), self.reports[-1])


def run_series(
    plans: Mapping[str, Plan], observe: Observe, stopping: threading.Event, *, past_failures: bool
) -> RunSeries:
    """Run plans by their names. An interrupt ends the series, and so does a stripe that cannot start.

    If that leaves no report at all, the error is raised.
    """
    runs = RunSeries(len(plans))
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
