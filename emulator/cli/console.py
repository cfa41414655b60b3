"""What a run shows on standard error while it goes: a progress bar on a terminal, and its events."""

import atexit
import math
import shlex
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout

import click
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from emulator.cli.output import show
from emulator.harness.blocking import stop_signals
from emulator.harness.observer import Observer
from emulator.measure.events import Block, Event
from emulator.plan.plan import Plan
from emulator.report.records import Report
from emulator.report.summary import status_line
from emulator.report.view import View
from emulator.studies.series import RunSeries
from emulator.text import printable

_LOG_EVERY_S = 5
_SAID: set[str] = set()  # each warning is shown once
_PHASES = {"starting": "starting the nodes", "probing": "latency probe", "streaming": "blocks"}


class Display(Observer):
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._task = progress.add_task("", total=None)
        self._label = ""
        self._blocks: int | None = None
        self._log_at_s = math.inf
        self._reminded_s = 0.0
        self.result: tuple[str, bool] | None = None

    def follow(self, plan: Plan, label: str | None = None) -> Observer:
        if plan.settings.chaos is not None and not self._label:
            flags = " ".join(f"--fault {shlex.quote(str(fault))}" for fault in plan.faults)
            self.say(f"--chaos {plan.settings.chaos} replays as: {flags}")
        if not self._label:
            self.remark(plan.understood, plan.warnings)
        self._label, self._blocks = printable(label or plan.algo), plan.blocks or None
        if not sys.stderr.isatty() and (plan.blocks == 0 or plan.listen is not None):
            self._log_at_s = 0.0
        return self

    def remark(self, understood: Sequence[str], warnings: Sequence[str]) -> None:
        for at, line in enumerate(understood):
            self.say(f"  {line}" if at else line)
        for warning in warnings:
            self.say(f"Warning: {warning}")
        _SAID.update(warnings)

    def conclude_with(self, result: str, as_is: bool) -> None:
        """It is printed when the display ends, even if that is by a failure to write the files."""
        self.result = result, as_is

    def tick(self, view: Callable[[], View]) -> None:
        """A long run without a terminal, as in a container, has a line in its log in place of the bar."""
        if (now := time.monotonic()) >= self._log_at_s:
            if self._log_at_s:
                self.say(status_line(view().report))
            self._log_at_s = now + _LOG_EVERY_S

    def say(self, line: str) -> None:
        self._progress.console.print(
            printable(line), markup=False, highlight=False, emoji=False, soft_wrap=True
        )

    def phase(self, name: str) -> None:
        self.begin(f"{self._label}: {_PHASES[name]}", self._blocks)

    def begin(self, what: str, total: int | None, done: int = 0) -> None:
        self._progress.reset(self._task, total=total, completed=done, description=what)
        self._reminded_s = time.monotonic()

    def advance(self, steps: int = 1) -> None:
        """For work other than blocks. Without a terminal, a line now and then stands for the bar."""
        self._progress.advance(self._task, steps)
        if not sys.stderr.isatty() and time.monotonic() - self._reminded_s > 2 * _LOG_EVERY_S:
            [task], self._reminded_s = self._progress.tasks, time.monotonic()
            self.say(f"{task.completed:,.0f} of {task.total:,.0f} {task.description}")

    def block(self, block: Block) -> None:
        self._progress.advance(self._task)

    def event(self, event: Event) -> None:
        detail = f": {event.detail}" if event.detail else ""
        self.say(f"{event.time_s:7.2f} s  block {event.block:<5} {event.kind:<9} {event.target}{detail}")


@contextmanager
def display() -> Iterator[Display]:
    console = Console(stderr=True)
    progress = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not sys.stderr.isatty(),
        refresh_per_second=5,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    # What a user's receiver prints in this process must stay out of the JSON on standard output.
    shown = Display(progress)
    try:
        with progress, redirect_stdout(sys.stderr):
            yield shown
    finally:
        if shown.result:
            show(*shown.result)


def warn(report: Report) -> None:
    for warning in report.warnings:
        if warning not in _SAID:
            _SAID.add(warning)
            click.echo(f"Warning: {printable(warning)}", err=True)


def wrote(what: object) -> None:
    click.echo(f"Wrote {printable(str(what))}", err=True)


def conclude(runs: RunSeries) -> None:
    """What follows the table of a series: its warnings, its folder and its failures."""
    for report in runs.reports:
        warn(report)
    if runs.status == "interrupted":
        click.echo(f"Warning: interrupted after {runs.finished} of {runs.planned} runs", err=True)
    if runs.folder and not runs.unwritten:
        wrote(runs.folder)
    runs.require_success()


def stop_on_signals() -> threading.Event:
    """An event that a request to stop sets from now on, so that none cuts off the report or its status."""
    stopping = threading.Event()
    for number in stop_signals():
        signal.signal(number, lambda *_: stopping.set())
        atexit.register(signal.signal, number, signal.SIG_IGN)  # Python drops its own handlers as it exits
    return stopping
