"""Several stripes, one after another."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emulator.errors import RunError
from emulator.harness.blocking import run_to_end
from emulator.harness.observer import Observer
from emulator.planning.plan import Plan
from emulator.reports.records import Report

Observe = Callable[[Plan], Observer]


@dataclass
class Runs:
    """A run that failed keeps its place in `reports`. `folder` is where the study wrote its files."""

    reports: list[Report] = field(default_factory=list)
    failures: list[RunError] = field(default_factory=list)
    folder: Path | None = None

    def require_success(self) -> None:
        if self.failures:
            raise RunError("\n".join(map(str, self.failures)), self.failures[0].report)


def run_series(plans: Sequence[Plan], observe: Observe, stopping: threading.Event) -> Runs:
    """An interrupt ends the series, and so does a stripe that cannot even start. If the first, it raises."""
    series = Runs()
    for plan in plans:
        try:
            series.reports.append(run_to_end(plan, observe(plan), stopping))
        except RunError as error:
            if error.report is None and not series.reports:
                raise
            if error.report is not None or not stopping.is_set():
                series.failures.append(RunError(f"{plan.algo}: {error}", error.report))
            if error.report is None:
                break
            series.reports.append(error.report)
        if stopping.is_set():
            break
    return series
