"""The two ways in which a run can go wrong."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.reports.records import Report


class InputError(ValueError):
    """A setting or a file is wrong, and no process was started. The command exits with 2."""


class RunError(RuntimeError):
    """The run or its check failed. The command exits with 1.

    `report` holds what was measured until then, or None if the stripe never came up.
    """

    def __init__(self, text: str, report: Report | None = None) -> None:
        super().__init__(text)
        self.report = report


def suggestion(wrong: str, valid: Iterable[str]) -> str:
    """The cure for a misspelt word: the nearest valid one, or else all of them."""
    words = list(valid)
    near = difflib.get_close_matches(wrong.lower(), words, n=1, cutoff=0.55)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(words)}"
