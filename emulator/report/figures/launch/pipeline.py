"""The pipeline as the paper draws it: which AP worked in which slot, from the probe's stamps."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from emulator.report.charts.chart import BLUE, ORANGE, PINK, RED, SKY, Axis, Chart, Rule, Series, sparse_ticks
from emulator.report.figures.registry import declare_figure
from emulator.report.sections.verdicts import latency_model
from emulator.report.view import View

_LONGEST_STRETCH = 12  # slots in which nothing begins or ends; longer ones are drawn this long


@declare_figure("pipeline", rank=8)
def pipeline(view: View) -> Chart:
    """Return a row for each AP with the slots in which it worked, and a rule at the model's latency."""
    latency, probe = view.report.latency, view.traces.probe
    if latency.counted_slots is None or not probe:
        return Chart("Pipeline", Axis("slot"), Axis("AP"), [], empty="The latency probe did not run.")
    aps = [stage.ap for stage in view.report.stages]
    edges = sorted({0, latency.model_slots, *(stamp for spans in probe.values() for stamp in spans)})
    longest = max(_LONGEST_STRETCH, latency.depth // 3)
    places = np.cumsum([0, *(min(end - start, longest) for start, end in pairwise(edges))]).tolist()

    def place(slot: int) -> float:
        return float(np.interp(slot, edges, places))

    title = f"Pipeline: {latency.counted_slots:,} slots counted"
    if latency.wall_slots is not None:
        title += f", {latency.wall_slots:,.1f} by the clock"
    model = latency_model(view.report, latency.pipelined)
    rule = Rule(
        place(latency.model_slots),
        model if latency.passes == 1 else "model",
        PINK if latency.counted_slots == latency.model_slots else RED,
    )
    return Chart(
        f"{title}; {model} = {latency.model_slots:,}",
        Axis(
            "slot (steady stretches shortened)" if places[-1] < edges[-1] else "slot",
            ticks=_ticks(edges, places),
        ),
        Axis("AP", range=(len(aps) + 1.0, 0.0), ticks=sparse_ticks([ap.removeprefix("ap") for ap in aps], 6)),
        _series(aps, probe, place),
        rules=[rule],
    )


def _series(
    aps: Sequence[str], probe: Mapping[str, Sequence[int]], place: Callable[[int], float]
) -> list[Series]:
    """Return the slots at work and each AP's first and last symbol.

    `place` gives a slot's place on the axis.
    """
    x: list[float | None] = []
    y: list[float | None] = []
    for row, ap in enumerate(aps, 1):
        for begun, ended in zip(probe[ap][::2], probe[ap][1::2], strict=True):
            x += [place(begun) - 0.5, place(ended) + 0.5, None]
            y += [row, row, None]
    rows = list(range(1, len(aps) + 1))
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
    return series


def _ticks(edges: list[int], places: list[int]) -> dict[float, str]:
    """Return ticks at the last of the `edges`, and at earlier ones that lie a seventh of the axis apart."""
    ticks: dict[float, str] = {}
    last = float("inf")
    for slot, place in reversed(list(zip(edges[1:], places[1:], strict=True))):
        if last - place >= places[-1] / 7:
            ticks[place] = f"{slot:,}"
            last = place
    return ticks
