"""A chart as plain data, which Plotly draws in a page and Matplotlib in a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
BLACK = "#000000"
GREY = "#6B6B6B"
PALE = "#C8C8C8"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, BLACK, GREY)

INTERVAL = "95% interval"
"""The name of error bars in a legend."""

Values = Sequence[float | None]
Marker = Literal[
    "circle",
    "square",
    "diamond",
    "triangle",
    "cross",
    "dash",
    "ring",
    "frame",
    "wedge",
    "star",
    "plus",
    "pentagon",
]
Dash = Literal["solid", "dash", "dot", "dashdot", "longdash", "longdashdot"]
Fill = Literal["full", "none", "left", "bottom", "right"]


@dataclass(frozen=True)
class Series:
    """One line, set of points, set of bars or band of a chart. None among its values breaks a line."""

    kind: Literal["line", "points", "bars", "band"]
    name: str
    """Its entry in the legend. A series without a name has none."""
    x: Values
    y: Values
    colour: str
    size: float = 2
    """A line's width or a marker's, in pixels."""
    marker: Marker = "circle"
    dash: Dash = "solid"
    fill: Fill = "full"
    """The part of a marker that is filled, in print."""
    low: Values = ()
    """A band fills from these values up to `y`."""
    marked: Sequence[int] = ()
    """The points at which a line has its marker, in print."""
    labels: Sequence[str] = ()
    """The text beside each point."""
    notes: Sequence[str] = ()
    """The text that a page shows when the pointer is over each point."""
    targets: Sequence[str] = ()
    """The UE, node or link that a click on each point selects."""
    bar_width: float = 0.8
    """A bar's width along the x axis, in print."""
    hatch: str = ""
    """A bar's pattern in Matplotlib's notation, in print."""


@dataclass(frozen=True)
class Axis:
    """One axis of a chart. Without a `range` or `ticks`, the drawing library chooses them."""

    title: str
    log: bool = False
    range: tuple[float, float] | None = None
    ticks: dict[float, str] = field(default_factory=dict)
    of_names: bool = False
    """Whether its places 0, 1 and so on mean nothing but the names in `ticks`."""


@dataclass(frozen=True)
class Rule:
    """A labelled vertical line."""

    x: float
    label: str
    colour: str = GREY


@dataclass(frozen=True)
class Chart:
    """A picture with two axes."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    rules: Sequence[Rule] = ()
    to_scale: bool = False
    """Whether a unit has the same length on both axes, as on a map."""
    empty: str = "No block has been delivered yet."
    """What the chart says when it has no series."""


def error_bars(
    x: Values,
    bounds: Sequence[tuple[float | None, float | None]],
    colour: str = BLACK,
    name: str = INTERVAL,
) -> Series:
    """Return a vertical stroke at each `x`, from its lower bound to its upper one."""
    return Series(
        "line",
        name,
        [value for place in x for value in (place, place, None)],
        [value for low, high in bounds for value in (low, high, None)],
        colour,
        size=1.5,
    )


def sparse_ticks(names: Sequence[str], most: int) -> dict[float, str]:
    """Return at most `most` ticks for places that count from 1. The last place always has one."""
    step = -(-len(names) // most) or 1
    return {index + 1: names[index] for index in range(len(names) - 1, -1, -step)}


def numbered_axis(title: str, count: int, most_ticks: int = 10) -> Axis:
    """Return an axis for `count` things that are numbered from 1."""
    return Axis(title, ticks=sparse_ticks([str(number) for number in range(1, count + 1)], most_ticks))
