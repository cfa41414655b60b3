"""What a run shows on standard error while it goes: a progress bar on a terminal, and its events."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from emulator.harness.run import Observer
from emulator.plan import Plan
from emulator.reports.records import Block, Event, Report
from emulator.reports.text import printable

_PHASES = {"starting": "starting the nodes", "probing": "latency probe", "streaming": "blocks"}


class Display(Observer):
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._task = progress.add_task("", total=None)
        self._label = ""
        self._blocks: int | None = None

    def follow(self, plan: Plan) -> Observer:
        if plan.settings.chaos is not None and not self._label:
            flags = " ".join(f"--fault {shlex.quote(str(fault))}" for fault in plan.faults)
            self.say(f"--chaos {plan.settings.chaos} replays as: {flags}")
        self._label, self._blocks = printable(plan.algo), plan.blocks or None
        return self

    def say(self, line: str) -> None:
        self._progress.console.print(
            printable(line), markup=False, highlight=False, emoji=False, soft_wrap=True
        )

    def phase(self, name: str) -> None:
        self._progress.reset(self._task, total=self._blocks, description=f"{self._label}: {_PHASES[name]}")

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
        console=console,
        transient=True,
        disable=not sys.stderr.isatty(),
        refresh_per_second=5,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    # What a user's receiver prints in this process must stay out of the JSON on standard output.
    with progress, redirect_stdout(sys.stderr):
        yield Display(progress)


def warn(report: Report) -> None:
    for warning in report.warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)
