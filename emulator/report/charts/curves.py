"""The curves of algorithms. Each algorithm has the same colour and marker in every figure."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulator.measure import statistics
from emulator.report.charts.chart import PALETTE, Axis, Chart, Dash, Fill, Marker, Series, Values, error_bars
from nodes.arrays import Array

_MARKERS: tuple[Marker, ...] = ("circle", "square", "diamond", "triangle", "cross")
_USERS_MARKERS: tuple[Marker, ...] = ("wedge", "star", "plus", "pentagon")
_DASHES: tuple[Dash, ...] = ("solid", "dash", "dashdot", "dot", "longdash", "longdashdot")
_FILLS: tuple[Fill, ...] = ("full", "none", "left", "bottom", "right")

_STYLE_NUMBERS = {
    "oslp": 0,
    "centralized": 1,
    "centralized-zf": 2,
    "nlmmse": 3,
    "local-mmse": 4,
    "smr": 5,
    "centralized-mr": 6,
    "sgd": 7,
    "rls": 9,
    "cg": 26,
    "ep": 14,
    "oos": 25,
    "oslp-alt": 12,
    "mr": 13,
    "mmse": 17,
    "local-tmmse": 11,
    "tmmse": 18,
    "oslp-window": 33,
    "p-mmse": 21,
    "lp-mmse": 19,
}
"""The built-in algorithms' numbers for `numbered_style`. Those that often share a figure differ in colour."""

_MOST_BANDS = 8


@dataclass(frozen=True)
class Style:
    """How one curve is drawn. Curves differ in more than their colour, for the sake of print."""

    colour: str
    marker: Marker
    dash: Dash
    fill: Fill = "full"

    def line(self, name: str, x: Values, y: Values, marked: Sequence[int] | None = None) -> Series:
        """Return a line with its marker at the `marked` points, by default at all of them."""
        marked = range(len(x)) if marked is None else marked
        return Series(
            "line", name, x, y, self.colour, marker=self.marker, dash=self.dash, fill=self.fill, marked=marked
        )

    def points(self, name: str, x: Values, y: Values, labels: Sequence[str] = ()) -> Series:
        """Return markers that no line joins."""
        return Series(
            "points", name, x, y, self.colour, size=8, marker=self.marker, fill=self.fill, labels=labels
        )

    def thin_line(self, x: Values, y: Values) -> Series:
        """Return a line without a name or markers, to join `points`."""
        return Series("line", "", x, y, self.colour, size=1.2, dash=self.dash)


def numbered_style(number: int) -> Style:
    """Return one of 40 styles, no two of which share both colour and marker."""
    return Style(PALETTE[number % len(PALETTE)], _MARKERS[number % len(_MARKERS)], _DASHES[number % 4])


def algorithm_style(algorithm: str) -> Style:
    """Return the style of a receiver or precoder, which depends on its name alone.

    A user's class has a marker that no built-in algorithm has, and the same style from any file.
    """
    if algorithm in _STYLE_NUMBERS:
        return numbered_style(_STYLE_NUMBERS[algorithm])
    digest = zlib.crc32(algorithm.rpartition(":")[2].encode(errors="replace"))
    marker, colour = divmod(digest, len(PALETTE))
    return Style(PALETTE[colour], _USERS_MARKERS[marker % len(_USERS_MARKERS)], "solid")


def distinct_styles(curves: Sequence[tuple[str, str]]) -> list[Style]:
    """Return a style for each curve of one figure, given its algorithm and its other settings in words.

    The colour and the marker are the algorithm's. The dashes and the marker's filling tell the settings
    apart, and also two algorithms that happen to look alike.
    """
    variants = list(dict.fromkeys(variant for _, variant in curves if variant))
    taken: set[tuple[str, Marker, int]] = set()
    styles = []
    for algorithm, variant in curves:
        style = algorithm_style(algorithm)
        number = variants.index(variant) if variant else 0
        while (style.colour, style.marker, number) in taken:
            number += 1
        taken.add((style.colour, style.marker, number))
        first_dash = 0 if len(variants) > 1 else _DASHES.index(style.dash)
        dash = _DASHES[(first_dash + number) % len(_DASHES)]
        styles.append(replace(style, dash=dash, fill=_FILLS[number % len(_FILLS)]))
    return styles


@dataclass(frozen=True, kw_only=True)
class Curve:
    """One algorithm's values along an axis, with their 95% intervals where those are known."""

    name: str
    algorithm: str
    variant: str = ""
    """The settings that tell it from the algorithm's other curves, in words."""
    x: Sequence[float]
    y: Sequence[float]
    low: Values
    high: Values

    def on_log_axis(self) -> "Curve":
        """Return the curve without its zeros, and with each interval cut off at a hundredth of its value."""
        kept = [index for index, value in enumerate(self.y) if value > 0]
        lows = [None if low is None else max(low, y / 100) for low, y in zip(self.low, self.y, strict=True)]
        return replace(
            self,
            x=[self.x[index] for index in kept],
            y=[self.y[index] for index in kept],
            low=[lows[index] for index in kept],
            high=[self.high[index] for index in kept],
        )


def curve_series(curves: Sequence[Curve], log: bool = False) -> list[Series]:
    """Return a line for each curve. Its intervals are a band, or bars where a band would not show."""
    series = []
    for curve, style in _styled(curves, log):
        if len(curves) <= _MOST_BANDS and len(curve.x) > 1 and None not in (*curve.low, *curve.high):
            series.append(Series("band", "", curve.x, curve.high, style.colour, low=curve.low))
        else:
            series += _bars(curve, style)
        series.append(style.line(curve.name, curve.x, curve.y))
    return series


def point_series(curves: Sequence[Curve], log: bool = False) -> list[Series]:
    """Return each curve as points that no line joins, with bars for their intervals."""
    series = []
    for curve, style in _styled(curves, log):
        series += [*_bars(curve, style), style.points(curve.name, curve.x, curve.y)]
    return series


def _styled(curves: Sequence[Curve], log: bool) -> list[tuple[Curve, Style]]:
    """Return the curves that have a point on a linear or logarithmic axis, each with its style."""
    styles = distinct_styles([(curve.algorithm, curve.variant) for curve in curves])
    shown = [curve.on_log_axis() if log else curve for curve in curves]
    return [(curve, style) for curve, style in zip(shown, styles, strict=True) if curve.x]


def _bars(curve: Curve, style: Style) -> list[Series]:
    """Return the series of a curve's error bars, or none if it has no interval."""
    if all(high is None for high in curve.high):
        return []
    return [error_bars(curve.x, list(zip(curve.low, curve.high, strict=True)), style.colour, name="")]


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """One algorithm's SE for every drop and UE. The other fields are those of a `Curve`."""

    name: str
    algorithm: str
    variant: str = ""
    se: Array


def cdf_chart(title: str, x_title: str, distributions: Sequence[Distribution]) -> Chart:
    """Return the CDFs with their bands.

    Each has its markers at other places, so equal curves stay visible.
    """
    styles = distinct_styles([(entry.algorithm, entry.variant) for entry in distributions])
    series = []
    for number, (distribution, style) in enumerate(zip(distributions, styles, strict=True)):
        x, share, width = statistics.cdf(distribution.se)
        low, high = np.clip(share - width, 0, 1).tolist(), np.clip(share + width, 0, 1).tolist()
        series.append(Series("band", "", x.tolist(), high, style.colour, low=low))
        marked = range(8 + 11 * number % 40, len(x) - 3, 40)
        series.append(style.line(distribution.name, x.tolist(), share.tolist(), marked))
    right = max(float(np.quantile(entry.se, 0.998)) for entry in distributions) or 1
    return Chart(title, Axis(x_title, range=(0, right)), Axis("CDF", range=(0, 1)), series)
