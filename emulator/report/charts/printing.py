"""Charts as PNG, PDF and SVG, by Matplotlib."""

from typing import Any

import emulator.report.charts.matplotlib_import  # noqa: F401

# isort: split

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from emulator.report.charts.chart import GREY, Chart, Series
from emulator.wording.errors import InputError

FORMATS = ("png", "pdf", "svg")

_MARKERS = {
    "circle": "o",
    "square": "s",
    "diamond": "D",
    "triangle": "^",
    "cross": "X",
    "dash": "_",
    "ring": "o",
    "frame": "s",
}
_DASHES = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}
_POINTS_PER_PIXEL = 0.75


def plain(text: str) -> str:
    """Users' text, kept from being read as TeX."""
    return text.replace("$", r"\$")


def picture_format(file: str | None) -> str:
    """By a file's name; a folder gets a PNG."""
    form = "png" if file is None or Path(file).is_dir() else Path(file).suffix.lower().lstrip(".")
    if form not in FORMATS:
        raise InputError(f"cannot draw to {file}: end the name in .png, .pdf or .svg")
    return form


def rendered(figure: Figure, form: str) -> bytes:
    return renderer(figure)(form)


def renderer(figure: Figure) -> Callable[[str], bytes]:
    """The layout takes longer than the drawing, so it is worked out once for all formats."""
    with _printing():
        figure.draw_without_rendering()
        box = figure.get_tightbbox().padded(0.1)

    def render(form: str) -> bytes:
        picture, layout = io.BytesIO(), figure.get_layout_engine()
        figure.set_layout_engine(None)
        with _printing():
            figure.savefig(picture, format=form, dpi=160, bbox_inches=box)
        figure.set_layout_engine(layout)
        return picture.getvalue()

    return render


@contextmanager
def _printing() -> Iterator[None]:
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    settings: Any = {"pdf.fonttype": 42, "figure.autolayout": False, "figure.constrained_layout.use": False}
    with warnings.catch_warnings(), matplotlib.rc_context(settings):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        yield


class NotebookFigure(Figure):
    """Jupyter shows a plain figure only once pyplot has been imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return rendered(self, "png"), {"width": 620}


def drawn(chart: Chart) -> Figure:
    figure = NotebookFigure(figsize=(6.4, 6 if chart.to_scale else 4.4), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=plain(chart.x.title), ylabel=plain(chart.y.title))
    axes.set_title(plain(chart.title), fontsize=10)
    axes.grid(color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)
    for series in chart.series:
        _draw(axes, series)
    for rule in chart.rules:
        axes.axvline(rule.x, color=rule.colour, linestyle=":", linewidth=1)
        axes.annotate(
            plain(rule.label),
            (rule.x, 0.98),
            xycoords=("data", "axes fraction"),
            rotation=90,
            ha="right",
            va="top",
            fontsize=7,
            color=rule.colour,
        )
    for axis, name in ((chart.x, "x"), (chart.y, "y")):
        axes.set(**{f"{name}scale": "log" if axis.log else "linear"})
        scale = getattr(axes, f"{name}axis")
        low, high = scale.get_view_interval()
        if axis.log and 1 <= low < high < 500 * low:
            scale.set_major_locator(LogLocator(subs=(1, 2, 5)))
            # On a narrow range the ticks fall between whole numbers.
            scale.set_major_formatter("{x:,.12g}")
            scale.set_minor_formatter(NullFormatter())
        elif not axis.log:
            scale.get_major_formatter().set_useOffset(False)  # or each label would be only a difference
        if axis.ticks:
            getattr(axes, f"set_{name}ticks")(list(axis.ticks), list(axis.ticks.values()))
        if axis.range:
            axes.set(**{f"{name}lim": axis.range})
    if chart.to_scale:
        axes.set_aspect("equal")
    if not chart.series:
        axes.text(0.5, 0.5, chart.empty, transform=axes.transAxes, ha="center", color=GREY)
    elif named := [series.name for series in chart.series if series.name]:
        columns = max(1, min(4, 76 // (6 + max(map(len, named)))))
        figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    return figure


def _draw(axes: Axes, series: Series) -> None:
    x, y = np.array(series.x, dtype=float), np.array(series.y, dtype=float)
    # Matplotlib leaves out of the legend whatever begins with an underscore.
    label = f" {plain(series.name)}" if series.name else None
    size = _POINTS_PER_PIXEL * series.size
    if series.kind == "line":
        axes.plot(
            x,
            y,
            _DASHES[series.dash],
            color=series.colour,
            linewidth=size,
            label=label,
            solid_capstyle="butt",
            marker=_MARKERS[series.marker] if series.marked else "",
            markevery=list(series.marked) or None,
            markersize=5.5,
        )
    elif series.kind == "bars":
        axes.bar(x, y, color=series.colour, label=label)
    elif series.kind == "band":
        axes.fill_between(
            x, np.array(series.low, dtype=float), y, color=series.colour, alpha=0.2, linewidth=0, label=label
        )
    else:
        fill = "none" if series.marker in ("ring", "frame") else series.colour
        axes.plot(
            x,
            y,
            _MARKERS[series.marker],
            color=series.colour,
            markersize=size,
            markerfacecolor=fill,
            label=label,
        )
    for at, text in enumerate(series.labels):
        axes.annotate(
            plain(text), (x[at], y[at]), (-3, 4), textcoords="offset points", ha="right", fontsize=7
        )
