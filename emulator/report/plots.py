"""A chart of any column against any setting, as `plot(x=, y=)` draws it."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from emulator.report.charts.chart import Axis, Chart
from emulator.report.charts.curves import Curve, curve_series, point_series
from emulator.report.labels import MEASURED, exact, settings_label, shared_label
from emulator.report.quantities import quantity
from emulator.wording.errors import InputError, suggestion

_MOST_TICKS = 10
_MOST_KEY_CHARACTERS = 100
_SPREAD_AROUND_A_TICK = 0.4


@dataclass(frozen=True, kw_only=True)
class PlotRow:
    """One run, or one row of a study."""

    algorithm: str
    """The receiver or precoder, which decides the colour and the marker."""
    name: str
    """What the legend calls the algorithm."""
    values: Mapping[str, Any]
    """Every setting, parameter and column, by its key."""
    methods: Mapping[str, str]
    """The label of the method of each column that could have been found in several ways."""


@dataclass(frozen=True, kw_only=True)
class PlotData:
    """A result's rows, and what their keys are."""

    title: str
    rows: Sequence[PlotRow]
    settings: Sequence[str]
    """The keys of the settings and parameters. Every other number in the rows is a column."""
    varied: Sequence[str]
    """The settings that tell one algorithm's rows apart."""
    default_x: str
    default_y: str
    headings: Mapping[str, str] = field(default_factory=dict)
    """The tables' headings of the columns that no quantity names, by their keys."""

    @property
    def columns(self) -> list[str]:
        """The keys that can be drawn as `y`, including those that have no value in this result."""
        keys = dict.fromkeys(key for row in self.rows for key in row.values)
        return [
            key
            for key in keys
            if key not in self.settings
            and not key.endswith(("_low", "_high"))
            and all(is_number(row.values.get(key)) or row.values.get(key) is None for row in self.rows)
        ]


def is_number(value: object) -> bool:
    """Tell whether a value has a place on a numeric axis. True and False have none."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def se_labels(keys: Iterable[str], method: str, prefix: str = "", measured: str = MEASURED) -> dict[str, str]:
    """Return a `PlotRow`'s `methods`: `method` for each SE among `keys`, and `measured` for `se_measured`."""
    labels = {prefix + key: method for key in keys if quantity(key).by_method}
    return labels | {f"{prefix}se_measured": measured}


def chart_against(data: PlotData, x: str | None, y: str | None) -> Chart:
    """Return the chart of `y` against `x`, with a curve for each algorithm and each other varied setting."""
    y = _checked_y(data, data.default_y if y is None else y)
    x = _checked_x(data, data.default_x if x is None else x)
    rows = [row for row in data.rows if row.values.get(y) is not None]
    y_axis = _y_axis(data, rows, y)
    groups = _grouped(data, rows, x, y)
    places = [row.values.get(x) for row in rows]
    if not all(is_number(place) or place is None for place in places):
        return _chart_over_names(data, groups, x, y, y_axis)
    numbers = sorted({place for place in places if place is not None})
    curves = [_curve_over_numbers(key, members, x, y, numbers) for key, members in groups.items()]
    joined = x in data.settings and x not in ("ue", "pilot", "seed")
    series = curve_series(curves, y_axis.log) if joined else point_series(curves, y_axis.log)
    x_axis = _x_axis(data, rows, x, numbers)
    return Chart(data.title, x_axis, y_axis, series)


def _checked_y(data: PlotData, y: str) -> str:
    """Return `y`, or raise InputError if it is no column with a value."""
    columns = data.columns
    filled = [key for key in columns if any(row.values.get(key) is not None for row in data.rows)]
    if y in filled:
        return y
    if y in data.settings:
        raise InputError(f"{y} is a setting, so give it as x; y is a column, such as {data.default_y!r}")
    if y in columns:
        raise InputError(f"this result has no value of {y}; choose from {', '.join(filled)}")
    raise InputError(f"there is no column {y!r} to plot; {_key_suggestion(y, filled, data.default_y)}")


def _checked_x(data: PlotData, x: str) -> str:
    """Return `x`, or raise InputError if it is no setting or column with a value."""
    if x not in data.settings and f"params.{x}" in data.settings:
        return f"params.{x}"  # a parameter that shares its name with a column, as `bits` does
    filled = [key for key in data.settings if any(row.values.get(key) is not None for row in data.rows)]
    if x not in (*data.settings, *data.columns):
        raise InputError(
            f"there is no setting {x!r} to plot against; {_key_suggestion(x, filled, data.default_x)}"
        )
    if all(row.values.get(x) is None for row in data.rows):
        raise InputError(f"this result has no value of {x}; try x={data.default_x!r}")
    return x


def _key_suggestion(wrong: str, keys: Sequence[str], default: str) -> str:
    """Return the cure for a wrong key. A key that shares a whole word with it goes before a similar one.

    Among those, a slip of the pen is mended first. Then the most shared words win, then the fewest other
    words, and then the `default`.
    """
    wrong = wrong[:_MOST_KEY_CHARACTERS].lower()
    words = set(wrong.split("_"))
    related = [key for key in keys if words.intersection(key.split("_"))]
    if not related:
        return suggestion(wrong, keys)

    def distance(key: str) -> tuple[int, int, bool]:
        key_words = set(key.split("_"))
        return -len(key_words & words), len(key_words - words), key != default

    slips = difflib.get_close_matches(wrong, related, n=1, cutoff=0.8)
    return f"did you mean {slips[0] if slips else min(related, key=distance)!r}?"


def follows(rows: Iterable[Mapping[str, Any]], key: str, x: str) -> bool:
    """Tell whether `key` has just one value at each value of `x`, as τd has in a sweep over τc."""
    pairs = {(exact(row[x]), exact(row[key])) for row in rows if None not in (row.get(x), row.get(key))}
    return bool(pairs) and len(pairs) == len({place for place, _ in pairs})


@dataclass(frozen=True)
class _CurveKey:
    """What the rows of one curve have in common."""

    algorithm: str
    name: str
    variant: str
    """The other varied settings, in words."""
    method: str
    """Empty unless the curves' methods differ."""

    @property
    def legend(self) -> str:
        """The curve's entry in the legend."""
        return ", ".join(filter(None, [self.name, self.variant, self.method]))


def _grouped(data: PlotData, rows: Sequence[PlotRow], x: str, y: str) -> dict[_CurveKey, list[PlotRow]]:
    """Return the rows of each curve."""
    mixed = shared_label(row.methods.get(y, "") for row in rows) is None
    keys_by_name = {}
    for name in dict.fromkeys(row.name for row in rows):
        values = [row.values for row in rows if row.name == name]
        keys_by_name[name] = [
            key for key in data.varied if key != x and (x == "algo" or not _changes_only_with(values, key, x))
        ]
    groups: dict[_CurveKey, list[PlotRow]] = {}
    for row in rows:
        variant = settings_label({key: row.values.get(key) for key in keys_by_name[row.name]})
        method = row.methods.get(y, "") if mixed else ""
        groups.setdefault(_CurveKey(row.algorithm, row.name, variant, method), []).append(row)
    return groups


def _changes_only_with(rows: Sequence[Mapping[str, Any]], key: str, x: str) -> bool:
    """Tell whether `key` changes among these rows, and only together with `x`."""
    return len({exact(row.get(key)) for row in rows}) > 1 and follows(rows, key, x)


def _curve(key: _CurveKey, rows: Sequence[PlotRow], places: Sequence[float], y: str) -> Curve:
    """Return the curve that has these rows' values of `y` at these places."""
    return Curve(
        name=key.legend,
        algorithm=key.algorithm,
        variant=key.variant,
        x=places,
        y=[row.values[y] for row in rows],
        low=[row.values.get(f"{y}_low") for row in rows],
        high=[row.values.get(f"{y}_high") for row in rows],
    )


def _curve_over_numbers(
    key: _CurveKey, rows: Sequence[PlotRow], x: str, y: str, numbers: Sequence[float]
) -> Curve:
    """Return a curve in the order of `x`. An algorithm that lacks the parameter `x` gets a level line."""
    placed = sorted((row for row in rows if row.values.get(x) is not None), key=lambda row: row.values[x])
    if placed:
        return _curve(key, placed, [row.values[x] for row in placed], y)
    return _curve(key, [rows[0] for _ in numbers], numbers, y)


def _chart_over_names(
    data: PlotData, groups: Mapping[_CurveKey, Sequence[PlotRow]], x: str, y: str, y_axis: Axis
) -> Chart:
    """Return the chart for an `x` that is no number. Points that share a tick stand side by side."""
    curves_at: dict[str, list[_CurveKey]] = {}
    for key, rows in groups.items():
        for row in rows:
            curves_at.setdefault(exact(row.values.get(x)), []).append(key)
    ticks = {name: float(number) for number, name in enumerate(curves_at)}

    def place(key: _CurveKey, row: PlotRow) -> float:
        name = exact(row.values.get(x))
        neighbours = curves_at[name]
        return ticks[name] + _SPREAD_AROUND_A_TICK * ((neighbours.index(key) + 0.5) / len(neighbours) - 0.5)

    curves = [_curve(key, rows, [place(key, row) for row in rows], y) for key, rows in groups.items()]
    x_axis = Axis(
        quantity(x).title(),
        range=(-0.5, len(ticks) - 0.5),
        ticks={number: _short_name(name) for name, number in ticks.items()},
        of_names=True,
    )
    return Chart(data.title, x_axis, y_axis, point_series(curves, y_axis.log))


def _short_name(name: str) -> str:
    """Return a user's class or function without its file. A rule such as "window:16" stays whole."""
    last_part = name.rpartition(":")[2]
    return name if last_part.isdigit() else last_part


def _title(data: PlotData, rows: Sequence[PlotRow], key: str) -> str:
    """Return an axis's title, with the method if the rows share one."""
    if key in data.headings:
        return data.headings[key]
    return quantity(key).title(shared_label(row.methods.get(key, "") for row in rows))


def _y_axis(data: PlotData, rows: Sequence[PlotRow], y: str) -> Axis:
    """Return the axis of a column. A logarithmic one says so if it must leave out a 0."""
    values = [row.values[y] for row in rows]
    log = quantity(y).log and max(values) > 0
    if log and min(values) <= 0:
        return Axis(f"{_title(data, rows, y)}, where it is not 0", log=True)
    return Axis(_title(data, rows, y), log=log)


def _x_axis(data: PlotData, rows: Sequence[PlotRow], x: str, numbers: Sequence[float]) -> Axis:
    """Return a numeric axis. It has a tick at each value of a setting, unless their labels would collide."""
    if not numbers:
        raise InputError(f"no row has a value of both {x} and that column")
    first, last = numbers[0], numbers[-1]
    log = first > 0 and (quantity(x).log or last >= 100 * first)
    ticks = {}
    if x in data.settings and len(numbers) <= _MOST_TICKS and not _crowded(numbers, log):
        ticks = {number: f"{number:,.12g}" for number in numbers}
    return Axis(_title(data, rows, x), log=log, ticks=ticks)


def _crowded(numbers: Sequence[float], log: bool) -> bool:
    """Tell whether two of these sorted values lie within a twentieth of the axis."""
    places = [math.log(number) for number in numbers] if log else numbers
    return any(after - before < (places[-1] - places[0]) / 20 for before, after in pairwise(places))
