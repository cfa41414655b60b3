"""Which receiver, at how many bits: measured quality against the busiest link's rate."""

from collections.abc import Sequence

from emulator.report.charts.chart import Axis, Chart, Series, style
from emulator.report.comparison_row import ComparisonRow
from emulator.report.records import Config


def wire_charts(rows: Sequence[ComparisonRow], config: Config) -> dict[str, Chart]:
    """There are none without several number formats."""
    if len({row.wire for row in rows}) < 2:
        return {}
    x = Axis(f"busiest link at {config.bandwidth_mhz:g} MHz (Gbit/s)", log=True)
    title = "Labels give the mantissa bits of block floating point"
    title += f"\nSide information travels as {config.side_wire}" * (config.side_wire != "f64")
    charts = {
        "sinr": Chart(title, x, Axis("measured SINR, mean over UEs (dB)"), _curves(rows, "sinr_measured_db"))
    }
    if any(row.ber is not None for row in rows):
        curves = _curves(rows, "ber")
        y = Axis("bit error rate (runs without an error are left out)", log=bool(curves))
        charts["ber"] = Chart(title, x, y, curves, empty="No bit was wrong.")
    return charts


def _curves(rows: Sequence[ComparisonRow], figure: str) -> list[Series]:
    series = []
    algos = dict.fromkeys(row.algo for row in rows)
    for number, algo in enumerate(algos):
        colour, dash, marker = style(number)
        own = sorted(
            (r for r in rows if r.algo == algo and r.trusted and r.gbit_per_s and getattr(r, figure)),
            key=lambda r: r.gbit_per_s or 0,
        )
        packed = [r for r in own if r.wire.startswith("bfp")]
        if own:
            series.append(
                Series(
                    "line",
                    "",
                    [r.gbit_per_s for r in packed],
                    [getattr(r, figure) for r in packed],
                    colour,
                    1.5,
                    dash=dash,
                )
            )
            # Beyond the first harmless format the points lie level, and their labels would collide.
            crowded = [r for r in packed if r.harmless][1:] + (packed[1::2] if len(packed) > 7 else [])
            labels = ["" if r in crowded else r.wire.removeprefix("bfp") for r in own]
            series.append(
                Series(
                    "points",
                    algo,
                    [r.gbit_per_s for r in own],
                    [getattr(r, figure) for r in own],
                    colour,
                    7,
                    marker,
                    labels=labels,
                )
            )
    return series
