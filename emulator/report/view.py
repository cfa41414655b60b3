"""What the pages show beyond the report. It is stored as traces.json, format version 1."""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Literal

from emulator.report.report import Report
from emulator.timing.spans import Activities

FORMAT_VERSION = 1

RATE_S = 2.95

NodeState = Literal["working", "cut off", "down"]
LinkState = Literal["working", "idle", "cut"]


@dataclass(frozen=True)
class TrafficSample:
    """Running totals at one moment; `bytes` is by link."""

    time_s: float
    blocks: int
    irregular: int
    bytes: dict[str, int]

    def bytes_per_s(self, since: "TrafficSample") -> dict[str, float]:
        elapsed_s = self.time_s - since.time_s
        return {link: (total - since.bytes.get(link, 0)) / elapsed_s for link, total in self.bytes.items()}


@dataclass(frozen=True)
class LatestBlock:
    """The last delivered block: SE by UE, and each UE's first symbols, unbiased and over √p,
    as real and imaginary parts."""

    number: int
    se: list[float]
    sent: list[list[list[float]]]
    received: list[list[list[float]]]


@dataclass(frozen=True)
class Traces:
    """`links` are those of the present routes. `probe` has each AP's runs of stamps: first, last, first, …

    `activities` are those of the first delivered block on the virtual clock.
    """

    format_version: int
    epoch: int
    nodes: dict[str, NodeState]
    links: dict[str, LinkState]
    samples: list[TrafficSample]
    probe: dict[str, list[int]]
    latest: LatestBlock | None
    activities: list[Activities] = field(default_factory=list)


@dataclass(frozen=True)
class View:
    report: Report
    traces: Traces

    @property
    def active_faults(self) -> dict[str, list[str]]:
        """The injected faults that are still on, by target."""
        active: dict[str, list[str]] = {}
        for fault in self.report.faults:
            if fault.spec is not None and fault.lifted_s is None:
                active.setdefault(fault.target, []).append(fault.spec)
        return active

    def sample_before(self, now: TrafficSample) -> TrafficSample:
        """The sample from which to take the rate at `now`."""
        samples = self.traces.samples
        return samples[
            max(0, bisect_right(samples, now.time_s - RATE_S, key=lambda sample: sample.time_s) - 1)
        ]

    def recent(self) -> tuple[TrafficSample, TrafficSample] | None:
        """Two samples between which to take a present rate; of an ended run, its first and last."""
        samples = self.traces.samples
        if len(samples) < 2:
            return None
        return self.sample_before(samples[-1]) if self.report.status == "running" else samples[0], samples[-1]

    def bytes_per_s(self) -> dict[str, float]:
        pair = self.recent()
        return pair[1].bytes_per_s(pair[0]) if pair else {}
