"""What every result can do: be printed, be JSON, be a DataFrame, be drawn, and show itself in a notebook."""

import html
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING, Any

from emulator.report.charts.chart import Chart
from emulator.report.plots import PlotData, chart_against
from emulator.wording.errors import InputError, suggestion
from emulator.wording.text import TableLine, printable

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_HTML_ROWS = 200


class Result(ABC):
    """The base of what `launch`, `compare`, `latency`, `sweep`, `reproduce` and `load` return."""

    warnings: tuple[str, ...]

    def to_json(self) -> str:
        """Return the document that `--json` prints and the result's folder holds."""
        return json.dumps(self._document(), indent=2, allow_nan=False)

    def to_pandas(self, table: str | None = None) -> "pandas.DataFrame":
        """Return one of the result's tables, by default its first, with a column for each key."""
        import pandas

        tables = self._tables()
        name = table or next(iter(tables))
        if name not in tables:
            raise InputError(f"there is no table {name!r}; {suggestion(name, tables)}")
        return pandas.DataFrame(list(map(flattened, tables[name])))

    def plot(self, x: str | None = None, y: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the column `y` against the setting or parameter `x`, and return the Matplotlib figure.

        With neither, the result's main picture is drawn. With only one, the other is the setting that the
        result varies, or its main figure. The picture goes into the Matplotlib axes `ax` if they are given.
        Raises InputError for a name that the result does not have.
        """
        from emulator.report.charts.printing import drawn

        for name, value in {"x": x, "y": y}.items():
            if not isinstance(value, str | None):
                raise InputError(
                    f"{name} must be the name of a setting or a column, not {type(value).__name__}"
                )
        if x is None and y is None:
            return drawn(self._main_chart(), ax)
        return drawn(chart_against(self._plot_data(x, y), x, y), ax)

    def __str__(self) -> str:
        """Return the summary that the command prints."""
        return printable("\n".join(self._lines()))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Show the summary in IPython."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """Return the summary for a notebook, with real tables and with the warnings."""
        parts = []
        for is_table, lines in groupby(filter(None, self._lines()), lambda line: isinstance(line, TableLine)):
            if is_table:
                parts.append(_html_table([line.cells for line in lines if isinstance(line, TableLine)]))
            else:
                parts.append(f'<p style="white-space: pre-wrap">{"<br>".join(map(_escaped, lines))}</p>')
        parts += [f'<p style="color: #b34700"><b>Warning:</b> {_escaped(text)}</p>' for text in self.warnings]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    @abstractmethod
    def _document(self) -> Mapping[str, Any]:
        """Return the content of the result's JSON file."""

    @abstractmethod
    def _tables(self) -> Mapping[str, Iterable[Any]]:
        """Return the rows of each table that `to_pandas` offers, as records or dicts."""

    @abstractmethod
    def _lines(self) -> list[str]:
        """Return the lines of the summary."""

    @abstractmethod
    def _main_chart(self) -> Chart:
        """Return the picture that `plot()` draws when it is given no names."""

    @abstractmethod
    def _plot_data(self, x: str | None, y: str | None) -> PlotData:
        """Return the rows from which `plot` draws `y` against `x`."""


def flattened(row: Any) -> dict[str, Any]:
    """Return a record or a dict as columns.

    An inner record's keys follow the outer ones, and get the inner record's name in front if they would
    clash.
    """
    values = row if isinstance(row, dict) else asdict(row)
    flat = {key: value for key, value in values.items() if not isinstance(value, dict)}
    for key, inner in values.items():
        if isinstance(inner, dict):
            flat |= {f"{key}.{name}" if name in values else name: value for name, value in inner.items()}
    return flat


def _escaped(text: str) -> str:
    """Return text that HTML shows as it is."""
    return html.escape(printable(text))


def _html_table(rows: Sequence[Sequence[str]]) -> str:
    """Return the first rows of a table as HTML. A heading of two lines has an empty first cell."""
    lines = []
    for number, row in enumerate(rows[:_MOST_HTML_ROWS]):
        tag = "td" if number and rows[number - 1][0] else "th"
        lines.append(f"<tr>{''.join(f'<{tag}>{_escaped(cell)}</{tag}>' for cell in row)}</tr>")
    table = f"<table>{''.join(lines)}</table>"
    if len(rows) > len(lines):
        table += f"<p>and {len(rows) - len(lines):,} more rows, which to_pandas() has</p>"
    return table
