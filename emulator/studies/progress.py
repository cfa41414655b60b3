"""What a study tells whoever is waiting for it: nothing but warnings in a script, and a bar in a notebook."""

import html
import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from emulator.harness.observer import Observer
from emulator.measure.events import Block
from emulator.plan.plan import Plan
from emulator.wording.text import printable

_PHASES = {"starting": "starting the nodes", "probing": "latency probe", "streaming": "blocks"}
_REDRAW_S = 0.2


class Progress(Observer):
    """Counts the steps of the present stretch of work. Warnings go to the logger "emulator", each once."""

    def __init__(self) -> None:
        self.what, self.done = "", 0
        self.total: int | None = None
        self._label = ""
        self._blocks: int | None = None
        self._warned: set[str] = set()

    def follow(self, plan: Plan, label: str | None = None) -> Observer:
        """The observer for a run that is about to start."""
        if not self._label:
            self.remark(plan.understood, plan.warnings)
        self._label, self._blocks = printable(label or plan.algo), plan.blocks or None
        return self

    def remark(self, understood: Sequence[str], warnings: Sequence[str]) -> None:
        for at, line in enumerate(understood):
            self.say(f"  {line}" if at else line)
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._warn(f"Warning: {printable(warning)}")

    def conclude(self, warnings: Sequence[str]) -> None:
        self.remark((), warnings)

    def phase(self, name: str) -> None:
        self.begin(f"{self._label}: {_PHASES[name]}", self._blocks)

    def block(self, block: Block) -> None:
        self.advance()

    def begin(self, what: str, total: int | None, done: int = 0) -> None:
        self.what, self.total, self.done = what, total, done
        self._draw(anew=True)

    def advance(self, steps: int = 1) -> None:
        self.done += steps
        self._draw(anew=False)

    def close(self) -> None:
        pass

    def _draw(self, anew: bool) -> None:
        pass

    def _warn(self, line: str) -> None:
        logging.getLogger("emulator").warning(line)


class NotebookProgress(Progress):
    """A bar in plain HTML, which needs no widgets."""

    def __init__(self) -> None:
        from IPython.display import display

        super().__init__()
        self._shown: Any = display({"text/plain": ""}, raw=True, display_id=True)
        self._drawn_s, self._notice = 0.0, ""

    def say(self, line: str) -> None:
        if line.startswith(("Dashboard", "Listening", "Waiting", "Resuming", "Leaving")):
            self._notice = line
            self._draw(anew=True)

    def close(self) -> None:
        self._shown.update({"text/plain": "", "text/html": ""}, raw=True)

    def _draw(self, anew: bool) -> None:
        if anew or time.monotonic() - self._drawn_s > _REDRAW_S:
            self._drawn_s = time.monotonic()
            text = (
                f"{self.what}: {self.done:,}"
                + (f" of {self.total:,}" if self.total else "")
                + f"  {self._notice}"
            )
            value = f' value="{self.done}" max="{self.total}"' if self.total else ""
            self._shown.update(
                {"text/plain": text, "text/html": f"<progress{value}></progress> {html.escape(text)}"},
                raw=True,
            )


PROGRESS: ContextVar[Progress | None] = ContextVar("progress", default=None)
"""The command puts its own here."""


@contextmanager
def progress() -> Iterator[Progress]:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    shown = PROGRESS.get() or (NotebookProgress() if hasattr(shell, "kernel") else Progress())
    try:
        yield shown
    finally:
        shown.close()
