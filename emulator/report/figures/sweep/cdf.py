"""The distribution of the SE over the UEs and drops."""

from collections.abc import Sequence
from dataclasses import replace

from emulator.plan.se_method import is_predicted
from emulator.report.charts.chart import Axis, Chart
from emulator.report.charts.curves import Curve, Distribution, cdf_chart, curve_series
from emulator.report.figures.registry import declare_figure
from emulator.report.labels import shared_label
from emulator.report.quantities import quantity
from emulator.report.sweep import Sweep, pairs_of, swept_numbers
from emulator.report.sweep_rows import (
    SETTINGS,
    Pair,
    SweepRow,
    choice,
    heading,
    label,
    main_se_key,
    se_label,
    varied_keys,
)

MOST_CURVES = 8
_NUMBERED = [f"cdf-{number}" for number in range(1, 51)]


@declare_figure("cdf", *_NUMBERED, when=pairs_of, rank=70)
def cdfs(sweep: Sweep) -> dict[str, Chart]:
    """Return one chart if its curves are few, and otherwise one for each combination of settings.

    A chart of one curve compares nothing. So one algorithm under many settings has a single chart, or none if
    the settings are numbers, against which the figure "rate" or "motion" draws it.
    """
    pairs = _distinct(pairs_of(sweep))
    groups = _by_settings(pairs)
    if len(pairs) <= MOST_CURVES or len(groups) == 1:
        return {"cdf": _chart(pairs)}
    if len(groups) == len(pairs):
        return {} if swept_numbers(sweep.results) else {"cdf": _chart(pairs)}
    return {
        name: _chart(group, _varied_settings(pairs)) for name, group in zip(_NUMBERED, groups, strict=False)
    }


def _is_split(sweep: Sweep) -> bool:
    """Tell whether the CDFs take several charts, and no figure runs over a number to give an overview."""
    pairs = _distinct(pairs_of(sweep))
    if len(pairs) <= MOST_CURVES or swept_numbers(sweep.results):
        return False
    return 1 < len(_by_settings(pairs)) < len(pairs)


@declare_figure("cdf-all", when=_is_split, rank=60, under_out=False)
def all_cdfs(sweep: Sweep) -> Chart:
    """Return every CDF in one chart."""
    return _chart(_distinct(pairs_of(sweep)))


@declare_figure("percentiles", when=lambda sweep: not pairs_of(sweep), rank=70, under_out=False)
def percentiles(sweep: Sweep) -> Chart:
    """Return the three points of each CDF that the rows hold, for a stored sweep without samples."""
    rows = sweep.results
    method, names = _method_and_names(rows, "se_mean")
    curves = [
        Curve(
            name=name,
            algorithm=row.algo,
            variant=label(row, varied_keys(rows)),
            x=[row.se_p10, row.se_median, row.se_p90],
            y=[0.1, 0.5, 0.9],
            low=[None] * 3,
            high=[None] * 3,
        )
        for row, name in zip(rows, names, strict=True)
    ]
    y_axis = Axis("CDF, at three percentiles", range=(0, 1))
    return Chart(heading(rows), Axis(quantity("se").title(method)), y_axis, curve_series(curves))


def _chart(pairs: Sequence[Pair], settings_in_title: Sequence[str] = ()) -> Chart:
    """Return the CDFs of these rows."""
    rows = [row for row, _ in pairs]
    key, varied = main_se_key(rows), varied_keys(rows)
    method, names = _method_and_names(rows, key)
    distributions = [
        Distribution(
            name=name,
            algorithm=row.algo,
            variant=label(row, varied),
            se=values.se_measured if key == "se_measured" and values.se_measured is not None else values.se,
        )
        for (row, values), name in zip(pairs, names, strict=True)
    ]
    return cdf_chart(heading(rows, settings_in_title), quantity("se").title(method), distributions)


def _method_and_names(rows: Sequence[SweepRow], key: str) -> tuple[str | None, list[str]]:
    """Return the method that the rows' SEs share, and their names.

    If they share none, each name has its own.
    """
    method = shared_label(se_label(row, key) for row in rows)
    varied = varied_keys(rows)
    if method:
        return method, [choice(row, varied) for row in rows]
    return None, [f"{choice(row, varied)}, {se_label(row, key)}" for row in rows]


def _varied_settings(pairs: Sequence[Pair]) -> list[str]:
    """Return the settings in which the rows differ, without the parameters."""
    return [key for key in varied_keys([row for row, _ in pairs]) if key in SETTINGS]


def _by_settings(pairs: Sequence[Pair]) -> list[list[Pair]]:
    """Return the rows of each combination of settings."""
    keys = _varied_settings(pairs)
    groups: dict[str, list[Pair]] = {}
    for row, values in pairs:
        groups.setdefault(label(row, keys), []).append((row, values))
    return list(groups.values())


def _distinct(pairs: Sequence[Pair]) -> list[Pair]:
    """Return the rows whose CDFs differ.

    A predicted SE is for ideal links, and so the same at every format.
    """
    shows_prediction = main_se_key([row for row, _ in pairs]) == "se_mean"
    kept: dict[str, Pair] = {}
    for row, values in pairs:
        if shows_prediction and is_predicted(row.se_method):
            row = replace(row, modulation=None, wire=None, side_wire=None, rounding=None)
        kept.setdefault(repr([choice(row, SETTINGS), row.params]), (row, values))
    return list(kept.values())
