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
    """A study's progress, as a count of the steps in its present stretch of work.

    This class draws nothing. Warnings go to the logger "emulator", each once.
    """

    def __init__(self) -> None:
        self.what = ""
        """The description of the present stretch of work, which is empty until the work has begun."""
        self.done = 0
        self.total: int | None = None
        self._label = ""
        self._blocks: int | None = None
        self._warned: set[str] = set()

    def follow(self, plan: Plan, label: str | None = None) -> Observer:
        """Return the observer for a run that is about to start. The first run's remarks are shown now."""
        if not self._label:
            self.remark(plan.understood, plan.warnings)
        self._label = printable(label or plan.algo)
        self._blocks = plan.blocks or None
        return self

    def remark(self, understood: Sequence[str], warnings: Sequence[str]) -> None:
        """Show how the input was understood, and the warnings that have not been shown yet."""
        for index, line in enumerate(understood):
            self.say(f"  {line}" if index else line)
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._warn(f"Warning: {printable(warning)}")

    def conclude(self, warnings: Sequence[str]) -> None:
        """Show the warnings that a study has at its end."""
        self.remark((), warnings)

    def phase(self, name: str) -> None:
        self.begin(f"{self._label}: {_PHASES[name]}", self._blocks)

    def block(self, block: Block) -> None:
        self.advance()

    def begin(self, what: str, total: int | None, done: int = 0) -> None:
        """Begin a stretch of work of `total` steps, or of an unknown number if that is None."""
        self.what = what
        self.total = total
        self.done = done
        self._draw(anew=True)

    def advance(self, steps: int = 1) -> None:
        """Count some more steps as done."""
        self.done += steps
        self._draw(anew=False)

    def close(self) -> None:
        """Remove what has been drawn."""

    def _draw(self, anew: bool) -> None:
        """Show the count. `anew` says that more than the count has changed."""

    def _warn(self, line: str) -> None:
        logging.getLogger("emulator").warning(line)


class NotebookProgress(Progress):
    """A study's progress as a bar in a notebook, in plain HTML that needs no widgets."""

    def __init__(self) -> None:
        from IPython.display import display

        super().__init__()
        self._output: Any = display({"text/plain": ""}, raw=True, display_id=True)
        self._drawn_s = 0.0
        self._notice = ""

    def say(self, line: str) -> None:
        """Show a line beside the bar if the user may have to act on it or wait, and drop any other."""
        if line.startswith(("Dashboard", "Listening", "Waiting", "Resuming", "Leaving")):
            self._notice = line
            self._draw(anew=True)

    def close(self) -> None:
        self._output.update({"text/plain": "", "text/html": ""}, raw=True)

    def _draw(self, anew: bool) -> None:
        """Draw the bar in the notebook. Unless it is `anew`, that is skipped soon after the last time."""
        if not anew and time.monotonic() - self._drawn_s <= _REDRAW_S:
            return
        self._drawn_s = time.monotonic()
        count = f"{self.done:,} of {self.total:,}" if self.total else f"{self.done:,}"
        text = f"{self.what}: {count}  {self._notice}"
        attributes = f' value="{self.done}" max="{self.total}"' if self.total else ""
        markup = f"<progress{attributes}></progress> {html.escape(text)}"
        self._output.update({"text/plain": text, "text/html": markup}, raw=True)


PROGRESS: ContextVar[Progress | None] = ContextVar("progress", default=None)
"""The display that studies use in place of the usual one. The command puts its terminal's here."""


@contextmanager
def progress() -> Iterator[Progress]:
    """Give the display for a study's progress, and close it afterwards.

    It is the command's if there is one, a bar in a notebook, and otherwise one that only logs warnings.
    """
    display = PROGRESS.get()
    if display is None:
        display = NotebookProgress() if _in_notebook() else Progress()
    try:
        yield display
    finally:
        display.close()


def _in_notebook() -> bool:
    """Return whether this process is a Jupyter kernel, without importing IPython to find out."""
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return get_shell is not None and hasattr(get_shell(), "kernel")
