"""Each fault's part of the report: its times, the SE around it, and what it did to its link."""

import math
from collections.abc import Sequence
from dataclasses import fields

from emulator.measure.ledger import BlockTotals
from emulator.measure.timeline import FaultHistory
from emulator.report.records import FaultReport, Irregular, LinkMeasurement, Phase
from nodes.transport.fronthaul.counters import LinkCounters


def irregular(counters: LinkCounters) -> Irregular:
    return Irregular(*(getattr(counters, field.name) for field in fields(Irregular)))


def fault_reports(incidents: Sequence[FaultHistory], final: BlockTotals) -> tuple[FaultReport, ...]:
    """ "Before" and "after" reach to the nearest block at which any other fault began or ended."""
    edges = [
        final.since(final),
        final,
        *(t for i in incidents for t in (i.began, i.ended) if t is not None),
    ]
    edges.sort(key=lambda tally: tally.settled)
    reports = []
    for incident in incidents:
        began, ended = incident.began, incident.ended or final
        earlier = [edge for edge in edges if edge.settled < began.settled]
        later = [edge for edge in edges if edge.settled > ended.settled]
        struck_s = incident.detected_s if incident.injected_s is None else incident.injected_s
        reports.append(
            FaultReport(
                None if incident.fault is None else str(incident.fault),
                incident.target,
                incident.injected_s,
                incident.detected_s,
                incident.rerouted_s,
                incident.recovered_s,
                incident.lifted_s,
                incident.rejoined_s,
                None if incident.recovered_s is None or struck_s is None else incident.recovered_s - struck_s,
                _phase(earlier[-1], began) if earlier else None,
                _phase(began, ended),
                _phase(ended, later[0]) if later else None,
                None if incident.link is None else _measurement(incident.link),
            )
        )
    return tuple(reports)


def _phase(start: BlockTotals, end: BlockTotals) -> Phase | None:
    span = end.since(start)
    if not span.settled:
        return None
    return Phase(
        start.settled,
        span.settled,
        span.lost,
        float(span.se.mean()) / span.delivered if span.delivered else None,
    )


def _measurement(c: LinkCounters) -> LinkMeasurement:
    loss = c.lost / (c.lost + c.intact) if c.lost + c.intact else None
    if not c.intact:
        return LinkMeasurement(c.messages, irregular(c), loss, None, None, None)
    mean_s = c.delay_s / c.intact
    deviation_s = math.sqrt(max(0.0, c.delay_squared_s2 / c.intact - mean_s**2))
    rate = 8 * c.intact_bytes / c.busy_s / 1e6 if c.busy_s > 0 else None
    return LinkMeasurement(c.messages, irregular(c), loss, 1000 * mean_s, 1000 * deviation_s, rate)
