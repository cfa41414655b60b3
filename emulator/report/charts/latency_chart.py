"""Measured latency over the model's lines."""

from collections.abc import Sequence

from emulator.report.charts.chart import GREY, Axis, Chart, Series, style
from emulator.report.latency import LatencyRow


def latency_chart(points: Sequence[LatencyRow]) -> Chart:
    depths = range(min(p.depth for p in points), max(p.depth for p in points) + 1)
    lines, marks = [], []
    for number, tau_u in enumerate(sorted({p.tau_u for p in points})):
        colour, _, marker = style(number)
        own = [p for p in points if p.tau_u == tau_u]
        lines.append(Series("line", "", depths, [tau_u + depth - 1 for depth in depths], colour, 1.5))
        lines.append(
            Series("line", "", depths, [tau_u * depth for depth in depths], colour, 1.5, dash="dash")
        )
        marks.append(
            Series(
                "points",
                f"counted, τu = {tau_u}",
                [p.depth for p in own],
                [p.counted_slots for p in own],
                colour,
                8,
                marker,
            )
        )
    if any(p.wall_slots for p in points):
        marks.append(
            Series(
                "points",
                "by the clock",
                [p.depth for p in points],
                [p.wall_slots for p in points],
                GREY,
                14,
                "ring",
            )
        )
    key = [
        Series("line", "pipelined: τu + L − 1", [], [], GREY, 1.5),
        Series("line", "store and forward: τu·L", [], [], GREY, 1.5, dash="dash"),
    ]
    x = Axis("L, the APs on the longest path", ticks={p.depth: str(p.depth) for p in points})
    return Chart(
        "Measured latency over the model's lines",
        x,
        Axis("latency (slots)", log=True),
        [*lines, *marks, *key],
    )
