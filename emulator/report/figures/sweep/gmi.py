"""The GMI against the busiest link's rate, with the best choices joined."""

from collections.abc import Sequence
from dataclasses import replace

from emulator.report.charts.chart import PALE, Axis, Chart, Series
from emulator.report.charts.curves import distinct_styles
from emulator.report.figures.registry import declare_figure
from emulator.report.sweep import Sweep
from emulator.report.sweep_rows import SETTINGS, SweepRow, choice, heading, label, setting_of, varied_keys
from emulator.report.sweep_verdict import contests

_NAMES = ["gmi", *(f"gmi-{number}" for number in range(2, 51))]
_MOST_LABELS = 7
_LEVEL = 0.05
"""A curve has levelled off where it is within this share of its last value."""


@declare_figure(*_NAMES, when=lambda sweep: contests(sweep.results) and not sweep.results[0].nr, rank=40)
def gmi_against_link_rate(sweep: Sweep) -> dict[str, Chart]:
    """Return a chart for each scenario and direction."""
    varied_settings = [key for key in varied_keys(sweep.results) if key in SETTINGS]
    return {
        name: Chart(
            heading(rows, varied_settings),
            link_rate_axis(rows),
            Axis("GMI, mean over UEs (bit/s/Hz)"),
            [_best_choices(rows), *link_rate_series(rows, "gmi")],
        )
        for name, rows in zip(_NAMES, contests(sweep.results).values(), strict=False)
    }


def _best_choices(rows: Sequence[SweepRow]) -> Series:
    """Return the line through the rows that have a higher GMI than all cheaper ones."""
    best: list[SweepRow] = []
    for row in sorted(rows, key=lambda row: row.gbit_per_s or 0):
        if not best or (row.gmi or 0) > (best[-1].gmi or 0) + 1e-6:
            best.append(row)
    x, y = [row.gbit_per_s for row in best], [row.gmi for row in best]
    return Series("line", "the best choices", x, y, PALE, size=4)


def link_rate_axis(rows: Sequence[SweepRow]) -> Axis:
    """Return the axis of the busiest link's Gbit/s."""
    title = "busiest link (Gbit/s)"
    return Axis(f"{title}; a bare number is N in bfpN" if "wire" in varied_keys(rows) else title, log=True)


def link_rate_series(rows: Sequence[SweepRow], key: str) -> list[Series]:
    """Return "gmi" or "ber" against the Gbit/s.

    A curve runs over the wires, or over an algorithm's parameter.
    """
    varied = varied_keys(rows)
    along = [name for name in varied if name == "wire" or name not in SETTINGS]
    others = [name for name in varied if name not in along]
    curves: dict[str, list[SweepRow]] = {}
    for row in sorted(rows, key=lambda row: (row.algo, row.gbit_per_s or 0)):
        named = replace(row, rounding=None) if row.rounding == "nearest" else row
        curves.setdefault(choice(named, others), []).append(row)
    styles = distinct_styles([(curve[0].algo, label(curve[0], others)) for curve in curves.values()])
    series = []
    for (name, curve), style in zip(curves.items(), styles, strict=True):
        points = _distinct_points(curve, key)
        x, y = [row.gbit_per_s for row in points], [getattr(row, key) for row in points]
        changing = [setting for setting in along if len({setting_of(row, setting) for row in points}) > 1]
        if len(changing or along) == 1 and len(points) > 1:
            series.append(style.thin_line(x, y))
        if points:
            series.append(style.points(name, x, y, _labels(points, changing or along, y)))
    return series


def _distinct_points(rows: Sequence[SweepRow], key: str) -> list[SweepRow]:
    """Return the first row at each point. A BER of 0 has no place on its logarithmic axis."""
    points: dict[tuple[float | None, float | None], SweepRow] = {}
    for row in rows:
        if key != "ber" or row.ber:
            points.setdefault((row.gbit_per_s, row.gmi), row)
    return list(points.values())


def _labels(rows: Sequence[SweepRow], keys: Sequence[str], y: Sequence[float]) -> list[str]:
    """Return each point's settings.

    Where a long curve has levelled off they would pile up, and are left out.
    """
    labels = [label(row, keys).removeprefix("bfp").removeprefix("params.") for row in rows]
    if len(rows) > _MOST_LABELS:
        for index in range(1, len(rows)):
            if abs(y[index] - y[-1]) <= _LEVEL * y[-1]:
                labels[index] = ""
    return labels
