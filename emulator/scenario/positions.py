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

_UNITS = {"x": "m", "y": "m", "z": "m", "power": "mw"}
_HEADING = re.compile(
    r"(?:pos(?:ition)?[ _]*)?(x|y|z|height|power)(?:[ _]*(?:pos|position|coordinate))?"
    r"(?:[ _(\[/]+(.*?)[)\]]?)?"
)
_METRES = ("m", "meter", "meters", "metre", "metres")
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a thousands group, or three decimals

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Spot:
    x_m: float
    y_m: float
    z_m: float | None = None
    power_mw: float | None = None


def read_positions(path: Path, decimal: str | None = None) -> list[Spot]:
    """The rows under the headings x and y, and z and power_mw where the file has them."""
    text = read_text(path, any_code_page=True)
    try:
        delimiter, columns, width, rows = _table(text)
        cells = [_cells(row, columns, width) for row in rows]
        if not cells:
            raise InputError("has headings but no positions")
        decimal = decimal or _decimal_mark(cells, delimiter)
        return [
            Spot(*(_number(line, name, row.get(name, ""), decimal) for name in _UNITS))  # type: ignore[arg-type]
            for line, row in cells
        ]
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}{', ' if str(error).startswith('line') else ' '}{error}") from None


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^# +", "#", text.replace("\t", " "))  # as numpy.savetxt writes its headings
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        tidy = [
            unicodedata.normalize("NFKC", cell).replace("−", "-").strip(" \t\n\ufeff\u200b") for cell in cells
        ]
        if any(tidy):
            yield reader.line_num, tidy


def _table(text: str) -> tuple[str, dict[str, int], int, list[_Row]]:
    """The delimiter, the place of each column, the number of columns and the rows of data."""
    for delimiter in ",;\t| ":
        rows = list(_rows(text, delimiter))
        for at, (line, cells) in enumerate(rows):
            found = [
                (_HEADING.fullmatch(cell.lower().lstrip("# ")), place) for place, cell in enumerate(cells)
            ]
            headings = [(match, place) for match, place in found if match]
            if {"x", "y"} <= {match[1] for match, _ in headings}:
                columns = _columns(line, headings)
                _refuse_near_misses(line, cells, columns)
                data = [row for row in rows[at + 1 :] if not _is_comment(row[1], columns["y"])]
                return delimiter, columns, len(cells), data
    for delimiter in ";\t, ":
        rows = list(_rows(text, delimiter))
        if rows and all(
            len(cells) == 2 and re.fullmatch(r"[-+.,\deE]+", "".join(cells)) for _, cells in rows
        ):
            return delimiter, {"x": 0, "y": 1}, 2, rows
    raise InputError("has no row of headings; name the columns x and y (and z and power_mw, if wanted)")


def _is_comment(cells: list[str], y: int) -> bool:
    """An AP may well be called #1."""
    return cells[0].startswith("#") and not (y < len(cells) and re.fullmatch(r"[-+.,\d]+", cells[y]))


def _refuse_near_misses(line: int, cells: list[str], columns: dict[str, int]) -> None:
    for cell in cells:
        for word, name, heading in (("power", "power", "power_mw"), ("height", "z", "z")):
            if word in cell.lower() and name not in columns:
                raise InputError(
                    f"line {line}: column {cell!r} would be ignored; call it {heading}, or remove it"
                )


def _columns(line: int, headings: list[tuple[re.Match[str], int]]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for match, place in headings:
        name, unit = "z" if match[1] == "height" else match[1], (match[2] or "").removeprefix("in ")
        if name in columns:
            raise InputError(f"line {line}: there are two columns for {name}; rename one")
        if unit not in (("mw",) if name == "power" else ("", *_METRES)):
            wanted = "mW and call it power_mw" if name == "power" else f"metres and call it {name}"
            raise InputError(
                f"line {line}: the unit of column {match[0]!r} is not understood; give it in {wanted}"
            )
        columns[name] = place
    return columns


def _cells(row: _Row, columns: dict[str, int], width: int) -> tuple[int, dict[str, str]]:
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
    """The mark that the file's own numbers show. Where they could be read both ways, it is not guessed."""
    marked = [(line, cell) for line, row in rows for cell in row.values() if "." in cell or "," in cell]
    for _, cell in marked:
        last = max(".,", key=cell.rfind)
        if cell.count(last) == 1 and not _EITHER.fullmatch(cell):
            return last
    for line, cell in marked:
        if "," in cell or delimiter in ";\t":
            raise InputError(
                f"line {line}: {cell!r} may hold decimals or thousands; "
                'set csv_decimal = "," or "." beside positions_csv'
            )
    return "."


def _number(line: int, name: str, cell: str, decimal: str) -> float | None:
    if not cell:
        if name in ("x", "y"):
            raise InputError(f"line {line}: {name} is empty")
        return None
    groups = "[ '’" + ("," if decimal == "." else ".") + "]"
    digits = cell
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:{groups}\d{{3}})+(?:\{decimal}\d*)?", cell):
        digits = re.sub(groups, "", cell)
    foreign_mark = decimal == "," and "." in digits
    digits = digits.replace(decimal, ".")
    if foreign_mark or not _PLAIN.fullmatch(digits) or not math.isfinite(float(digits)):
        raise InputError(f"line {line}: {name} is {cell[:40]!r}, which is not a number like 12{decimal}5")
    value = float(digits)
    if not (1e-9 <= value <= 1e12 if name == "power" else abs(value) <= 1e7):
        raise InputError(f"line {line}: {name} is {cell!r}, which is out of range")
    return value
