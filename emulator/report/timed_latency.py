"""The latency on the virtual clock over the chunk size, L and the link rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from emulator.report.charts.chart import BLUE, GREEN, GREY, ORANGE, RED, Axis, Chart, Rule, Series
from emulator.report.latency import Latencies, LatencyRow
from emulator.report.records import Config
from emulator.report.summary import receiver_name
from emulator.report.timing_summary import microseconds, timing_table
from emulator.wording.text import count, plural

AXES = {
    "chunk": ("latency", "data symbols in a message"),
    "aps": ("latency-aps", "L, the number of APs"),
    "link_gbit": ("latency-rate", "link rate (Gbit/s)"),
}
"""For each setting that is varied, its picture's name and its axis."""


def best(rows: Sequence[LatencyRow]) -> LatencyRow:
    """The shortest worst tail among those that keep up or, if none does, the lowest load."""
    return min(rows, key=lambda r: (r.keeps_up is False and (r.load or 0), r.worst_tail_us or 0))


@dataclass(frozen=True)
class TimedLatencies(Latencies):
    """`best_chunk` is None if the stripe keeps up at none. `plot()` draws the latency against the chunk."""

    best_chunk: int | None
    _centre: LatencyRow = field(repr=False)
    _config: Config = field(repr=False)

    def _document(self) -> Mapping[str, Any]:
        return {key: value for key, value in super()._document().items() if key[0] != "_"}

    def _along(self, name: str) -> list[LatencyRow]:
        others = [key for key in AXES if key != name]
        rows = (
            r for r in self.results if all(getattr(r, key) == getattr(self._centre, key) for key in others)
        )
        return sorted(rows, key=lambda row: getattr(row, name))

    def _lines(self) -> list[str]:
        centre, config = self._centre, self._config
        rows = [
            ([count(r.chunk), count(r.aps), f"{r.link_gbit:g}", microseconds(r.model_tail_us)], r)
            for name in AXES
            for along in [self._along(name)]
            for r in along * (len(along) > 1 or name == "chunk")
        ]
        where = f"At L = {centre.aps} and {centre.link_gbit:g} Gbit/s"
        verdict = (
            f"the best chunk is {centre.chunk:,}, with a tail of {microseconds(centre.worst_tail_us)} µs"
        )
        if self.best_chunk is None:
            verdict = f"the stripe keeps up at no chunk size; its load is lowest at {centre.chunk:,}"
        return [
            f"{receiver_name(config)} with τu = {config.tau_u:,}, over {plural(config.blocks, 'block')} each",
            "",
            *timing_table(["chunk", "L", "Gbit/s", "model's tail (µs)"], rows),
            "",
            f"{where}, {verdict}.",
        ]

    def _charts(self) -> dict[str, Chart]:
        return {AXES[name][0]: self._against(name) for name in AXES}

    def _against(self, name: str) -> Chart:
        rows, centre, deadline_us = self._along(name), self._centre, self._config.deadline_us
        x = [getattr(row, name) for row in rows]
        series = [
            Series("line", "", x, [r.worst_tail_us for r in rows], BLUE),
            Series("points", "worst tail", x, [r.worst_tail_us for r in rows], BLUE, 7),
            Series("line", "", x, [r.first_us for r in rows], ORANGE, 1.5),
            Series("points", "first estimate", x, [r.first_us for r in rows], ORANGE, 6, "square"),
            Series(
                "line", "the paper's model of the tail", x, [r.model_tail_us for r in rows], GREY, dash="dash"
            ),
        ]
        if behind := [r for r in rows if r.keeps_up is False]:
            places, tails = [getattr(r, name) for r in behind], [r.worst_tail_us for r in behind]
            series.append(Series("points", "falls further behind", places, tails, RED, 14, "ring"))
        if deadline_us is not None:
            series.append(Series("line", "deadline", x, [deadline_us] * len(x), GREEN, 1.5, dash="dot"))
        held = {
            "chunk": f"chunk {centre.chunk:,}",
            "aps": f"L = {centre.aps}",
            "link_gbit": f"{centre.link_gbit:g} Gbit/s",
        }
        return Chart(
            ", ".join([receiver_name(self._config), *(text for key, text in held.items() if key != name)]),
            Axis(AXES[name][1], log=name != "aps", ticks={at: f"{at:,g}" for at in x}),
            Axis("latency (µs)", log=True),
            series,
            [Rule(self.best_chunk, "best")] if name == "chunk" and self.best_chunk else [],
        )
