"""The SE against the busiest link's load, which shows what clusters cost and what they save."""

from collections.abc import Sequence

from emulator.report.charts.chart import Axis, Chart
from emulator.report.charts.curves import Curve, point_series
from emulator.report.figures.registry import declare_figure
from emulator.report.labels import shared_label
from emulator.report.quantities import quantity
from emulator.report.sweep import Sweep
from emulator.report.sweep_rows import SweepRow, heading, label, row_name, se_label, varied_keys

_MOST_POINTS = 40  # each has an entry in the legend


def _counted_rows(sweep: Sweep) -> list[SweepRow]:
    """Return the rows that have a load, if they are several and clusters play a part in them."""
    rows = [row for row in sweep.results if row.symbols]
    return rows if 1 < len(rows) <= _MOST_POINTS and any(row.clusters for row in rows) else []


@declare_figure("load", "load-p5", when=_counted_rows, rank=80)
def se_against_load(sweep: Sweep) -> dict[str, Chart]:
    """Return one chart of the median SE, and one of its 5th percentile."""
    rows = _counted_rows(sweep)
    return {"load": _chart(rows, "se_median"), "load-p5": _chart(rows, "se_p5")}


def _chart(rows: Sequence[SweepRow], key: str) -> Chart:
    """Return a point for each row, with the algorithm's colour and marker, and a filling for its settings."""
    names, varied = [*map(row_name, rows)], varied_keys(rows)
    points = []
    for row in sorted(rows, key=lambda row: names.index(row_name(row))):
        variant = label(row, varied).replace("clusters=", "")
        point = Curve(
            name=", ".join(filter(None, [row_name(row), variant])),
            algorithm=row.algo,
            variant=variant,
            x=[row.symbols or 0],
            y=[getattr(row, key)],
            low=[getattr(row, f"{key}_low")],
            high=[getattr(row, f"{key}_high")],
        )
        points.append(point)
    loads = [point.x[0] for point in points]
    return Chart(
        heading(rows),
        Axis(quantity("symbols").title(), log=max(loads) > 3 * min(loads)),
        Axis(quantity(key).title(shared_label(map(se_label, rows)))),
        point_series(points),
    )
