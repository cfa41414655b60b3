"""Charts as PNG, PDF and SVG, by Matplotlib."""

from typing import Any

import emulator.report.charts.matplotlib_import  # noqa: F401

# isort: split

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from emulator.report.charts.chart import GREY, Axis, Chart, Rule, Series
from emulator.report.charts.overlay import overlaid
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
    "wedge": "v",
    "star": "*",
    "plus": "P",
    "pentagon": "p",
}
_DASHES: dict[str, Any] = {
    "solid": "-",
    "dash": "--",
    "dot": ":",
    "dashdot": "-.",
    "longdash": (0, (9, 2.5)),
    "longdashdot": (0, (7, 1.5, 1, 1.5, 1, 1.5)),
}
_POINTS_PER_PIXEL = 0.75

_LAYERS = "_stripe_emu_layers"
"""The attribute in which a caller's axes keep the charts that were drawn into them."""


def plain(text: str) -> str:
    """Return a user's text so that Matplotlib does not read it as TeX."""
    return text.replace("$", r"\$")


def picture_format(file: str | None) -> str:
    """Return the format that a file's name asks for. A folder gets a PNG."""
    form = "png" if file is None or Path(file).is_dir() else Path(file).suffix.lower().lstrip(".")
    if form not in FORMATS:
        raise InputError(f"cannot draw to {file}: end the name in .png, .pdf or .svg")
    return form


def rendered(figure: Figure, form: str) -> bytes:
    """Return the bytes of a figure's file in one of the `FORMATS`."""
    return renderer(figure)(form)


def renderer(figure: Figure) -> Callable[[str], bytes]:
    """Return a function that gives a figure's file in any format. The slow layout is worked out only once."""
    with _printing():
        figure.draw_without_rendering()
        box = figure.get_tightbbox().padded(0.1)

    def render(form: str) -> bytes:
        picture = io.BytesIO()
        layout = figure.get_layout_engine()
        figure.set_layout_engine(None)
        with _printing():
            figure.savefig(picture, format=form, dpi=160, bbox_inches=box)
        figure.set_layout_engine(layout)
        return picture.getvalue()

    return render


@contextmanager
def _printing() -> Iterator[None]:
    """Apply the Matplotlib settings under which a file is written."""
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    settings: Any = {"pdf.fonttype": 42, "figure.autolayout": False, "figure.constrained_layout.use": False}
    with warnings.catch_warnings(), matplotlib.rc_context(settings):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        yield


class NotebookFigure(Figure):
    """A figure that shows itself in Jupyter, which a plain one does only once pyplot has been imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Return the picture for Jupyter, with the width to show it at."""
        return rendered(self, "png"), {"width": 620}


def drawn(chart: Chart, axes: Axes | None = None) -> Figure:
    """Draw a chart into a new figure, or into the caller's `axes`, and return the figure."""
    if axes is not None:
        return _drawn_into(chart, axes)
    figure = NotebookFigure(figsize=(6.4, 6 if chart.to_scale else 4.4), layout="constrained")
    _draw_chart(figure.subplots(), chart)
    names = [series.name for series in chart.series if series.name]
    if names:
        columns = max(1, min(4, 76 // (8 + max(map(len, names)))))
        # A long legend gets room of its own, or it would squeeze the axes away.
        figure.set_figheight(figure.get_figheight() + 0.2 * max(0, len(names) // columns - 4))
        figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9, handlelength=3.2)
    return figure


@dataclass(frozen=True)
class _Layer:
    """One chart in a caller's axes, with what Matplotlib made of it."""

    chart: Chart
    """The chart as it would be drawn alone."""
    shown: Chart
    """The chart as it is drawn beside the others."""
    artists: list[Artist]
    containers: list[Container]
    """The groups of bars, which the legend reads."""


def _drawn_into(chart: Chart, axes: object) -> Figure:
    """Draw a chart with its legend inside the caller's axes, and return the figure that they belong to."""
    if not isinstance(axes, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, as plt.subplots() gives, not {type(axes).__name__}"
        )
    children = set(axes.get_children())
    # The caller may have cleared the axes since.
    earlier = [layer for layer in getattr(axes, _LAYERS, []) if children.intersection(layer.artists)]
    *revised, shown = overlaid([*(layer.chart for layer in earlier), chart])
    layers = [_revised(axes, layer, version) for layer, version in zip(earlier, revised, strict=True)]
    layers.append(_new_layer(axes, chart, shown))
    setattr(axes, _LAYERS, layers)
    if any(series.name for layer in layers for series in layer.shown.series):
        axes.legend(fontsize=8, handlelength=3.2)
    figure: Any = axes.figure
    root: Figure = figure.figure  # which differs if the axes are in a subfigure
    return root


def _new_layer(axes: Axes, chart: Chart, shown: Chart) -> _Layer:
    """Draw a chart in the form `shown`, and return it with all that this has added to the axes."""
    children, containers = set(axes.get_children()), len(axes.containers)
    _draw_chart(axes, shown)
    artists = [artist for artist in axes.get_children() if artist not in children]
    return _Layer(chart, shown, artists, axes.containers[containers:])


def _revised(axes: Axes, layer: _Layer, shown: Chart) -> _Layer:
    """Return a layer in the form `shown`. It is drawn again only if its series change."""
    if list(shown.series) == list(layer.shown.series):
        return layer
    for artist in set(axes.get_children()).intersection(layer.artists):
        artist.remove()
    axes.containers[:] = [bars for bars in axes.containers if bars not in layer.containers]
    return _new_layer(axes, layer.chart, shown)


def _draw_chart(axes: Axes, chart: Chart) -> None:
    """Draw all of a chart but its legend."""
    axes.set(xlabel=plain(chart.x.title), ylabel=plain(chart.y.title))
    axes.set_title(plain(chart.title), fontsize=10)
    axes.grid(color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)
    had_data = axes.has_data()
    for series in chart.series:
        _draw_series(axes, series)
    for rule in chart.rules:
        _draw_rule(axes, rule)
    _scale_axis(axes, "x", chart.x, had_data)
    _scale_axis(axes, "y", chart.y, had_data)
    if chart.to_scale:
        axes.set_aspect("equal")
    if not chart.series:
        axes.text(0.5, 0.5, chart.empty, transform=axes.transAxes, ha="center", color=GREY)


def _draw_rule(axes: Axes, rule: Rule) -> None:
    """Draw a vertical line with its label."""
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


def _scale_axis(axes: Axes, name: str, axis: Axis, had_data: bool) -> None:
    """Give the axis "x" or "y" its scale, ticks and range. If the axes `had_data`, that stays in view."""
    earlier_range = getattr(axes, f"get_{name}lim")()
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
    if axis.ticks and (axis.of_names or not (had_data and _are_numbers(axis.ticks))):
        getattr(axes, f"set_{name}ticks")(list(axis.ticks), list(map(plain, axis.ticks.values())))
        scale.set_minor_formatter(NullFormatter())
    elif axis.ticks and not axis.log and all(place == round(place) for place in axis.ticks):
        scale.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))  # there is no UE 1.5
    if axis.range and had_data:
        ends = (*axis.range, *earlier_range)
        axes.set(**{f"{name}lim": (min(ends), max(ends))})
    elif axis.range:
        axes.set(**{f"{name}lim": axis.range})


def _are_numbers(ticks: dict[float, str]) -> bool:
    """Tell whether each tick is labelled with its own value, so that Matplotlib's ticks would do as well."""
    return all(label == f"{place:,.12g}" for place, label in ticks.items())


def _draw_series(axes: Axes, series: Series) -> None:
    """Draw one series with the labels of its points."""
    x, y = np.array(series.x, dtype=float), np.array(series.y, dtype=float)
    # Matplotlib leaves out of the legend whatever begins with an underscore.
    label = f" {plain(series.name)}" if series.name else None
    size = _POINTS_PER_PIXEL * series.size
    enlargement = 1.5 if series.marker == "star" else 1
    if series.kind == "line":
        axes.plot(
            x,
            y,
            linestyle=_DASHES[series.dash],
            color=series.colour,
            linewidth=size,
            label=label,
            solid_capstyle="butt",
            marker=_MARKERS[series.marker] if series.marked else "",
            markevery=list(series.marked) or None,
            markersize=6 * enlargement,
            fillstyle=series.fill,
        )
    elif series.kind == "bars":
        axes.bar(x, y, series.bar_width, color=series.colour, hatch=series.hatch, label=label)
    elif series.kind == "band":
        axes.fill_between(
            x, np.array(series.low, dtype=float), y, color=series.colour, alpha=0.2, linewidth=0, label=label
        )
    else:
        axes.plot(
            x,
            y,
            _MARKERS[series.marker],
            color=series.colour,
            markersize=size * enlargement,
            fillstyle="none" if series.marker in ("ring", "frame") else series.fill,
            label=label,
        )
    for index, text in enumerate(series.labels):
        axes.annotate(
            plain(text), (x[index], y[index]), (-3, 4), textcoords="offset points", ha="right", fontsize=7
        )
