"""The two ways in which a run can go wrong."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.report.report import Report
    from emulator.report.result import Result

OUT_OF_MEMORY = "the memory ran out; lower the sizes, or raise the limit of ulimit -v or of the job"

_MOST_WORD_CHARACTERS = 300
_MOST_LINE_CHARACTERS = 800
_MOST_LINES = 50


def clipped(text: str) -> str:
    """Return a message with the middle cut out of overlong words, lines and runs of lines.

    A message may quote a user's text of any length. Its cause and its cure, at the two ends, stay in it.
    """

    def shortened(part: str, limit: int) -> str:
        return part if len(part) <= limit else f"{part[: limit // 2]} … {part[-limit // 2 + 3 :]}"

    lines = text.split("\n")
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES // 2 : -_MOST_LINES // 2] = ["…"]
    lines = [shortened(line, _MOST_LINE_CHARACTERS) for line in lines]
    return "\n".join(
        " ".join(shortened(word, _MOST_WORD_CHARACTERS) for word in line.split(" ")) for line in lines
    )


class InputError(ValueError):
    """A setting or a file is wrong, and no process was started. The command exits with 2."""

    def __init__(self, text: str = "") -> None:
        super().__init__(clipped(text))


class RunError(RuntimeError):
    """The run or its check failed. The command exits with 1.

    `report` holds what was measured until then, or None if the stripe never came up. `result` is what
    the function would have returned, as far as it got.
    """

    def __init__(self, text: str, report: Report | None = None, result: Result | None = None) -> None:
        super().__init__(clipped(text))
        self.report = report
        self.result = report if result is None else result


class EarlyInterruptError(RunError):
    """An interrupt came before the first block, so there is no result. The command takes it for no fault."""


def suggestion(wrong: str, valid: Iterable[str]) -> str:
    """Return the cure for a misspelt word, which names the nearest valid one or else all of them."""
    words = list(valid)
    nearest = difflib.get_close_matches(wrong[:_MOST_WORD_CHARACTERS].lower(), words, n=1, cutoff=0.55)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(words)}"
