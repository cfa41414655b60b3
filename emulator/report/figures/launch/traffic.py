"""The bytes that this host has moved in a second. They follow the emulation's pace, and no real link's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from math import inf

from emulator.report.charts.chart import BLUE, GREEN, PINK, RED, Axis, Chart, Series
from emulator.report.charts.time_axis import TimeAxis
from emulator.report.figures.registry import declare_figure
from emulator.report.sections.faults import FaultReport
from emulator.report.view import RATE_S, TrafficSample, View

_IN_PROCESS = "A run in process sends nothing over sockets."
_TITLE = "The host's rate, which follows the emulation's pace"
_SILENCING = ("kill", "freeze", "cut")

Span = tuple[float, float]


@dataclass(frozen=True)
class _Stretch:
    """A time in which no sample was taken and no fault began or ended, with the bytes that crossed in it."""

    start_s: float
    end_s: float
    bytes: float
    phase: int
    """How often a fault has begun or ended before it."""


@declare_figure("traffic", rank=30)
def traffic(view: View) -> Chart:
    """Return the rates into and out of the CPU and on the chosen link, with rules at the latest faults."""
    samples, report = view.traces.samples, view.report
    if report.config.in_process:
        return Chart(_TITLE, Axis("time (s)"), Axis("MB/s"), [], empty=_IN_PROCESS)
    series = _rate_series(view) if len(samples) > 1 else []
    top = max((rate or 0 for line in series for rate in line.y), default=0) or 1
    bad_messages = {
        now.time_s: now.irregular - before.irregular
        for before, now in pairwise(samples)
        if now.irregular > before.irregular
    }
    if bad_messages:
        notes = [
            f"{number} lost, damaged, duplicated, reordered or stale" for number in bad_messages.values()
        ]
        times_s = list(bad_messages)
        series.append(
            Series("points", "bad messages", times_s, [0] * len(times_s), RED, 8, "cross", notes=notes)
        )
    title = _TITLE
    if series and any(_is_brief(fault, samples) for fault in report.faults):
        title += "\n(a fault this brief shows only on the links that it silences)"
    y_axis = Axis("MB/s on this host", range=(-0.06 * top, 1.15 * top))
    time = TimeAxis(view, in_seconds=True)
    return Chart(title, time.axis, y_axis, series, time.rules())


def _rate_series(view: View) -> list[Series]:
    """Return the lines of the rates into the CPU, on the chosen link, and out of the CPU if it sends."""
    samples, report = view.traces.samples, view.report
    chosen = view.chosen_link
    into_cpu = [f"{link.src}-cpu" for link in report.links if link.dst == "cpu"]
    from_cpu = [f"cpu-{link.dst}" for link in report.links if link.src == "cpu"]
    wired_to_cpu = [f"{node.name}-cpu" for node in report.nodes if "cpu" in (node.next, node.spare)]
    needed = ["cpu", *wired_to_cpu] if len(wired_to_cpu) == 1 else ["cpu"]
    series = [
        Series("line", "into the cpu", *_rates(samples, into_cpu, report.faults, needed), BLUE),
        Series(
            "line",
            chosen,
            *_rates(samples, [chosen], report.faults, [chosen, *chosen.split("-")]),
            GREEN,
            dash="dot",
        ),
    ]
    if from_cpu:
        series.append(
            Series("line", "from the cpu", *_rates(samples, from_cpu, report.faults, ["cpu"]), PINK)
        )
    return series


def _is_brief(fault: FaultReport, samples: Sequence[TrafficSample]) -> bool:
    """Tell whether a fault ended before two samples were taken."""
    start_s, end_s = _span(fault)
    return end_s < inf and sum(start_s <= sample.time_s <= end_s for sample in samples) < 2


def _span(fault: FaultReport) -> Span:
    """Return the times at which a fault began and ended. One that is still on ends at infinity."""
    start = fault.detected_s if fault.injected_s is None else fault.injected_s
    return fault.struck_s or start or 0.0, fault.rejoined_s or fault.lifted_s or inf


def _rates(
    samples: Sequence[TrafficSample], links: list[str], faults: Sequence[FaultReport], needed: list[str]
) -> tuple[list[float], list[float]]:
    """Return times and the MB/s on `links`, which carry nothing while a target in `needed` is out.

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
        for index, now in enumerate(phase):
            window = [then for then in phase[: index + 1] if then.end_s > now.end_s - RATE_S]
            rate = sum(then.bytes for then in window) / (now.end_s - window[0].start_s) / 1e6
            for time_s in (now.end_s,) if index else (now.start_s, now.end_s):
                times.append(time_s)
                rates.append(rate)
    return times, rates


def _stretches(
    before: TrafficSample, now: TrafficSample, links: list[str], edges: list[float], outages: list[Span]
) -> list[_Stretch]:
    """Return the time between two samples, cut at `edges`.

    Its bytes are spread over the time outside outages.
    """
    counted = sum(now.bytes.get(link, 0) - before.bytes.get(link, 0) for link in links)
    cuts = [edge for edge in edges if before.time_s < edge < now.time_s]
    spans = list(pairwise([before.time_s, *cuts, now.time_s]))
    working = [span for span in spans if not any(start <= span[0] < end for start, end in outages)] or spans
    per_s = counted / sum(end - start for start, end in working)
    first = sum(edge <= before.time_s for edge in edges)
    return [
        _Stretch(start, end, per_s * (end - start) if (start, end) in working else 0.0, phase)
        for phase, (start, end) in enumerate(spans, first)
    ]
