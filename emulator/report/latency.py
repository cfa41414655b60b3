"""The latency of several stripes, as rows. latency.json has format version 1."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from emulator.measure.table import model_slots
from emulator.report.charts.chart import GREY, Axis, Chart, Series, style
from emulator.report.comparison_row import TIMING_KEYS
from emulator.report.records import RunRecord
from emulator.report.result import Result
from emulator.wording.text import columns, count, figure

FORMAT_VERSION = 1


@dataclass(frozen=True)
class LatencyRow:
    """For one pass, `model_slots` is τu + depth − 1, or τu·depth for store-and-forward.

    The rest is for the virtual clock. `model_tail_us` is the tail that those slots would give at one sample
    each.
    """

    aps: int
    depth: int
    tau_u: int
    store_and_forward: bool
    model_slots: int
    counted_slots: int | None
    wall_slots: float | None
    passes: int = 1
    chunk: int | None = None
    link_gbit: float | None = None
    model_tail_us: float | None = None
    first_us: float | None = None
    tail_us: float | None = None
    worst_tail_us: float | None = None
    keeps_up: bool | None = None
    bottleneck: str | None = None
    load: float | None = None
    deadline_share: float | None = None


def latency_row(report: RunRecord) -> LatencyRow:
    config, latency = report.config, report.latency
    stored = config.store_and_forward or not latency.pipelined
    row = LatencyRow(
        config.aps,
        latency.depth,
        config.tau_u,
        stored,
        model_slots(config.tau_u, latency.depth, latency.passes, not stored),
        latency.counted_slots,
        latency.wall_slots,
        latency.passes,
    )
    if report.timing is None:
        return row
    return replace(
        row,
        chunk=config.chunk,
        link_gbit=config.link_gbit,
        model_tail_us=(row.model_slots - config.tau_u + 1) / config.bandwidth_mhz,
        **{key: getattr(report.timing, key) for key in (*TIMING_KEYS, "tail_us")},
    )


@dataclass(frozen=True)
class Latencies(Result):
    """`plot()` draws the measured latencies over the model's lines."""

    status: str
    results: tuple[LatencyRow, ...]
    warnings: tuple[str, ...]

    def _document(self) -> Mapping[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}

    def _tables(self) -> Mapping[str, Iterable[Any]]:
        return {"results": self.results}

    def _lines(self) -> list[str]:
        rows = [
            [
                "store and forward" if p.store_and_forward else "pipelined",
                *map(count, (p.aps, p.tau_u, p.model_slots, p.counted_slots)),
                figure(p.wall_slots, ",.1f"),
            ]
            for p in self.results
        ]
        return columns([["slots", "L", "τu", "model", "counted", "by the clock"], *rows])

    def _chart(self) -> Chart:
        return self._charts()["latency"]

    def _charts(self) -> dict[str, Chart]:
        return {"latency": latency_chart(self.results)}


def latency_chart(points: Sequence[LatencyRow]) -> Chart:
    depths = range(min(p.depth for p in points), max(p.depth for p in points) + 1)
    lines, marks = [], []
    for number, tau_u in enumerate(sorted({p.tau_u for p in points})):
        colour, _, marker = style(number)
        own = [p for p in points if p.tau_u == tau_u]
        for passes, stored in {(p.passes, p.store_and_forward): None for p in own}:
            slots = [model_slots(tau_u, depth, passes, not stored) for depth in depths]
            lines.append(Series("line", "", depths, slots, colour, 1.5, dash="dash" if stored else "solid"))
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
    one = all(p.passes == 1 for p in points)
    key = [
        Series("line", "pipelined: τu + L − 1" + " + n(τu + 2L − 1)" * (not one), [], [], GREY, 1.5),
        Series(
            "line", f"store and forward: {'' if one else '(2n + 1)·'}τu·L", [], [], GREY, 1.5, dash="dash"
        ),
    ]
    x = Axis("L, the APs on the longest path", ticks={p.depth: str(p.depth) for p in points})
    return Chart(
        "Measured latency over the model's lines",
        x,
        Axis("latency (slots)", log=True),
        [*lines, *marks, *key],
    )
