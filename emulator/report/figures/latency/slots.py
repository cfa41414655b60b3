"""The latency in slots against L, over the model's lines."""

from emulator.measure.table import model_slots
from emulator.report.charts.chart import GREY, Axis, Chart, Series
from emulator.report.charts.curves import algorithm_style, distinct_styles
from emulator.report.figures.registry import declare_figure
from emulator.report.latency import Latencies, TimedLatencies


@declare_figure("latency", when=lambda study: not isinstance(study, TimedLatencies), rank=1)
def latency_in_slots(study: Latencies) -> Chart:
    """Return the counted slots as the receiver's markers, whose filling tells the values of τu apart."""
    rows, algo = study.results, study.algo or "the receiver"
    depths = range(min(row.depth for row in rows), max(row.depth for row in rows) + 1)
    sizes = sorted({row.tau_u for row in rows})
    lines, points = [], []
    for tau_u, style in zip(sizes, distinct_styles([(algo, str(size)) for size in sizes]), strict=True):
        members = [row for row in rows if row.tau_u == tau_u]
        for passes, stored in dict.fromkeys((row.passes, row.store_and_forward) for row in members):
            slots = [model_slots(tau_u, depth, passes, not stored) for depth in depths]
            lines.append(
                Series("line", "", depths, slots, style.colour, 1, dash="dash" if stored else "solid")
            )
        x, y = [row.depth for row in members], [row.counted_slots for row in members]
        points.append(style.points(f"counted, τu = {tau_u}", x, y))
    if any(row.wall_slots for row in rows):
        x, y_by_clock = [row.depth for row in rows], [row.wall_slots for row in rows]
        points.append(Series("points", "by the clock", x, y_by_clock, GREY, size=14, marker="ring"))
    return Chart(
        f"Measured latency of {study.algo} over the model's lines"
        if study.algo
        else "Measured latency over the model's lines",
        Axis("L, the APs on the longest path", ticks={row.depth: str(row.depth) for row in rows}),
        Axis("latency (slots)", log=True),
        [*lines, *points, *_formulas(algorithm_style(algo).colour, any(row.passes > 1 for row in rows))],
    )


def _formulas(colour: str, has_rounds: bool) -> list[Series]:
    """Return the legend's entries for the model's two kinds of line. A program `has_rounds`, n of them."""
    pipelined = "τu + L − 1 + n(τu + 2L − 1)" if has_rounds else "τu + L − 1"
    stored = "(2n + 1)·τu·L" if has_rounds else "τu·L"
    return [
        Series("line", f"pipelined: {pipelined}", [], [], colour, 1),
        Series("line", f"store and forward: {stored}", [], [], colour, 1, dash="dash"),
    ]
