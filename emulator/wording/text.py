"""Plain-text tables and numbers."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from itertools import zip_longest
from typing import Any

TERMINAL_WIDTH: ContextVar[int | None] = ContextVar("terminal_width", default=None)

_NARROWEST_PROSE = 24


class TableLine(str):
    """A line of a table that still knows its cells, for HTML."""

    cells: Sequence[str]


def columns(rows: Sequence[Sequence[str]], left: int = 1, keys: int = 1) -> list[str]:
    """Aligned lines: the first `left` columns to the left, and the rest to the right.

    On a terminal that is too narrow, the headings are wrapped and then the cells. If that is not enough, the
    table is cut into several, which each begin with its first `keys` columns.
    """
    widths = [max(len(row[at]) for row in rows) for at in range(len(rows[0]))]
    room = TERMINAL_WIDTH.get()
    if room is None or _width(widths) <= room:
        return _aligned(rows, range(len(widths)), widths, left)
    widths = [
        max(
            1,
            *map(len, heading.split()),
            *(len(row[at]) for row in rows[1:]),
            len(heading) * (len(rows) == 1),
        )
        for at, heading in enumerate(rows[0])
    ]
    if left >= len(widths) and (rest := room - _width(widths[:-1]) - 2) >= _NARROWEST_PROSE:
        widths[-1] = min(widths[-1], rest)
    if _width(widths) > room:
        widths[0] = min(widths[0], max(1, room // 2 - 1))
        widths[1:] = [min(width, max(1, room - widths[0] - 2)) for width in widths[1:]]
    keys = keys if _width(widths[:keys]) + 2 + max(widths[keys:], default=0) <= room else 1
    parts = [[*range(keys)]]
    for at in range(keys, len(widths)):
        if len(parts[-1]) > keys and _width([widths[column] for column in (*parts[-1], at)]) > room:
            parts.append([*range(keys)])
        parts[-1].append(at)
    return [line for part in parts for line in ("", *_aligned(rows, part, widths, left))][1:]


def _width(widths: Sequence[int]) -> int:
    return sum(widths) + 2 * (len(widths) - 1)


def _aligned(
    rows: Sequence[Sequence[str]], shown: Sequence[int], widths: Sequence[int], left: int
) -> list[str]:
    lines: list[str] = []
    for row in rows:
        cells = [
            textwrap.wrap(row[at], widths[at]) if len(row[at]) > widths[at] else [row[at]] for at in shown
        ]
        for line in zip_longest(*cells, fillvalue=""):
            padded = (
                cell.ljust(widths[at]) if at < left else cell.rjust(widths[at])
                for at, cell in zip(shown, line, strict=True)
            )
            lines.append(text := TableLine("  ".join(padded).rstrip()))
            text.cells = line
    return lines


def fitted(text: str) -> str:
    """With its long lines broken between words, if the terminal's width is known. A command stays whole."""
    if (room := TERMINAL_WIDTH.get()) is None:
        return text
    return "\n".join(
        line
        if len(line) <= room or line.lstrip().startswith("stripe-emu ")
        else textwrap.fill(line, room, subsequent_indent="  ", break_on_hyphens=False)
        for line in text.split("\n")
    )


def bounded(record: object, key: str, form: str) -> str:
    """A record's figure with the wider side of its interval, if it has one.

    No error at all is an upper bound.
    """
    value, low, high = (getattr(record, key + end, None) for end in ("", "_low", "_high"))
    if key.endswith("ber") and value is not None and high is not None and value < 2 * (high - value):
        return f"<{high:{form}}" if value == 0 else f"{value:{form}} <{high:{form}}"
    if value is None or low is None or high is None:
        return figure(value, form)
    width = max(high - value, value - low)
    return f"{value:{form}} ±{width / value:.0%}" if form.endswith("e") else f"{value:{form}} ±{width:{form}}"


def figure(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def count(value: float | None) -> str:
    return figure(value, ",.0f" if value is None or value == round(value) else ",.1f")


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def assigned(params: Mapping[str, Any] | None) -> list[str]:
    return [f"{name}={value}" for name, value in (params or {}).items()]


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


def some_ues(ues: Sequence[Any]) -> list[tuple[str, Any]]:
    """Each with its label. Of more than ten, those at some ranks of the SE."""
    if len(ues) <= 10:
        return [(ue.name, ue) for ue in ues]
    ranked = sorted(ues, key=lambda ue: ue.se or 0)
    marks = {"worst": 0, "10%": 0.1, "25%": 0.25, "median": 0.5, "75%": 0.75, "90%": 0.9, "best": 1}
    chosen = {mark: ranked[round(share * (len(ranked) - 1))] for mark, share in marks.items()}
    return [(f"{ue.name} ({mark})", ue) for mark, ue in chosen.items()]
