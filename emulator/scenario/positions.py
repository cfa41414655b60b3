"""Positions from a CSV file, as a spreadsheet saves it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from emulator.scenario.textfile import read_text
from emulator.wording.errors import InputError

_COLUMN_NAMES = ("x", "y", "z", "power")
_HEADING = re.compile(
    r"(?:pos(?:ition)?[ _]*)?(x|y|z|height|power)(?:[ _]*(?:pos|position|coordinate))?"
    r"(?:[ _(\[/]+(.*?)[)\]]?)?"
)
_METRES = ("m", "meter", "meters", "metre", "metres")
_PLAIN_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a thousands group, or three decimals

_Row = tuple[int, list[str]]
"""A row's line number in the file, and its cells."""


@dataclass(frozen=True)
class Spot:
    """The position of one AP or UE, with its height and its power if those are given."""

    x_m: float
    y_m: float
    z_m: float | None = None
    power_mw: float | None = None


@dataclass(frozen=True)
class _Table:
    """The part of a CSV file that holds positions."""

    delimiter: str
    columns: dict[str, int]
    """The place of each known column in a row, by its name."""
    width: int
    """The number of columns, with those that are not used."""
    rows: list[_Row]
    """The rows of data, without headings and comments."""


def read_positions(path: Path, decimal: str | None = None) -> list[Spot]:
    """Return a spot for each row of a CSV file with the headings x and y, and perhaps z and power_mw.

    `decimal` is the decimal mark. By default it is inferred from the numbers.
    """
    text = read_text(path, any_code_page=True)
    try:
        table = _find_table(text)
        rows = [_named_cells(row, table.columns, table.width) for row in table.rows]
        if not rows:
            raise InputError("has headings but no positions")
        decimal = decimal or _decimal_mark(rows, table.delimiter)
        spots = []
        for line, cells in rows:
            x, y, z, power = (
                _parse_number(line, name, cells.get(name, ""), decimal) for name in _COLUMN_NAMES
            )
            assert x is not None and y is not None
            spots.append(Spot(x_m=x, y_m=y, z_m=z, power_mw=power))
        return spots
    except (InputError, csv.Error) as error:
        separator = ", " if str(error).startswith("line") else " "
        raise InputError(f"{path}{separator}{error}") from None


def _split_rows(text: str, delimiter: str) -> Iterator[_Row]:
    """Yield the rows that are not empty, with typographic characters in their cells made plain."""
    if delimiter == " ":
        text = re.sub(r"(?m)^# +", "#", text.replace("\t", " "))  # as numpy.savetxt writes its headings
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        clean_cells = [
            unicodedata.normalize("NFKC", cell).replace("−", "-").strip(" \t\n\ufeff\u200b") for cell in cells
        ]
        if any(clean_cells):
            yield reader.line_num, clean_cells


def _find_table(text: str) -> _Table:
    """Return the table in a CSV text, trying each delimiter until the headings x and y appear.

    A text without headings is taken if every row is two numbers.
    """
    for delimiter in ",;\t| ":
        rows = list(_split_rows(text, delimiter))
        for index, (line, cells) in enumerate(rows):
            headings = _headings(cells)
            if {"x", "y"} <= {match[1] for match, _ in headings}:
                columns = _column_places(line, headings)
                _refuse_near_misses(line, cells, columns)
                data = [row for row in rows[index + 1 :] if not _is_comment(row[1], columns["y"])]
                return _Table(delimiter, columns, width=len(cells), rows=data)
    for delimiter in ";\t, ":
        rows = list(_split_rows(text, delimiter))
        if rows and all(
            len(cells) == 2 and re.fullmatch(r"[-+.,\deE]+", "".join(cells)) for _, cells in rows
        ):
            return _Table(delimiter, {"x": 0, "y": 1}, width=2, rows=rows)
    raise InputError("has no row of headings; name the columns x and y (and z and power_mw, if wanted)")


def _headings(cells: list[str]) -> list[tuple[re.Match[str], int]]:
    """Return the cells that are known headings, each as its match of name and unit and its place."""
    matches = [_HEADING.fullmatch(cell.lower().lstrip("# ")) for cell in cells]
    return [(match, place) for place, match in enumerate(matches) if match]


def _is_comment(cells: list[str], y_place: int) -> bool:
    """Return whether a row begins with # and has no number for y. An AP may well be called #1."""
    return cells[0].startswith("#") and not (
        y_place < len(cells) and re.fullmatch(r"[-+.,\d]+", cells[y_place])
    )


def _refuse_near_misses(line: int, cells: list[str], columns: dict[str, int]) -> None:
    """Raise an InputError for a heading that seems to mean the power or the height, but is not read."""
    for cell in cells:
        for word, name, heading in (("power", "power", "power_mw"), ("height", "z", "z")):
            if word in cell.lower() and name not in columns:
                raise InputError(
                    f"line {line}: column {cell!r} would be ignored; call it {heading}, or remove it"
                )


def _column_places(line: int, headings: list[tuple[re.Match[str], int]]) -> dict[str, int]:
    """Return the place of each column by its name, and refuse duplicates and unknown units."""
    columns: dict[str, int] = {}
    for match, place in headings:
        name = "z" if match[1] == "height" else match[1]
        unit = (match[2] or "").removeprefix("in ")
        if name in columns:
            raise InputError(f"line {line}: there are two columns for {name}; rename one")
        valid_units = ("mw",) if name == "power" else ("", *_METRES)
        if unit not in valid_units:
            cure = "mW and call it power_mw" if name == "power" else f"metres and call it {name}"
            raise InputError(
                f"line {line}: the unit of column {match[0]!r} is not understood; give it in {cure}"
            )
        columns[name] = place
    return columns


def _named_cells(row: _Row, columns: dict[str, int], width: int) -> tuple[int, dict[str, str]]:
    """Return a row's line number and its cells by column. Refuse a row that is too long or a total."""
    line, cells = row
    if any(cells[width:]):
        raise InputError(
            f"line {line}: {len(cells)} values stand under {width} headings; "
            "with decimal commas, separate the values by semicolons"
        )
    if any(re.fullmatch(r"(grand )?(totals?|sum|average|mean):?", cell.lower()) for cell in cells):
        raise InputError(f"line {line}: this row is a summary, not a position; remove it")
    return line, {name: cells[place] if place < len(cells) else "" for name, place in columns.items()}


def _decimal_mark(rows: list[tuple[int, dict[str, str]]], delimiter: str) -> str:
    """Return the decimal mark that the file's numbers show. Refuse numbers that read both ways."""
    cells_with_marks = [
        (line, cell) for line, row in rows for cell in row.values() if "." in cell or "," in cell
    ]
    for _, cell in cells_with_marks:
        last_mark = max(".,", key=cell.rfind)
        if cell.count(last_mark) == 1 and not _AMBIGUOUS_NUMBER.fullmatch(cell):
            return last_mark
    for line, cell in cells_with_marks:
        if "," in cell or delimiter in ";\t":
            raise InputError(
                f"line {line}: {cell!r} may hold decimals or thousands; "
                'set csv_decimal = "," or "." beside positions_csv'
            )
    return "."


def _parse_number(line: int, name: str, cell: str, decimal: str) -> float | None:
    """Return the number in a cell of the column `name`, or None if an optional cell is empty."""
    if not cell:
        if name in ("x", "y"):
            raise InputError(f"line {line}: {name} is empty")
        return None
    group_separator = "[ '’" + ("," if decimal == "." else ".") + "]"
    digits = cell
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:{group_separator}\d{{3}})+(?:\{decimal}\d*)?", cell):
        digits = re.sub(group_separator, "", cell)
    foreign_mark = decimal == "," and "." in digits
    digits = digits.replace(decimal, ".")
    if foreign_mark or not _PLAIN_NUMBER.fullmatch(digits) or not math.isfinite(float(digits)):
        raise InputError(f"line {line}: {name} is {cell[:40]!r}, which is not a number like 12{decimal}5")
    value = float(digits)
    in_range = 1e-9 <= value <= 1e12 if name == "power" else abs(value) <= 1e7
    if not in_range:
        raise InputError(f"line {line}: {name} is {cell!r}, which is out of range")
    return value
