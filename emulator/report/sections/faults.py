"""The report's `faults` and `events`: each fault's times, the SE around it, and what it did to its link."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from emulator.measure.ledger import BlockTotals
from emulator.measure.timeline import FaultHistory
from emulator.report.columns import Column, Scope, Table
from emulator.report.labels import se_name
from emulator.report.run_state import RunState
from emulator.report.sections.links import Irregular, irregular
from emulator.report.sections.ues import se_label
from emulator.wording.text import figure_text
from nodes.transport.fronthaul.counters import LinkCounters

if TYPE_CHECKING:
    from emulator.report.records import RunRecord

_MOST_FAULTS = 8
_RATE_SLACK = 1.5


@dataclass(frozen=True)
class Phase:
    """The consecutive blocks before, during or after a fault."""

    first_block: int
    blocks: int
    lost: int
    se: float | None
    """The mean over the UEs and the delivered blocks."""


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


def fault_reports(histories: Sequence[FaultHistory], final: BlockTotals) -> tuple[FaultReport, ...]:
    """Return each fault's report. Before and after reach to the nearest start or end of any other fault."""
    edges = [final.since(final), final]
    edges += [edge for history in histories for edge in (history.began, history.ended) if edge is not None]
    edges.sort(key=lambda totals: totals.settled)
    return tuple(_fault_report(history, history.ended or final, edges) for history in histories)


def _fault_report(history: FaultHistory, ended: BlockTotals, edges: Sequence[BlockTotals]) -> FaultReport:
    """Return one fault's report, given the totals at its end and at every fault's start and end."""
    earlier = [edge for edge in edges if edge.settled < history.began.settled]
    later = [edge for edge in edges if edge.settled > ended.settled]
    struck_s = history.detected_s if history.injected_s is None else history.injected_s
    time_to_recover_s = None
    if (
        history.recovered_s is not None
        and struck_s is not None
        and ended.since(history.began).lost + history.began.settled
    ):
        time_to_recover_s = history.recovered_s - struck_s
    return FaultReport(
        spec=None if history.fault is None else str(history.fault),
        target=history.target,
        injected_s=history.injected_s,
        detected_s=history.detected_s,
        rerouted_s=history.rerouted_s,
        recovered_s=history.recovered_s,
        lifted_s=history.lifted_s,
        rejoined_s=history.rejoined_s,
        time_to_recover_s=time_to_recover_s,
        before=_phase(earlier[-1], history.began) if earlier else None,
        during=_phase(history.began, ended),
        after=_phase(ended, later[0]) if later else None,
        measured=None if history.link is None else _measurement(history.link),
    )


def _phase(start: BlockTotals, end: BlockTotals) -> Phase | None:
    """Return the blocks between two running totals, or None if there are none."""
    span = end.since(start)
    if not span.settled:
        return None
    se = float(span.se.mean()) / span.delivered if span.delivered else None
    return Phase(first_block=start.settled, blocks=span.settled, lost=span.lost, se=se)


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
            warnings.append(f"{fault} was no bottleneck, so its measured rate is that of this host")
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


def fault_lines(report: RunRecord) -> list[str]:
    """Return the summary's table of the first faults."""
    if not report.faults:
        return []
    name = se_name(se_label(report))
    table = Table(
        [
            Column("spec", "fault", cell=lambda fault: fault.spec or f"{fault.target} (not injected)"),
            Column(
                "se",
                f"uplink {name} before" if report.downlink else f"{name} before",
                value=lambda fault: _se_of(fault.before),
            ),
            Column("se", "during", value=lambda fault: _se_of(fault.during)),
            Column("se", "after", value=lambda fault: _se_of(fault.after)),
            Column("lost", "lost", value=lambda fault: fault.during.lost if fault.during else 0),
            Column("measured", "measured", cell=_effect),
        ]
    )
    lines = table.lines(Scope(report.faults[:_MOST_FAULTS]))
    spans = sorted((fault.during.first_block, fault.during.blocks) for fault in report.faults if fault.during)
    if any(first + blocks > later for (first, blocks), (later, _) in pairwise(spans)):
        lines.append("Faults overlap, and each row shows all that happened while its fault was on.")
    if len(report.faults) > _MOST_FAULTS:
        lines.append(f"and {len(report.faults) - _MOST_FAULTS} more in the JSON report")
    return lines


def _se_of(phase: Phase | None) -> float | None:
    """Return a phase's SE, or None if the fault has no such phase."""
    return phase.se if phase else None


def _effect(fault: FaultReport) -> str:
    """Return what was measured of a fault, such as "recovered in 1.31 s"."""
    if fault.time_to_recover_s is not None:
        return f"recovered in {fault.time_to_recover_s:.2f} s"
    if fault.detected_s is not None:
        return "not recovered"
    kind = (fault.spec or "").partition(":")[0]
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
