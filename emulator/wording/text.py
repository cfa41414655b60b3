"""Plain-text tables and numbers."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from itertools import zip_longest
from typing import Any

TERMINAL_WIDTH: ContextVar[int | None] = ContextVar("terminal_width", default=None)
"""The characters in a line of the terminal, or None if the text goes elsewhere."""

_NARROWEST_PROSE = 24


class TableLine(str):
    """A line of a table that still knows its cells, for HTML."""

    cells: Sequence[str]


def columns(rows: Sequence[Sequence[str]], left: int = 1, keys: int = 1) -> list[str]:
    """Return the aligned lines of a table, whose first row has the headings.

    The first `left` columns are aligned to the left, and the rest to the right. On a terminal that is too
    narrow, the headings are wrapped and then the cells. If that is not enough, the table is cut into several,
    which each begin with its first `keys` columns.
    """
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    terminal_width = TERMINAL_WIDTH.get()
    if terminal_width is None or _table_width(widths) <= terminal_width:
        return _aligned(rows, range(len(widths)), widths, left)
    widths = _narrowed_widths(rows, left, terminal_width)
    lines = []
    for number, group in enumerate(_column_groups(widths, keys, terminal_width)):
        if number:
            lines.append("")
        lines += _aligned(rows, group, widths, left)
    return lines


def _narrowed_widths(rows: Sequence[Sequence[str]], left: int, terminal_width: int) -> list[int]:
    """Return the columns' widths for a table that is too wide, once headings and long cells are wrapped."""
    widths = []
    for column, heading in enumerate(rows[0]):
        unbroken = [*heading.split(), *(row[column] for row in rows[1:])]
        if len(rows) == 1:  # a lone row has cells, and no headings
            unbroken.append(heading)
        widths.append(max([1, *map(len, unbroken)]))
    if left >= len(widths):  # the last column is prose, and can be wrapped into what the others leave
        prose_width = terminal_width - _table_width(widths[:-1]) - 2
        if prose_width >= _NARROWEST_PROSE:
            widths[-1] = min(widths[-1], prose_width)
    if _table_width(widths) > terminal_width:
        widths[0] = min(widths[0], max(1, terminal_width // 2 - 1))
        widths[1:] = [min(width, max(1, terminal_width - widths[0] - 2)) for width in widths[1:]]
    return widths


def _column_groups(widths: Sequence[int], keys: int, terminal_width: int) -> list[list[int]]:
    """Return the columns of each table into which a wide one is cut.

    Each begins with the first `keys` columns, or with only the first if those leave too little room.
    """
    if _table_width(widths[:keys]) + 2 + max(widths[keys:], default=0) > terminal_width:
        keys = 1
    groups = [list(range(keys))]
    for column in range(keys, len(widths)):
        width_with_column = _table_width([widths[member] for member in (*groups[-1], column)])
        if len(groups[-1]) > keys and width_with_column > terminal_width:
            groups.append(list(range(keys)))
        groups[-1].append(column)
    return groups


def _table_width(widths: Sequence[int]) -> int:
    """Return the width of a table with these columns and two spaces between them."""
    return sum(widths) + 2 * (len(widths) - 1)


def _aligned(
    rows: Sequence[Sequence[str]], group: Sequence[int], widths: Sequence[int], left: int
) -> list[str]:
    """Return the lines of a table of one `group` of columns. A cell that is too wide takes several lines."""
    lines: list[str] = []
    for row in rows:
        wrapped_cells = [
            textwrap.wrap(row[column], widths[column]) if len(row[column]) > widths[column] else [row[column]]
            for column in group
        ]
        for cells in zip_longest(*wrapped_cells, fillvalue=""):
            padded = (
                cell.ljust(widths[column]) if column < left else cell.rjust(widths[column])
                for column, cell in zip(group, cells, strict=True)
            )
            line = TableLine("  ".join(padded).rstrip())
            line.cells = cells
            lines.append(line)
    return lines


def fitted(text: str) -> str:
    """Return the text with its long lines broken between words, if the terminal's width is known.

    A command stays whole, so that it can be copied.
    """
    terminal_width = TERMINAL_WIDTH.get()
    if terminal_width is None:
        return text
    lines = []
    for line in text.split("\n"):
        if len(line) <= terminal_width or line.lstrip().startswith("stripe-emu "):
            lines.append(line)
        else:
            lines.append(textwrap.fill(line, terminal_width, subsequent_indent="  ", break_on_hyphens=False))
    return "\n".join(lines)


def interval_text(record: object, key: str, form: str) -> str:
    """Return a record's figure `key` in the format `form`, with the wider side of its interval if it has one.

    The interval is in the fields that end in _low and _high. A BER from few errors, or an MSE from few
    blocks, gets its upper bound instead, and a BER without any error is that bound alone.
    """
    value, low, high = (getattr(record, key + end, None) for end in ("", "_low", "_high"))
    if key.endswith("ber") and value is not None and high is not None and value < 2 * (high - value):
        return f"<{high:{form}}" if value == 0 else f"{value:{form}} <{high:{form}}"
    if value is None or low is None or high is None:
        return figure_text(value, form)
    width = max(high - value, value - low)
    if form.endswith("e") and width > 3 * value:
        return f"{value:{form}} <{high:{form}}"
    if form.endswith("e"):
        return f"{value:{form}} ±{width / value if value else 0:.0%}"
    return f"{value:{form}} ±{width:{form}}"


def figure_text(value: float | None, form: str) -> str:
    """Return a number in the format `form`, or a dash for None."""
    return "–" if value is None else format(value, form)


def count_text(value: float | None) -> str:
    """Return a count with commas between thousands, and with one decimal unless it is whole."""
    return figure_text(value, ",.0f" if value is None or value == round(value) else ",.1f")


def plural(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 block" or "2,000 blocks"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def assigned(params: Mapping[str, Any] | None) -> list[str]:
    """Return each parameter as the text "name=value"."""
    return [f"{name}={value}" for name, value in (params or {}).items()]


def printable(text: str) -> str:
    """Return a user's text with escapes for the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def mean(values: Iterable[float | None]) -> float | None:
    """Return the mean of the values that are not None, or None if there are none."""
    numbers = [value for value in values if value is not None]
    return sum(numbers) / len(numbers) if numbers else None


def some_ues(ues: Sequence[Any]) -> list[tuple[str, Any]]:
    """Return the UEs that a table shows, each after its label.

    These are all of them up to ten, and otherwise those at some ranks of the SE.
    """
    if len(ues) <= 10:
        return [(ue.name, ue) for ue in ues]
    ranked = sorted(ues, key=lambda ue: ue.se or 0)
    quantiles = {"worst": 0, "10%": 0.1, "25%": 0.25, "median": 0.5, "75%": 0.75, "90%": 0.9, "best": 1}
    ue_by_label = {label: ranked[round(share * (len(ranked) - 1))] for label, share in quantiles.items()}
    return [(f"{ue.name} ({label})", ue) for label, ue in ue_by_label.items()]
