"""All that a run has found so far."""

from dataclasses import dataclass
from typing import Literal

from emulator.measurement.ledger import Ledger
from emulator.measurement.timeline import Timeline
from emulator.planning.plan import Plan
from emulator.scenario.network import Link
from nodes.transport.fronthaul.counters import LinkCounters

Status = Literal["running", "finished", "interrupted"]


@dataclass(frozen=True)
class Probed:
    """The latency probe's outcome. `stamps` holds each AP's runs of slots: first, last, first, …"""

    counted_slots: int
    elapsed_s: float
    stamps: dict[int, list[int]]


@dataclass(frozen=True)
class Findings:
    plan: Plan
    ledger: Ledger
    timeline: Timeline
    counters: dict[Link, LinkCounters]
    pids: dict[str, int]
    probed: Probed | None
    startup_s: float
    elapsed_s: float | None
    status: Status
    error: str | None
