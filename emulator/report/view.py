"""What the pages show beyond the report. It is stored as traces.json, format version 1."""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Literal

from emulator.report.report import Report
from emulator.timing.spans import Activities

FORMAT_VERSION = 1

RATE_S = 2.95
"""The time over which a rate of traffic is taken. It is just under a whole number of sampling periods."""

NodeState = Literal["working", "cut off", "down"]
LinkState = Literal["working", "idle", "cut"]


@dataclass(frozen=True)
class TrafficSample:
    """A run's running totals at one moment."""

    time_s: float
    blocks: int
    irregular: int
    bytes: dict[str, int]
    """By link."""

    def bytes_per_s(self, since: "TrafficSample") -> dict[str, float]:
        """Return each link's rate since an earlier sample."""
        elapsed_s = self.time_s - since.time_s
        return {link: (total - since.bytes.get(link, 0)) / elapsed_s for link, total in self.bytes.items()}


@dataclass(frozen=True)
class LatestBlock:
    """The last delivered block."""

    number: int
    se: list[float]
    """By UE."""
    sent: list[list[list[float]]]
    """Each UE's first symbols over √p, as [UE, real or imaginary part, symbol]."""
    received: list[list[list[float]]]
    """The CPU's unbiased estimates of those."""


@dataclass(frozen=True)
class Traces:
    """The state of a run's network, and the samples that its charts are drawn from."""

    format_version: int
    epoch: int
    nodes: dict[str, NodeState]
    links: dict[str, LinkState]
    """Those of the present routes."""
    samples: list[TrafficSample]
    probe: dict[str, list[int]]
    """Each AP's runs of slots in the latency probe: first, last, first, …"""
    latest: LatestBlock | None
    activities: list[Activities] = field(default_factory=list)
    """Those of the first delivered block on the virtual clock."""
    turned: list[str] = field(default_factory=list)
    """The APs of a ring that now send the other way round."""
    spare_ends: list[str] = field(default_factory=list)
    """The APs whose link to the CPU now runs over a spare cable, whether it works or idles."""


@dataclass(frozen=True)
class View:
    """All that the page of a launch is drawn from, with what its user has chosen."""

    report: Report
    traces: Traces
    ue: int = 0
    """The chosen UE, from 0."""
    link: str | None = None
    """The chosen link, by default the first."""

    @property
    def active_faults(self) -> dict[str, list[str]]:
        """The injected faults that are still on, by target."""
        active: dict[str, list[str]] = {}
        for fault in self.report.faults:
            if fault.spec is not None and fault.lifted_s is None:
                active.setdefault(fault.target, []).append(fault.spec)
        return active

    def sample_before(self, now: TrafficSample) -> TrafficSample:
        """Return the sample from which to take the rate at `now`."""
        samples = self.traces.samples
        early_enough = bisect_right(samples, now.time_s - RATE_S, key=lambda sample: sample.time_s)
        return samples[max(0, early_enough - 1)]

    def recent(self) -> tuple[TrafficSample, TrafficSample] | None:
        """Return the two samples between which to take the present rate, or an ended run's first and last."""
        samples = self.traces.samples
        if len(samples) < 2:
            return None
        first = self.sample_before(samples[-1]) if self.report.status == "running" else samples[0]
        return first, samples[-1]

    def bytes_per_s(self) -> dict[str, float]:
        """Return each link's present rate, or its mean over an ended run."""
        pair = self.recent()
        return pair[1].bytes_per_s(pair[0]) if pair else {}
