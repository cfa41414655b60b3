"""The report's `faults` and `events`: each fault's times, the SE around it, and what it did to its link."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from emulator.measure.events import Event
from emulator.measure.ledger import BlockTotals
from emulator.measure.timeline import FaultHistory, Timeline
from emulator.plan.faults import NODE_KINDS
from emulator.report.columns import Column, Scope, Table
from emulator.report.labels import se_name
from emulator.report.quantities import DOWNLINK_PREFIX
from emulator.report.run_state import RunState, finite
from emulator.report.sections.downlink import downlink_se_label
from emulator.report.sections.links import Irregular, irregular
from emulator.report.sections.ues import se_label
from emulator.wording.text import figure_text, plural
from nodes.transport.fronthaul.counters import LinkCounters

if TYPE_CHECKING:
    from emulator.report.records import RunRecord

MOST_FAULTS = 8
_RATE_SLACK = 1.5


@dataclass(frozen=True)
class Phase:
    """The consecutive blocks before, during or after a fault."""

    first_block: int
    blocks: int
    lost: int
    se: float | None
    """The mean over the UEs and the delivered blocks."""
    se_with_lost: float | None = None
    """The mean over all blocks, in which a lost one counts as 0."""
    lost_in_flight: int | None = None
    """Those of the `lost` that were on their way when a failure was found. `--window` sets their number."""
    downlink_lost: int | None = None
    downlink_se: float | None = None
    downlink_se_with_lost: float | None = None
    bler: float | None = None
    """Under NR, the share of the transport blocks that were wrong or lost."""


@dataclass(frozen=True)
class LinkMeasurement:
    """What the receiving end saw of a link while a fault was on it."""

    messages: int
    irregular: Irregular
    loss: float | None
    delay_ms: float | None
    delay_std_ms: float | None
    mbit_per_s: float | None


@dataclass(frozen=True)
class FaultReport:
    """An injected fault, or a failure that came from outside. Its times count from the launch."""

    spec: str | None
    """None for a failure from outside."""
    target: str
    injected_s: float | None
    detected_s: float | None
    rerouted_s: float | None
    recovered_s: float | None
    lifted_s: float | None
    rejoined_s: float | None
    time_to_recover_s: float | None
    before: Phase | None
    during: Phase | None
    after: Phase | None
    measured: LinkMeasurement | None
    struck_s: float | None = None
    """When it took effect, which for a failure from outside is the target's last sign of life."""
    outage: bool = False
    """Whether it left the stripe no way to deliver a block."""


def fault_reports(timeline: Timeline, final: BlockTotals) -> tuple[FaultReport, ...]:
    """Return each fault's report. Before and after reach to the nearest start or end of any other fault."""
    histories = timeline.incidents
    edges = [final.since(final), final]
    edges += [edge for history in histories for edge in (history.began, history.ended) if edge is not None]
    edges.sort(key=lambda totals: totals.settled)
    return tuple(_fault_report(history, edges, timeline.lost_in_flight) for history in histories)


def _fault_report(
    history: FaultHistory, edges: Sequence[BlockTotals], in_flight: Sequence[int]
) -> FaultReport:
    """Return one fault's report, given the totals at every fault's start and end, and the run's."""
    ended = history.ended or edges[-1]
    earlier = [edge for edge in edges if edge.settled < history.began.settled]
    later = [edge for edge in edges if edge.settled > ended.settled]
    during = _phase(history.began, ended, in_flight)
    return FaultReport(
        spec=None if history.fault is None else str(history.fault),
        target=history.target,
        injected_s=history.injected_s,
        struck_s=history.struck_s,
        detected_s=history.detected_s,
        rerouted_s=history.rerouted_s,
        recovered_s=history.recovered_s,
        lifted_s=history.lifted_s,
        rejoined_s=history.rejoined_s,
        time_to_recover_s=None if history.recovered_s is None else history.recovered_s - history.struck_s,
        outage=during is not None and _is_outage(history, during),
        before=_phase(earlier[-1], history.began, in_flight) if earlier else None,
        during=during,
        after=_phase(ended, later[0], in_flight) if later else None,
        measured=None if history.link is None else _measurement(history.link),
    )


def _is_outage(history: FaultHistory, during: Phase) -> bool:
    """Tell whether a fault left no route, or lost all its blocks even though there was one."""
    if history.outage:
        return during.lost > 0
    return during.lost == during.blocks > (during.lost_in_flight or 0)


def _phase(start: BlockTotals, end: BlockTotals, in_flight: Sequence[int]) -> Phase | None:
    """Return the blocks between two running totals, or None if there are none.

    `in_flight` has the numbers of all blocks that were lost in flight, in order.
    """
    span = end.since(start)
    if not span.settled:
        return None
    downlink = span.downlink
    return Phase(
        first_block=start.settled,
        blocks=span.settled,
        lost=span.lost,
        lost_in_flight=bisect_left(in_flight, end.settled) - bisect_left(in_flight, start.settled),
        se=_mean_se(span, span.delivered),
        se_with_lost=_mean_se(span, span.settled),
        downlink_lost=downlink.lost if downlink else None,
        downlink_se=_mean_se(downlink, downlink.delivered) if downlink else None,
        downlink_se_with_lost=_mean_se(downlink, downlink.settled) if downlink else None,
        bler=span.wrong_transport_blocks / span.transport_blocks if span.transport_blocks else None,
    )


def _mean_se(span: BlockTotals, blocks: int) -> float | None:
    """Return the UEs' mean SE when some blocks' sum is spread over so many, or None if it has no value."""
    if not blocks:
        return None
    return finite(span.se.mean(keepdims=True) / blocks)[0] if span.delivered else 0.0


def _measurement(counters: LinkCounters) -> LinkMeasurement:
    """Return the loss, the delay and the rate of the messages that a link counted during a fault."""
    delay_ms = delay_std_ms = mbit_per_s = None
    if counters.intact:
        mean_s = counters.delay_s / counters.intact
        delay_ms = 1000 * mean_s
        delay_std_ms = 1000 * math.sqrt(max(0.0, counters.delay_squared_s2 / counters.intact - mean_s**2))
        if counters.busy_s > 0:
            mbit_per_s = 8 * counters.intact_bytes / counters.busy_s / 1e6
    sent = counters.lost + counters.intact
    return LinkMeasurement(
        messages=counters.messages,
        irregular=irregular(counters),
        loss=counters.lost / sent if sent else None,
        delay_ms=delay_ms,
        delay_std_ms=delay_std_ms,
        mbit_per_s=mbit_per_s,
    )


def fault_warnings(run: RunState) -> list[str]:
    """Return warnings on a rate limit that had no effect, and on failures that nobody injected."""
    warnings = []
    for history in run.timeline.incidents:
        fault, link = history.fault, history.link
        limit_bit_s = 1e6 * fault.value("mbit", 0.0) if fault else 0
        if link and 0 < 8 * link.intact_bytes * _RATE_SLACK < limit_bit_s * link.busy_s:
            warnings.append(f"{fault} was no bottleneck for this host, so its measured rate is the host's")
    outside = sorted({history.target for history in run.timeline.incidents if history.fault is None})
    if outside:
        warnings.append(f"{', '.join(outside)} went down without an injected fault; see the report's events")
    unreachable = run.timeline.unreachable()
    if unreachable:
        warnings.append(unreachable)
    return warnings


EVENT_TABLE = Table(
    [
        Column("time_s", "time (s)", ".2f"),
        Column("block", "block", ",d"),
        Column("kind", "event", "s"),
        Column("target", "target", "s"),
        Column("detail", "detail", "s"),
    ]
)
"""The events on the page."""


def event_line(event: Event) -> str:
    """Return an event as a line of the log."""
    detail = f": {event.detail}" if event.detail else ""
    return f"{event.time_s:7.2f} s  block {event.block:<5} {event.kind:<9} {event.target}{detail}"


def fault_tables(report: RunRecord) -> dict[str, Table]:
    """Return the tables of the faults by their titles: the uplink's, and the downlink's if there is one."""
    name = se_name(se_label(report))
    uplink = _phase_table(f"uplink {name}" if report.downlink else name, "")
    if report.nr:
        uplink = _phase_table("BLER", "", "bler")
    tables = {"Faults": Table([*uplink.columns, Column("measured", "measured", cell=_effect)])}
    if any(fault.during and fault.during.downlink_lost is not None for fault in report.faults):
        name = se_name(downlink_se_label(report))
        tables["Faults in the downlink"] = _phase_table(f"downlink {name}", DOWNLINK_PREFIX)
    return tables


def overlap_notes(report: RunRecord) -> list[str]:
    """Return a note if some faults were on at the same time."""
    spans = sorted((fault.during.first_block, fault.during.blocks) for fault in report.faults if fault.during)
    if any(first + blocks > later for (first, blocks), (later, _) in pairwise(spans)):
        return ["Faults overlap, and each row shows all that happened while its fault was on."]
    return []


def fault_lines(report: RunRecord) -> list[str]:
    """Return the summary's tables of the first faults."""
    if not report.faults:
        return []
    shown = Scope(report.faults[:MOST_FAULTS])
    lines = [line for table in fault_tables(report).values() for line in table.lines(shown)]
    lines += overlap_notes(report)
    if len(report.faults) > MOST_FAULTS:
        lines.append(f"and {len(report.faults) - MOST_FAULTS} more in the JSON report")
    return lines


def _phase_table(heading: str, prefix: str, shown: str = "se") -> Table:
    """Return the table of each fault's `shown` figure and lost blocks, in the direction of this prefix."""

    def figure(phase: str, key: str) -> Callable[[FaultReport], Any]:
        return lambda fault: getattr(getattr(fault, phase), prefix + key, None)

    return Table(
        [
            Column("spec", "fault", cell=lambda fault: fault.spec or f"{fault.target} (not injected)"),
            Column(shown, f"{heading} before", value=figure("before", shown)),
            Column(shown, "during", value=figure("during", shown)),
            Column(shown, "after", value=figure("after", shown)),
            Column("lost", "lost", value=lambda fault: figure("during", "lost")(fault) or 0),
        ]
    )


def _effect(fault: FaultReport) -> str:
    """Return what was measured of a fault, such as "recovered in 1.31 s"."""
    during = fault.during
    if fault.outage and during:
        return f"outage of {plural(during.lost, 'block')}"
    if fault.time_to_recover_s is not None:
        return f"recovered in {fault.time_to_recover_s:.2f} s"
    kind = (fault.spec or "").partition(":")[0]
    if during and not during.lost and kind in ("", "cut", *NODE_KINDS):
        return "nothing lost"
    if fault.detected_s is not None and during and during.lost == during.blocks:
        return (
            "the run ended before any recovery"
            if fault.lifted_s is None and fault.rejoined_s is None
            else "ended before recovery"
        )
    measured = fault.measured
    if measured is None or kind == "cut":
        return "–"
    if kind == "delay":
        return f"{figure_text(measured.delay_ms, '.1f')} ms"
    if kind == "rate":
        return f"{figure_text(measured.mbit_per_s, '.3g')} Mbit/s"
    seen = measured.irregular
    if kind == "drop":
        loss = f"{figure_text(measured.loss, '.1%')} of messages"
        return f"{loss}, with the damaged ones" if seen.corrupt or seen.truncated or seen.oversized else loss
    # Each remaining kind has a counter that begins like it, as "duplicate" has "duplicated".
    for counter, number in asdict(seen).items():
        if number and counter.startswith(kind[:6]):
            return f"{number} {counter}"
    return "no message hit"
