"""The two ways in which a run can go wrong."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.report.report import Report
    from emulator.report.result import Result

OUT_OF_MEMORY = "the memory ran out; lower the sizes, or raise the limit of ulimit -v or of the job"

_MOST_WORD, _MOST_LINE, _MOST_LINES = 300, 800, 50


def clipped(text: str) -> str:
    """A message that quotes a user's text, however long that is, with its cause and its cure still in it."""

    def shortened(part: str, most: int) -> str:
        return part if len(part) <= most else f"{part[: most // 2]} … {part[-most // 2 + 3 :]}"

    lines = text.split("\n")
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES // 2 : -_MOST_LINES // 2] = ["…"]
    lines = [shortened(line, _MOST_LINE) for line in lines]
    return "\n".join(" ".join(shortened(word, _MOST_WORD) for word in line.split(" ")) for line in lines)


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


def suggestion(wrong: str, valid: Iterable[str]) -> str:
    """The cure for a misspelt word: the nearest valid one, or else all of them."""
    words = list(valid)
    near = difflib.get_close_matches(wrong[:_MOST_WORD].lower(), words, n=1, cutoff=0.55)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(words)}"
