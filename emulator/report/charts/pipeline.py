"""The pipeline as the paper draws it: which AP worked in which slot, from the probe's stamps."""

from itertools import pairwise

import numpy as np

from emulator.report.charts.chart import BLUE, ORANGE, PINK, RED, SKY, Axis, Chart, Rule, Series, Values
from emulator.report.summary import latency_model
from emulator.report.view import View

_LONGEST_STRETCH = 12  # slots in which nothing begins or ends; longer ones are drawn this long


def pipeline(view: View) -> Chart:
    latency, probe = view.report.latency, view.traces.probe
    if latency.counted_slots is None or not probe:
        return Chart("Pipeline", Axis("slot"), Axis("AP"), [], empty="The latency probe did not run.")
    aps = [stage.ap for stage in view.report.stages]
    edges = sorted({0, latency.model_slots, *(stamp for spans in probe.values() for stamp in spans)})
    longest = max(_LONGEST_STRETCH, latency.depth // 3)
    places = np.cumsum([0, *(min(b - a, longest) for a, b in pairwise(edges))])

    def place(slot: int) -> float:
        return float(np.interp(slot, edges, places))

    x: list[float | None] = []
    y: list[float | None] = []
    for row, ap in enumerate(aps, 1):
        for begun, ended in zip(probe[ap][::2], probe[ap][1::2], strict=True):
            x += [place(begun) - 0.5, place(ended) + 0.5, None]
            y += [row, row, None]
    rows: Values = list(range(1, len(aps) + 1))
    size = float(np.clip(110 / len(aps), 2, 12))
    series = [Series("line", "at work", x, y, SKY, max(1, size - 1.5))]
    for name, end, colour in (("first symbol", 0, BLUE), ("last symbol", -1, ORANGE)):
        notes = [f"{ap}: {name} in slot {probe[ap][end]:,}" for ap in aps]
        slots = [place(probe[ap][end]) for ap in aps]
        series.append(
            Series(
                "points", name, slots, rows, colour, max(size, 3), "square" if end else "diamond", notes=notes
            )
        )
    title = f"Pipeline: {latency.counted_slots:,} slots counted"
    if latency.wall_slots is not None:
        title += f", {latency.wall_slots:,.1f} by the clock"
    model = latency_model(view.report, latency.pipelined)
    shortened = places[-1] < edges[-1]
    step = -(-len(aps) // 6)
    return Chart(
        f"{title}; {model} = {latency.model_slots:,}",
        Axis(
            "slot (steady stretches shortened)" if shortened else "slot", ticks=_ticks(edges, places.tolist())
        ),
        Axis(
            "AP",
            range=(len(aps) + 1.0, 0.0),
            ticks={row + 1: aps[row][2:] for row in range(len(aps) - 1, -1, -step)},
        ),
        series,
        [
            Rule(
                place(latency.model_slots),
                model if latency.passes == 1 else "model",
                PINK if latency.counted_slots == latency.model_slots else RED,
            )
        ],
    )


def _ticks(edges: list[int], places: list[int]) -> dict[float, str]:
    ticks: dict[float, str] = {}
    last = float("inf")
    for slot, place in reversed(list(zip(edges[1:], places[1:], strict=True))):
        if last - place >= places[-1] / 7:
            ticks[place], last = f"{slot:,}", place
    return ticks
