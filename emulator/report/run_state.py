"""All that a run has found so far, from which each section makes its part of the report."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from emulator.measure.ledger import Ledger
from emulator.measure.link_counts import LaneCounters, by_link
from emulator.measure.timeline import Timeline
from emulator.plan.plan import Plan
from emulator.scenario.network import Link
from emulator.timing.clock import VirtualClock
from nodes.arrays import Array
from nodes.transport.fronthaul.counters import LinkCounters

if TYPE_CHECKING:
    from emulator.report.sections.nodes import RadioReport

Status = Literal["running", "finished", "interrupted"]


@dataclass(frozen=True)
class ProbeResult:
    """The latency probe's outcome."""

    counted_slots: int
    elapsed_s: float
    stamps: dict[int, list[int]]
    """Each AP's runs of slots: first, last, first, …"""
    rounds: int
    downlink_slots: int | None


@dataclass(frozen=True)
class RunState:
    """A run's plan, with the sums and counts that the harness has kept of it."""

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
        """Each link's counts, summed over its lanes."""
        return by_link(self.lanes)


def finite(values: Array) -> tuple[float | None, ...]:
    """Return these numbers for a record, with None for each NaN or infinity, which JSON lacks."""
    return tuple(value if math.isfinite(value) else None for value in values.tolist())
