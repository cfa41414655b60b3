"""How a command runs a study: its progress and events on standard error, and then its result."""

import atexit
import math
import shlex
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from typing import Any

import click
from rich import progress as bars
from rich.console import Console

from emulator.cli.interrupts import exit_interrupted
from emulator.cli.output import show
from emulator.harness.blocking import STOP_SIGNALS
from emulator.harness.observer import Observer
from emulator.measure.events import Event
from emulator.plan.plan import Plan
from emulator.report.result import Result
from emulator.report.sections.faults import event_line
from emulator.report.summary import status_line
from emulator.report.view import View
from emulator.studies.progress import PROGRESS, Progress
from emulator.wording.errors import EarlyInterruptError, RunError
from emulator.wording.text import mean, printable

_LOG_EVERY_S = 5


class TerminalProgress(Progress):
    """Shows a study's progress on standard error, as a bar on a terminal.

    Without a terminal, as in a container, a line now and then stands for the bar.
    """

    def __init__(self) -> None:
        super().__init__()
        self.bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            bars.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            disable=not sys.stderr.isatty(),
            refresh_per_second=5,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self.last_warnings: list[str] = []
        self._task = self.bar.add_task("", total=None)
        self._next_status_s = math.inf
        self._next_count_s = math.inf

    def follow(self, plan: Plan, label: str | None = None) -> Observer:
        """Begin to follow a run, and say which faults `--chaos` has drawn for it."""
        if plan.settings.chaos is not None and not self._label:
            flags = " ".join(f"--fault {shlex.quote(str(fault))}" for fault in plan.faults)
            self.say(f"--chaos {plan.settings.chaos} replays as: {flags}")
        if not sys.stderr.isatty() and (plan.blocks == 0 or plan.listen is not None):
            self._next_status_s = 0.0
        if plan.settings.in_process:
            self.bar.stop()  # it would draw over a debugger's prompt
        return super().follow(plan, label)

    def conclude(self, warnings: Sequence[str]) -> None:
        """Keep a study's last warnings, to be shown below its result."""
        self.last_warnings += warnings

    def tick(self, view: Callable[[], View]) -> None:
        """Print a status line every few seconds, in an endless or listening run without a terminal."""
        now = time.monotonic()
        if now >= self._next_status_s:
            if self._next_status_s:  # the first tick only starts the timer
                self.say(_log_line(view()))
            self._next_status_s = now + _LOG_EVERY_S

    def event(self, event: Event) -> None:
        """Print a line for an event of the run, such as a fault."""
        self.say(event_line(event))

    def say(self, line: str) -> None:
        """Print a line above the bar, as plain text."""
        self.bar.console.print(printable(line), markup=False, highlight=False, emoji=False, soft_wrap=True)

    _warn = say

    def _draw(self, anew: bool) -> None:
        """Update the bar, or with `anew` restart it. Without a terminal, print the count now and then."""
        now = time.monotonic()
        if anew:
            self.bar.reset(self._task, total=self.total, completed=self.done, description=self.what)
        else:
            self.bar.update(self._task, completed=self.done)
        if anew or now > self._next_count_s:
            if not (anew or self._label or sys.stderr.isatty()):
                self.say(f"{self.done:,} of {self.total:,} {self.what}")
            self._next_count_s = now + 2 * _LOG_EVERY_S


def _log_line(view: View) -> str:
    """Return a running stripe's totals, and its present too once the two may differ."""
    report, recent = view.report, view.traces.recent_se
    present = f"{status_line(report)}; now {view.working_aps} of {report.config.aps} APs"
    if report.blocks.complete == report.blocks.sent:
        return status_line(report)
    if slots := view.traces.recent_slots:
        return f"{present}, BLER {mean(slots.bler):.2f} over the last {slots.slots} slots"
    if recent and not report.nr:
        return f"{present}, SE {mean(recent.uplink):.2f} over the last {recent.blocks} blocks"
    return status_line(report)


def run_study(study: Callable[[], Result], as_json: bool, text: Callable[[Any], str | None] = str) -> None:
    """Call a public function and print its result, even if the run failed after it had one.

    The result is printed as JSON, or else as `text` words it.
    """
    progress = TerminalProgress()
    failure = None

    def interrupt(*_: object) -> None:
        """Handle Ctrl-C, which ends the command here only before the work has begun.

        After that the study stops by itself, and nothing may cut off its result or its status.
        """
        if not progress.what:
            try:
                progress.bar.stop()  # which shows the cursor again
            finally:
                exit_interrupted()

    signal.signal(signal.SIGINT, interrupt)
    for number in STOP_SIGNALS:
        atexit.register(signal.signal, number, signal.SIG_IGN)  # Python drops its own handlers as it exits
    PROGRESS.set(progress)
    try:
        # What a user's receiver prints in this process must stay out of the JSON on standard output.
        with progress.bar, redirect_stdout(sys.stderr):
            result = study()
    except RunError as error:
        if error.result is None or isinstance(error, EarlyInterruptError):
            raise
        failure = error
        result = error.result
    output = result.to_json() if as_json else text(result)
    if output:
        show(output, as_is=as_json)
    progress.remark((), [*result.warnings, *progress.last_warnings])
    if failure:
        raise failure


def wrote(what: object) -> None:
    """Tell the user on standard error what has been written."""
    click.echo(f"Wrote {printable(str(what))}", err=True)
