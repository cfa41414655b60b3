"""Several charts on one pair of axes, changed so that every label is true of all that it stands for."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

from emulator.report.charts.chart import INTERVAL, PALE, Axis, Chart, Dash, Fill, Series
from emulator.report.labels import METHOD_LABELS
from emulator.wording.errors import InputError

_HATCHES = ("", "//", "..", "xx", "\\\\", "oo")

_SEPARATOR = re.compile(r": |(?<!UatF), |, (?!measured)")
"""It stands between the phrases of a label. "UatF, measured" names one method, and so is one phrase."""

_UNIT = re.compile(r" (\([^()]*\))")
_ABBREVIATION = re.compile(r"\b[A-Z]{2,}\b")


def overlaid(charts: Sequence[Chart]) -> list[Chart]:
    """Return the charts as they are drawn together.

    The title and the axes keep what all charts share, and the legend says the rest. Bars stand side by side,
    and curves that would look alike get other dashes and markers' fillings.
    """
    if len(charts) == 1:
        return list(charts)
    if len({chart.x.of_names for chart in charts}) > 1:
        raise InputError("one x axis cannot have both names and numbers; give the same x, or another ax")
    title = _shared_title([chart.title for chart in charts])
    x_axis = _shared_axis([chart.x for chart in charts])
    y_axis = _shared_axis([chart.y for chart in charts])
    series = [
        _named(chart.series, phrases) for chart, phrases in zip(charts, _distinctions(charts), strict=True)
    ]
    if x_axis.of_names or sum(map(_has_bars, series)) > 1:
        series = [_narrowed(members, number, len(charts)) for number, members in enumerate(series)]
    if x_axis.of_names:
        x_axis, series = _on_shared_names(x_axis, [chart.x for chart in charts], series)
    return [
        replace(chart, title=title, x=x_axis, y=y_axis, series=members)
        for chart, members in zip(charts, _told_apart(series), strict=True)
    ]


def _phrases(label: str) -> list[str]:
    """Return the parts of a label, such as "mean SE", "measured" and "(bit/s/Hz)"."""
    return [phrase for phrase in _SEPARATOR.split(_UNIT.sub(r", \1", label)) if phrase]


def _joined(phrases: Sequence[str]) -> str:
    """Return the label that has these phrases."""
    return ", ".join(dict.fromkeys(phrases)).replace(", (", " (")


def _shared_phrases(labels: Sequence[str]) -> list[str]:
    """Return the phrases that all these labels have."""
    return [phrase for phrase in _phrases(labels[0]) if all(phrase in _phrases(label) for label in labels)]


def _own_phrases(label: str, labels: Sequence[str]) -> list[str]:
    """Return the phrases of a label that some of the `labels` lack."""
    return [phrase for phrase in _phrases(label) if phrase not in _shared_phrases(labels)]


def _shared_title(titles: Sequence[str]) -> str:
    """Return what all these titles say."""
    return titles[0] if len(set(titles)) == 1 else _joined(_shared_phrases(titles))


def _shared_axis(axes: Sequence[Axis]) -> Axis:
    """Return the axis that serves for all of these. Of "mean SE" and "5% SE" its title keeps "SE"."""
    titles = [axis.title for axis in axes]
    title = _shared_title(titles)
    abbreviations = set.intersection(*(set(_ABBREVIATION.findall(text)) for text in titles))
    missing = sorted(word for word in abbreviations if word not in title)
    if missing:
        title = _joined([*missing, *_phrases(title)])
    ranges = [axis.range for axis in axes if axis.range]
    shared_range = None
    if len(ranges) == len(axes):
        shared_range = (min(low for low, _ in ranges), max(high for _, high in ranges))
    return Axis(
        title,
        log=all(axis.log for axis in axes),
        range=shared_range,
        ticks=axes[0].ticks if all(axis.ticks == axes[0].ticks for axis in axes) else {},
        of_names=axes[0].of_names,
    )


def _distinctions(charts: Sequence[Chart]) -> list[list[str]]:
    """Return the phrases that each chart's entries in the legend must add.

    They are what the shared axes no longer say, and any method that the title named. The rest of a title is
    added only where two charts would otherwise have the same entry.
    """
    titles = [chart.title for chart in charts]
    distinctions = []
    for chart in charts:
        phrases = _own_phrases(chart.y.title, [other.y.title for other in charts])
        phrases += _own_phrases(chart.x.title, [other.x.title for other in charts])
        phrases += [phrase for phrase in _own_phrases(chart.title, titles) if phrase in METHOD_LABELS]
        distinctions.append(phrases)
    entries = [
        {(name, *phrases) for name in _entry_names(chart)}
        for chart, phrases in zip(charts, distinctions, strict=True)
    ]
    for number, chart in enumerate(charts):
        if any(entries[number] & others for others in entries[:number] + entries[number + 1 :]):
            distinctions[number] += _own_phrases(chart.title, titles)
    return distinctions


def _entry_names(chart: Chart) -> set[str]:
    """Return the names of a chart's curves and bars. Bars count even without a name."""
    return {series.name for series in chart.series if series.name or series.kind == "bars"} - {INTERVAL}


def _has_bars(members: Sequence[Series]) -> bool:
    """Tell whether there are bars among these series."""
    return any(series.kind == "bars" for series in members)


def _named(members: Sequence[Series], phrases: Sequence[str]) -> list[Series]:
    """Return a chart's series with these phrases after their names. Bars without a name get one entry."""
    named = [replace(series, name=_longer_name(series.name, phrases)) for series in members]
    nameless_bars = [series for series in members if series.kind == "bars" and not series.name]
    if nameless_bars and phrases:
        named.append(Series("bars", _joined(phrases), nameless_bars[0].x[:1], [None], PALE))
    return named


def _longer_name(name: str, phrases: Sequence[str]) -> str:
    """Return a series' name followed by the phrases. One that names its own method gets no other."""
    if name in ("", INTERVAL):
        return name
    if METHOD_LABELS.intersection(_phrases(name)):
        phrases = [phrase for phrase in phrases if phrase not in METHOD_LABELS]
    return _joined([name, *phrases])


def _narrowed(members: Sequence[Series], number: int, count: int) -> list[Series]:
    """Return a chart's series in its own part of the room around each whole number, of `count` parts."""
    centre = Series.bar_width * ((number + 0.5) / count - 0.5)
    return [
        replace(
            series,
            x=[None if x is None else round(x) + centre + (x - round(x)) / count for x in series.x],
            bar_width=series.bar_width / count,
            hatch=_HATCHES[number % len(_HATCHES)],
        )
        for series in members
    ]


def _on_shared_names(
    shared: Axis, axes: Sequence[Axis], series: Sequence[Sequence[Series]]
) -> tuple[Axis, list[list[Series]]]:
    """Return an axis with the names of all `axes`, and each chart's series moved to their names on it."""
    places: dict[tuple[str, int], int] = {}  # by the name, and by how often its own axis had it before
    moved = []
    for axis, members in zip(axes, series, strict=True):
        names = list(axis.ticks.values())
        shifts = {
            place: places.setdefault((name, names[:index].count(name)), len(places)) - place
            for index, (place, name) in enumerate(axis.ticks.items())
        }
        moved.append(
            [
                replace(member, x=[None if x is None else x + shifts[round(x)] for x in member.x])
                for member in members
            ]
        )
    ticks = {float(place): name for (name, _), place in places.items()}
    return replace(shared, ticks=ticks, range=(-0.5, len(ticks) - 0.5)), moved


def _told_apart(series: Sequence[Sequence[Series]]) -> list[list[Series]]:
    """Return each chart's series so that no curve looks like an earlier chart's, and no entry repeats."""
    charts: list[list[Series]] = []
    for members in series:
        earlier = [member for chart in charts for member in chart if member.name]
        charts.append([])
        for member in members:
            if member.name == INTERVAL and any(other.name == INTERVAL for other in earlier):
                charts[-1].append(replace(member, name=""))
            elif member.name and (member.kind == "points" or member.marked):
                charts[-1].append(_restyled(member, earlier, members))
            else:
                charts[-1].append(member)
    return charts


def _restyled(curve: Series, earlier: Sequence[Series], siblings: Sequence[Series]) -> Series:
    """Return a curve with other dashes and another filling if one of the `earlier` ones has its look."""

    def alike(others: Sequence[Series]) -> list[Series]:
        return [other for other in others if (other.colour, other.marker) == (curve.colour, curve.marker)]

    if all(other.fill != curve.fill for other in alike(earlier)):
        return curve
    rivals = alike([other for other in siblings if other.name])
    number = len(alike(earlier)) + rivals.index(curve)
    fills, dashes = get_args(Fill), get_args(Dash)
    dash = dashes[(dashes.index(alike(earlier)[0].dash) + number) % len(dashes)]
    return replace(curve, fill=fills[number % len(fills)], dash=dash)
