"""Tables that are declared column by column.

A table's declaration gives its text in the terminal, its HTML in a notebook and on the page, and the columns
that its CSV file and its DataFrame have beyond the record's own keys. To add a column, add one `Column` to
the table's list. Its heading, unit and format come from `quantities.py`, unless the column gives its own.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from emulator.report.labels import (
    IDEAL_LINK,
    MEASURED,
    PREDICTED,
    STILL_CHANNEL,
    UATF,
    shared_label,
)
from emulator.report.quantities import Form, is_declared, quantity
from emulator.wording.text import columns, figure_text, interval_text


@dataclass(frozen=True)
class Scope:
    """What a table is about. It decides which columns are shown, and which method their headings name."""

    rows: Sequence[Any]
    """The records, whose attributes the columns read."""
    settings: Sequence[Any] = ()
    """The `Config` of each run behind the rows, or a sweep's rows, which hold their own settings."""
    methods: Sequence[str] = ()
    """The label of each run's or row's SE method."""

    @property
    def method(self) -> str | None:
        """The label that all SEs share. It is None only for an earlier release's mixed rows."""
        return shared_label(self.methods)


Condition = Callable[[Scope], bool]


@dataclass(frozen=True)
class Column:
    """One column of a table, which shows the attribute `key` of each row."""

    key: str
    heading: str | None = None
    """By default the quantity's name and unit. A newline begins a second line, and {method} is the SE's."""
    form: Form | None = None
    """By default the quantity's format."""
    _: KW_ONLY
    when: Condition | None = None
    """By default the column is always shown."""
    interval: bool = True
    """Whether a cell also shows the 95% interval, if the row has `key_low` and `key_high`."""
    value: Callable[[Any], Any] | None = None
    """Works the value out from a row that has no attribute `key`."""
    cell: Callable[[Any], str] | None = None
    """Gives a row's text outright. Such a column is only for reading, and stays out of the CSV file."""

    def heading_lines(self, scope: Scope, two_lines: bool) -> list[str]:
        """Return the heading as one line, or as two with the unit in the second."""
        method = scope.method or "mixed"
        measure = quantity(self.key)
        if self.heading is not None:
            lines = self.heading.replace("{method}", method).split("\n")
        elif two_lines and measure.by_method:
            lines = [measure.name, method]
        elif two_lines and measure.unit:
            lines = [measure.name, measure.unit]
        else:
            lines = [measure.title(method if measure.by_method else None)]
        return ["", *lines] if two_lines and len(lines) == 1 else lines

    def value_of(self, row: Any) -> Any:
        """Return the number that this column has in a row."""
        return self.value(row) if self.value else getattr(row, self.key)

    def text_of(self, row: Any) -> str:
        """Return the text that this column has in a row."""
        if self.cell:
            return self.cell(row)
        form = self.form or quantity(self.key).form
        if not isinstance(form, str):
            return form(self.value_of(row))
        if self.interval and not self.value:
            return interval_text(row, self.key, form)
        return figure_text(self.value_of(row), form)


@dataclass(frozen=True)
class Table:
    """The columns that one kind of table may have, in their order."""

    columns: Sequence[Column]
    two_lines: bool = False
    """Whether the headings take two lines."""

    def shown(self, scope: Scope) -> list[Column]:
        """Return the columns whose condition holds."""
        return [column for column in self.columns if column.when is None or column.when(scope)]

    def after(self, first_columns: Iterable[Column]) -> "Table":
        """Return this table with more columns in front, such as those of the settings that a study varies."""
        return Table([*first_columns, *self.columns], self.two_lines)

    def cells(self, scope: Scope) -> list[list[str]]:
        """Return the lines of headings, followed by the text of each row."""
        shown = self.shown(scope)
        headings = zip(*(column.heading_lines(scope, self.two_lines) for column in shown), strict=True)
        return [*map(list, headings), *([column.text_of(row) for column in shown] for row in scope.rows)]

    def lines(self, scope: Scope, key_columns: int = 1) -> list[str]:
        """Return the table as aligned text. If it must be split, each part repeats the `key_columns`."""
        return columns(self.cells(scope), keys=key_columns)

    def own_headings(self, scope: Scope, prefix: str = "") -> dict[str, str]:
        """Return the headings of the columns that no quantity names, by their keys after the `prefix`."""
        return {
            prefix + column.key: " ".join(column.heading_lines(scope, two_lines=False))
            for column in self.shown(scope)
            if column.heading and not is_declared(column.key)
        }

    def extended(self, records: Iterable[dict[str, Any]], scope: Scope) -> list[dict[str, Any]]:
        """Return the rows of a CSV file: each of the `records`, and then the shown columns that it lacks."""
        numeric = [column for column in self.shown(scope) if column.cell is None]
        return [
            record | {column.key: column.value_of(row) for column in numeric if column.key not in record}
            for record, row in zip(records, scope.rows, strict=True)
        ]


def sends_bits(scope: Scope) -> bool:
    """Tell whether the UEs send a QAM, so that there are a BER and a GMI."""
    return any(settings.modulation not in (None, "gaussian") for settings in scope.settings)


def quantised(scope: Scope) -> bool:
    """Tell whether some link has a format of finite bits."""
    return any(settings.quantised for settings in scope.settings)


def tracks_motion(scope: Scope) -> bool:
    """Tell whether a speed or a drift was given, even one of 0."""
    return any(
        settings.speed_kmh is not None or settings.phase_drift_deg is not None for settings in scope.settings
    )


def controls_power(scope: Scope) -> bool:
    """Tell whether power control gives the UEs powers of their own."""
    return any(settings.power_control not in (None, "full") for settings in scope.settings)


def se_is_predicted(scope: Scope) -> bool:
    """Tell whether every SE comes from the propositions."""
    return scope.method in (PREDICTED, IDEAL_LINK, STILL_CHANNEL)


def se_is_measured(scope: Scope) -> bool:
    """Tell whether every SE is measured with each block's gain known. It then equals `se_measured`."""
    return scope.method == MEASURED


def se_is_uatf(scope: Scope) -> bool:
    """Tell whether every SE is by use and then forget."""
    return scope.method == UATF


def loses_blocks(scope: Scope) -> bool:
    """Tell whether lost blocks have cost one of the UEs in the rows some of its SE."""
    return any(ue.se_with_lost not in (None, ue.se) for ue in scope.rows)


def mixes_methods(scope: Scope) -> bool:
    """Tell whether the rows' SEs have different methods, as earlier releases allowed."""
    return scope.method is None


def some_row_has(*keys: str) -> Condition:
    """Return the condition that one of these keys is neither None nor 0 in some row."""
    return lambda scope: any(getattr(row, key) for row in scope.rows for key in keys)


def all_of(*conditions: Condition) -> Condition:
    """Return the condition that all of these hold."""
    return lambda scope: all(condition(scope) for condition in conditions)


def any_of(*conditions: Condition) -> Condition:
    """Return the condition that at least one of these holds."""
    return lambda scope: any(condition(scope) for condition in conditions)


def none_of(*conditions: Condition) -> Condition:
    """Return the condition that none of these holds."""
    return lambda scope: not any(condition(scope) for condition in conditions)
