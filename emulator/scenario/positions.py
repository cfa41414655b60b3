"""Positions from a CSV file, as a spreadsheet saves it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from emulator.scenario.textfile import read_text
from emulator.wording.errors import InputError

_COLUMN_NAMES = ("x", "y", "z", "power")
_HEADING = re.compile(
    r"(?:pos(?:ition)?[ _]*)?(x|y|z|height|power)(?:[ _]*(?:pos|position|coordinate))?"
    r"(?:[ _(\[/]+(.*?)[)\]]?)?"
)
_GEOGRAPHIC_HEADING = re.compile(
    r"(?:(?:gps|pos(?:ition)?|ap|ue)[ _]*)?(?:(?P<x>lon|long|lng|longitude)|(?P<y>lat|latitude))"
    r"(?:[ _(\[/]+(?P<unit>.*?)[)\]]?)?"
)
_DEGREES = re.compile(r"(?:(?:decimal[ _])?deg(?:rees?)?|°|dd|wgs ?84)(?:[ _]?(?:e|n|east|north))?")
_REAL = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_COMPLEX_NUMBER = re.compile(rf"\(?(?:(?P<x>[+-]?{_REAL})(?=[+-]))?\+?(?P<y>[+-]?{_REAL})\*?[ij]\)?")
_OTHER_LENGTH = r"mm|cm|km|ft|feet|inch(?:es)?|yards?|miles?|(?:milli|centi|kilo)met(?:er|re)s?"
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[AV]|###+")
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
    in_degrees: bool = field(default=False, kw_only=True)
    """Whether x and y are still a longitude and a latitude, which only the whole site turns into metres."""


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
    in_degrees: bool = False
    """Whether the columns x and y hold longitudes and latitudes."""


def read_positions(path: Path, decimal: str | None = None) -> list[Spot]:
    """Return a spot for each row of a CSV file with the headings x and y, and perhaps z and power_mw.

    Longitude and latitude, or one column of x + iy, may stand for x and y. `decimal` is the decimal mark.
    By default it is inferred from the numbers.
    """
    text = read_text(path, any_code_page=True)
    try:
        table = _find_table(text)
        rows = [_named_cells(row, table.columns, table.width) for row in table.rows]
        if not rows:
            raise InputError("has headings but no positions")
        decimal = decimal or _decimal_mark(rows, table.delimiter)
        names = ("longitude", "latitude", "z", "power") if table.in_degrees else _COLUMN_NAMES
        spots = []
        for line, cells in rows:
            x, y, z, power = (
                _parse_number(line, name, cells.get(column, ""), decimal)
                for name, column in zip(names, _COLUMN_NAMES, strict=True)
            )
            assert x is not None and y is not None
            if table.in_degrees and (abs(y) > 90 or not -180 <= x <= 360):
                raise InputError(f"line {line}: there is no longitude {x:g} with latitude {y:g} in degrees")
            spots.append(Spot(x_m=x, y_m=y, z_m=z, power_mw=power, in_degrees=table.in_degrees))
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
    """Return the table in a CSV text, trying each delimiter until the headings of two coordinates appear.

    A text without such headings is taken if it has a column of x + iy, or if every row is two numbers.
    """
    rows_by_delimiter = {delimiter: list(_split_rows(text, delimiter)) for delimiter in ",;\t| "}
    for delimiter, rows in rows_by_delimiter.items():
        for index in range(len(rows)):
            table = _table_under_headings(delimiter, rows, index)
            if table is not None:
                return table
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    table = _complex_table(rows_by_delimiter[delimiter])
    if table is not None:
        return table
    for delimiter in ";\t, ":
        rows = rows_by_delimiter[delimiter]
        if rows and all(
            len(cells) == 2 and re.fullmatch(r"[-+.,\deE]+", "".join(cells)) for _, cells in rows
        ):
            if rows[0][1] == ["0", "1"] and len(rows) > 1 and "." in "".join(rows[1][1]):
                raise InputError(
                    f"line {rows[0][0]}: 0 and 1 may be a position, or the headings that pandas writes; "
                    "name the columns x and y"
                )
            return _Table(delimiter, {"x": 0, "y": 1}, width=2, rows=rows)
    raise InputError(
        "has no row of headings; name the columns x and y if they are in metres, or longitude and latitude "
        "if in degrees (and z and power_mw, if wanted)"
    )


def _table_under_headings(delimiter: str, rows: list[_Row], index: int) -> _Table | None:
    """Return the table whose headings are the row at `index`, or None if that names no two coordinates."""
    line, cells = rows[index]
    headings = _headings(cells)
    plane = {match[1]: place for match, place in headings if match[1] in ("x", "y")}
    globe = _geographic_places(line, cells)
    if len(plane) < 2 and len(globe) < 2:
        return None
    y_place = plane["y"] if len(plane) == 2 else globe["y"]
    data = [row for row in rows[index + 1 :] if not _is_comment(row[1], y_place)]
    # A GIS may export the degrees twice, once as X and Y.
    in_degrees = len(globe) == 2 and (len(plane) < 2 or _are_copies(data, plane["x"], globe["x"]))
    if in_degrees:
        columns = (
            _column_places(line, [heading for heading in headings if heading[0][1] not in plane]) | globe
        )
    else:
        columns = _column_places(line, headings)
    _refuse_near_misses(line, cells, columns, in_degrees)
    _refuse_other_units(rows[:index], cells, data)
    return _Table(delimiter, columns, width=len(cells), rows=data, in_degrees=in_degrees)


def _geographic_places(line: int, cells: list[str]) -> dict[str, int]:
    """Return the places of the longitude, as "x", and of the latitude, as "y", if the headings name both."""
    matches: dict[str, list[tuple[int, str]]] = {"x": [], "y": []}
    for place, cell in enumerate(cells):
        heading = cell.lower().lstrip("# ")
        geographic = _GEOGRAPHIC_HEADING.fullmatch(heading)
        plane = _HEADING.fullmatch(heading)
        if geographic:
            matches["x" if geographic["x"] else "y"].append((place, geographic["unit"] or "deg"))
        elif plane and plane[1] in matches and _DEGREES.fullmatch((plane[2] or "").removeprefix("in ")):
            matches[plane[1]].append((place, "deg"))
    if not all(matches.values()):
        return {}
    places = {}
    for name, candidates in matches.items():
        in_degrees = [place for place, unit in candidates if _DEGREES.fullmatch(unit.removeprefix("in "))]
        if not in_degrees:
            heading = cells[candidates[0][0]]
            raise InputError(
                f"line {line}: the unit of column {heading!r} is not understood; give it in degrees"
            )
        if len(in_degrees) > 1:
            raise InputError(f"line {line}: there are two columns like {cells[in_degrees[0]]!r}; remove one")
        places[name] = in_degrees[0]
    return places


def _are_copies(rows: list[_Row], place: int, other_place: int) -> bool:
    """Return whether two columns have the same numbers, to two decimals."""
    try:
        pairs = [[float(cells[at].replace(",", ".")) for at in (place, other_place)] for _, cells in rows]
    except (ValueError, IndexError):
        return place == other_place
    return all(abs(number - other_number) < 0.01 for number, other_number in pairs)


def _complex_table(rows: list[_Row]) -> _Table | None:
    """Return a table with the columns x and y appended, if the rows have one column or one row of x + iy."""

    def parts(cell: str) -> list[str] | None:
        match = _COMPLEX_NUMBER.fullmatch(cell.lower().replace(" ", ""))
        return [match["x"] or "0", match["y"]] if match else None

    data = [row for row in rows if any(map(parts, row[1]))]
    if not data:
        return None
    line, first_cells = data[0]
    if len(rows) == 1 and all(map(parts, first_cells)):
        data = [(line, [cell]) for cell in first_cells]
    else:
        data = [row for row in rows if row[0] >= line and not row[1][0].startswith("# ")]
    places = {place for _, cells in data for place, cell in enumerate(cells) if parts(cell)}
    if len(places) > 1:
        raise InputError(f"line {line}: several columns hold x + iy; keep only that of these positions")
    [place] = places
    width = len(data[0][1])
    above = [row for row in rows if row[0] < line]
    heading_line, heading_cells = above[-1] if above else (line, [])
    is_pandas = [*filter(None, heading_cells)] == ["0"] and first_cells[place].endswith(("j", "j)"))
    if any(map(_PLAIN_NUMBER.fullmatch, heading_cells[place : place + 1])) and not is_pandas:
        raise InputError(
            f"line {heading_line}: {heading_cells[place]!r} may be a position or a heading; write a position "
            "as x + iy, and a heading as a word"
        )
    headings = [heading for heading in _headings(heading_cells) if heading[1] != place]
    columns = _column_places(heading_line, headings)
    _refuse_near_misses(heading_line, heading_cells, columns, in_degrees=False)
    _refuse_other_units(above, heading_cells, data)
    if width > max(1, len(heading_cells)):
        raise InputError(
            f"line {line}: x + iy stands among {width} values; give each column a heading, "
            "and write decimals with a point"
        )
    split_rows = []
    for number, cells in data:
        coordinates = parts(cells[place]) if len(cells) == width else None
        if coordinates is None:
            raise InputError(f"line {number}: it has no position x + iy like (12.5+3j) where line {line} has")
        split_rows.append((number, [*cells, *coordinates]))
    # No program groups the thousands of a complex number, so a point is as sure as between commas.
    return _Table(",", columns | {"x": width, "y": width + 1}, width=width + 2, rows=split_rows)


def _refuse_other_units(titles: list[_Row], headings: list[str], data: list[_Row]) -> None:
    """Raise an InputError if a title or a column of units says that the lengths are not in metres."""
    stated_units = []
    for line, cells in titles:
        stated = re.search(
            rf"(?:\bin |\bunits?\W+|[(\[_])({_OTHER_LENGTH})\b(?!.?wave)", " ".join(cells).lower()
        )
        if stated:
            stated_units.append((line, stated[1]))
    for place, heading in enumerate(headings):
        if heading.lower() in ("unit", "units"):
            cells_of_units = [(line, cells[place]) for line, cells in data if place < len(cells)]
            stated_units += [
                entry for entry in cells_of_units if re.fullmatch(_OTHER_LENGTH, entry[1].lower())
            ]
    if stated_units:
        line, unit = stated_units[0]
        raise InputError(f"line {line}: it says that lengths are in {unit}; give them in metres")


def _headings(cells: list[str]) -> list[tuple[re.Match[str], int]]:
    """Return the cells that are known headings, each as its match of name and unit and its place."""
    matches = [_HEADING.fullmatch(cell.lower().lstrip("# ")) for cell in cells]
    return [(match, place) for place, match in enumerate(matches) if match]


def _is_comment(cells: list[str], y_place: int) -> bool:
    """Return whether a row begins with # and has no number for y. An AP may well be called #1."""
    if _SPREADSHEET_ERROR.fullmatch(cells[0]) and any(cells[1:]):
        return False
    return cells[0].startswith("#") and not (
        y_place < len(cells) and re.fullmatch(r"[-+.,\d]+", cells[y_place])
    )


def _refuse_near_misses(line: int, cells: list[str], columns: dict[str, int], in_degrees: bool) -> None:
    """Raise an InputError for a heading that seems to mean the power or the height, but is not read."""
    near_misses = [("power", "power", "power_mw"), ("height", "z", "z")]
    if in_degrees:
        near_misses += [
            (word, "z", "z if APs and UEs share its datum")
            for word in (r"\balt(itude)?(\b|_)", r"\bele(v|\b)")
        ]
    for cell in cells:
        for pattern, name, heading in near_misses:
            if re.search(pattern, cell.lower()) and name not in columns:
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
        if name not in ("z", "power"):
            raise InputError(f"line {line}: {name} is empty")
        return None
    group_separator = "[ '’" + ("," if decimal == "." else ".") + "]"
    digits = cell
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:{group_separator}\d{{3}})+(?:\{decimal}\d*)?", cell):
        digits = re.sub(group_separator, "", cell)
    foreign_mark = decimal == "," and "." in digits
    digits = digits.replace(decimal, ".")
    if foreign_mark or not _PLAIN_NUMBER.fullmatch(digits) or not math.isfinite(float(digits)):
        cure = "; write degrees as a signed decimal number" if re.search(r"°|\d ?[NSEW]$", cell) else ""
        raise InputError(
            f"line {line}: {name} is {cell[:40]!r}, which is not a number like 12{decimal}5{cure}"
        )
    value = float(digits)
    in_range = (value == 0 or 1e-9 <= value <= 1e12) if name == "power" else abs(value) <= 1e7
    if not in_range:
        raise InputError(f"line {line}: {name} is {cell!r}, which is out of range")
    return value
