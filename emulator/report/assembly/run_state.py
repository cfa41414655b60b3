"""All that a run has found so far."""

from dataclasses import dataclass
from typing import Literal

from emulator.measure.ledger import Ledger
from emulator.measure.timeline import Timeline
from emulator.plan.plan import Plan
from emulator.scenario.network import Link
from nodes.transport.fronthaul.counters import LinkCounters

Status = Literal["running", "finished", "interrupted"]


@dataclass(frozen=True)
class ProbeResult:
    """The latency probe's outcome. `stamps` holds each AP's runs of slots: first, last, first, …"""

    counted_slots: int
    elapsed_s: float
    stamps: dict[int, list[int]]


@dataclass(frozen=True)
class RunState:
    plan: Plan
    ledger: Ledger
    timeline: Timeline
    counters: dict[Link, LinkCounters]
    pids: dict[str, int]
    probed: ProbeResult | None
    startup_s: float
    elapsed_s: float | None
    status: Status
    error: str | None
