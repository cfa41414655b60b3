"""A chart as plain data, which Plotly draws in a page and Matplotlib in a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED, BLACK = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#000000",
)
GREY, PALE = "#6B6B6B", "#C8C8C8"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, BLACK, GREY)

Values = Sequence[float | None]
Marker = Literal["circle", "square", "diamond", "triangle", "cross", "dash", "ring", "frame"]
Dash = Literal["solid", "dash", "dot", "dashdot"]

MARKERS: tuple[Marker, ...] = ("circle", "square", "diamond", "triangle", "cross")
DASHES: tuple[Dash, ...] = ("solid", "dash", "dashdot", "dot")


def style(number: int) -> tuple[str, Dash, Marker]:
    """Curves differ in more than their colour, for the sake of print."""
    return PALETTE[number % len(PALETTE)], DASHES[number % len(DASHES)], MARKERS[number % len(MARKERS)]


@dataclass(frozen=True)
class Series:
    """None breaks a line. A series without a name stays out of the legend.

    `size` is a line's width or a marker's, in pixels. A band fills from `low` up to `y`. In print, a line
    has its marker at the `marked` points. `labels` are
    written beside the points, `notes` appear on hovering, and `targets` say what a click selects.
    """

    kind: Literal["line", "points", "bars", "band"]
    name: str
    x: Values
    y: Values
    colour: str
    size: float = 2
    marker: Marker = "circle"
    dash: Dash = "solid"
    low: Values = ()
    marked: Sequence[int] = ()
    labels: Sequence[str] = ()
    notes: Sequence[str] = ()
    targets: Sequence[str] = ()


@dataclass(frozen=True)
class Axis:
    title: str
    log: bool = False
    range: tuple[float, float] | None = None
    ticks: dict[float, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Rule:
    """A labelled vertical line."""

    x: float
    label: str
    colour: str = GREY


@dataclass(frozen=True)
class Chart:
    """`empty` says why there is nothing to draw, when there are no series."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    rules: Sequence[Rule] = ()
    to_scale: bool = False
    empty: str = "No block has been delivered yet."


def error_bars(x: Values, bounds: Sequence[tuple[float | None, float | None]]) -> Series:
    return Series(
        "line",
        "95% interval",
        [v for at in x for v in (at, at, None)],
        [v for pair in bounds for v in (*pair, None)],
        BLACK,
        1.5,
    )


def sparse_ticks(names: list[str], most: int) -> dict[float, str]:
    step = -(-len(names) // most) or 1
    return {at + 1: names[at] for at in range(len(names) - 1, -1, -step)}
