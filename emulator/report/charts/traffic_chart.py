"""Bytes a second over a run, with its faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from math import inf

from emulator.report.charts.chart import BLUE, GREEN, GREY, PINK, RED, Axis, Chart, Rule, Series
from emulator.report.records import FaultReport
from emulator.report.view import RATE_S, TrafficSample, View

_MOST_RULES = 12
_SILENCING = ("kill", "freeze", "cut")

Span = tuple[float, float]


@dataclass(frozen=True)
class _Stretch:
    """`phase` counts the times that a fault has begun or ended before it."""

    start_s: float
    end_s: float
    bytes: float
    phase: int


def traffic_chart(view: View, link: str | None) -> Chart:
    samples, report = view.traces.samples, view.report
    link = link or f"{report.links[0].src}-{report.links[0].dst}"
    last_links = [f"{each.src}-cpu" for each in report.links if each.dst == "cpu"]
    wired = [f"{node.name}-cpu" for node in report.nodes if node.next == "cpu"]
    series = []
    if len(samples) > 1:
        into_cpu = _rates(samples, last_links, report.faults, ["cpu", *wired * (len(wired) == 1)])
        chosen = _rates(samples, [link], report.faults, [link, *link.split("-")])
        series = [
            Series("line", "into the cpu", *into_cpu, BLUE),
            Series("line", link, *chosen, GREEN, dash="dot"),
        ]
        if first_links := [f"cpu-{each.dst}" for each in report.links if each.src == "cpu"]:
            series.append(
                Series("line", "from the cpu", *_rates(samples, first_links, report.faults, ["cpu"]), PINK)
            )
    top = max((rate or 0 for line in series for rate in line.y), default=0) or 1
    troubled = {
        b.time_s: b.irregular - a.irregular for a, b in pairwise(samples) if b.irregular > a.irregular
    }
    if troubled:
        notes = [f"{number} lost, damaged, duplicated, reordered or stale" for number in troubled.values()]
        series.append(
            Series(
                "points", "bad messages", list(troubled), [0] * len(troubled), RED, 8, "cross", notes=notes
            )
        )
    marked = [event for event in report.events if event.kind in ("injected", "lifted")][-_MOST_RULES:]
    rules = [
        Rule(
            e.time_s,
            f"{e.detail.partition(':')[0] if e.kind == 'injected' else 'heal'} {e.target}",
            RED if e.kind == "injected" else GREY,
        )
        for e in marked
    ]
    title = "Traffic and faults"
    if series and any(
        end < inf and sum(start <= sample.time_s <= end for sample in samples) < 2
        for start, end in map(_span, report.faults)
    ):
        title += "\n(a fault this brief shows only on the links that it silences)"
    y = Axis("MB/s, over up to 3 s", range=(-0.06 * top, 1.15 * top))
    return Chart(title, Axis("time (s)"), y, series, rules)


def _span(fault: FaultReport) -> Span:
    start = fault.detected_s if fault.injected_s is None else fault.injected_s
    return start or 0.0, fault.rejoined_s or fault.lifted_s or inf


def _rates(
    samples: Sequence[TrafficSample], links: list[str], faults: Sequence[FaultReport], needed: list[str]
) -> tuple[list[float], list[float]]:
    """Times, and the MB/s on `links`, which carry nothing while a target in `needed` is dead, frozen or cut.

    Blocks are lumps, and a short interval holds one more or one fewer. So a rate is taken over a few seconds,
    but never from before a fault began or ended.
    """
    outages = [
        _span(fault)
        for fault in faults
        if fault.target in needed and (fault.spec is None or fault.spec.startswith(_SILENCING))
    ]
    edges = sorted({edge for fault in faults for edge in _span(fault)})
    stretches = [part for pair in pairwise(samples) for part in _stretches(*pair, links, edges, outages)]
    times, rates = [], []
    for _, members in groupby(stretches, lambda stretch: stretch.phase):
        phase = list(members)
        for at, now in enumerate(phase):
            window = [then for then in phase[: at + 1] if then.end_s > now.end_s - RATE_S]
            rate = sum(then.bytes for then in window) / (now.end_s - window[0].start_s) / 1e6
            for time_s in (now.end_s,) if at else (now.start_s, now.end_s):
                times.append(time_s)
                rates.append(rate)
    return times, rates


def _stretches(
    before: TrafficSample, now: TrafficSample, links: list[str], edges: list[float], outages: list[Span]
) -> list[_Stretch]:
    """The time between two samples, cut at `edges`. What was counted in it crossed outside the outages."""
    counted = sum(now.bytes.get(link, 0) - before.bytes.get(link, 0) for link in links)
    cuts = [edge for edge in edges if before.time_s < edge < now.time_s]
    spans = list(pairwise([before.time_s, *cuts, now.time_s]))
    working = [span for span in spans if not any(start <= span[0] < end for start, end in outages)] or spans
    per_s = counted / sum(end - start for start, end in working)
    first = sum(edge <= before.time_s for edge in edges)
    return [
        _Stretch(start, end, per_s * (end - start) * ((start, end) in working), phase)
        for phase, (start, end) in enumerate(spans, first)
    ]
