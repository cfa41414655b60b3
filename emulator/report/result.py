"""What every result can do: be printed, be JSON, be a DataFrame, be drawn, and show itself in a notebook."""

import html
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING, Any

from emulator.report.charts.chart import Chart
from emulator.wording.errors import InputError, suggestion
from emulator.wording.text import TableLine, printable

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_MOST_HTML_ROWS = 200


class Result(ABC):
    warnings: tuple[str, ...]

    def to_json(self) -> str:
        """The document that `--json` prints and the result's folder holds."""
        return json.dumps(self._document(), indent=2, allow_nan=False)

    def to_pandas(self, table: str | None = None) -> "pandas.DataFrame":
        """One of the result's tables, by default its first, with a column for each key."""
        import pandas

        tables = self._tables()
        if (table := table or next(iter(tables))) not in tables:
            raise InputError(f"there is no table {table!r}; {suggestion(table, tables)}")
        return pandas.DataFrame(list(map(flattened, tables[table])))

    def plot(self) -> "Figure":
        """Its main picture, as a Matplotlib figure that shows itself in a notebook."""
        from emulator.report.charts.printing import drawn

        return drawn(self._chart())

    def __str__(self) -> str:
        """The summary that the command prints."""
        return printable("\n".join(self._lines()))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        parts = []
        for is_table, lines in groupby(filter(None, self._lines()), lambda line: isinstance(line, TableLine)):
            if is_table:
                parts.append(_html_table([line.cells for line in lines if isinstance(line, TableLine)]))
            else:
                parts.append(f'<p style="white-space: pre-wrap">{"<br>".join(map(_escaped, lines))}</p>')
        parts += [f'<p style="color: #b34700"><b>Warning:</b> {_escaped(text)}</p>' for text in self.warnings]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    @abstractmethod
    def _document(self) -> Mapping[str, Any]: ...

    @abstractmethod
    def _tables(self) -> Mapping[str, Iterable[Any]]:
        """The rows of each, as records or dicts."""

    @abstractmethod
    def _lines(self) -> list[str]: ...

    @abstractmethod
    def _chart(self) -> Chart: ...


def flattened(row: Any) -> dict[str, Any]:
    """A record as columns. An inner record's keys follow its own, with a prefix only where they
    would clash.
    """
    keys = row if isinstance(row, dict) else asdict(row)
    flat = {key: value for key, value in keys.items() if not isinstance(value, dict)}
    for key in [key for key in keys if key not in flat]:
        flat |= {f"{key}.{name}" if name in keys else name: value for name, value in keys[key].items()}
    return flat


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _html_table(rows: Sequence[Sequence[str]]) -> str:
    cells = [
        "".join(f"<{tag}>{_escaped(cell)}</{tag}>" for cell in row)
        for at, row in enumerate(rows[:_MOST_HTML_ROWS])
        for tag in ["td" if at and rows[at - 1][0] else "th"]
    ]
    more = f"<p>and {len(rows) - len(cells):,} more rows, which to_pandas() has</p>" * (
        len(rows) > len(cells)
    )
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>{more}"
