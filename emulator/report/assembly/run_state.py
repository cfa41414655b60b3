"""All that a run has found so far."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from emulator.measure.ledger import Ledger
from emulator.measure.link_counts import LaneCounters, by_link
from emulator.measure.timeline import Timeline
from emulator.plan.plan import Plan
from emulator.report.records import RadioReport
from emulator.scenario.network import Link
from emulator.timing.clock import VirtualClock
from nodes.transport.fronthaul.counters import LinkCounters

Status = Literal["running", "finished", "interrupted"]


@dataclass(frozen=True)
class ProbeResult:
    """The latency probe's outcome. `stamps` holds each AP's runs of slots: first, last, first, …"""

    counted_slots: int
    elapsed_s: float
    stamps: dict[int, list[int]]
    rounds: int
    downlink_slots: int | None


@dataclass(frozen=True)
class RunState:
    plan: Plan
    ledger: Ledger
    timeline: Timeline
    lanes: LaneCounters
    pids: dict[str, int]
    probed: ProbeResult | None
    startup_s: float
    elapsed_s: float | None
    status: Status
    error: str | None
    clock: VirtualClock | None = None
    radios: tuple[RadioReport, ...] = ()

    @cached_property
    def counters(self) -> dict[Link, LinkCounters]:
        return by_link(self.lanes)
