"""What the pages show beyond the report. It is stored as traces.json, format version 1."""

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from emulator.report.history import LinkNeeds, RecentSe, RecentSlots, SePoint, SlotPoint, StageCurve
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
    """By UE. A recording has none, and no `sent` symbols."""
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
    outward: list[str] | None = None
    """Those of the `links` that lead away from the CPU."""
    needs: list[LinkNeeds] = field(default_factory=list)
    """What the links have needed in real time, with a record for each change."""
    link_symbols: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The data and side symbols that a block now puts on each link."""
    se: list[SePoint] = field(default_factory=list)
    recent_se: RecentSe | None = None
    whole_stages: StageCurve | None = None
    """The MSE along the stripe while it was whole."""
    faulty_stages: StageCurve | None = None
    """The same on the latest other routes."""
    slots: list[SlotPoint] = field(default_factory=list)
    recent_slots: RecentSlots | None = None
    sent_mbit_per_s: float | None = None
    """Under NR, the rate of all transport blocks that the UEs send."""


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
    def is_live(self) -> bool:
        """Whether the run is still going on, so that the page shows its present."""
        return self.report.status == "running"

    @property
    def chosen_link(self) -> str:
        """The name of the link that the charts over time follow."""
        return self.link or f"{self.report.links[0].src}-{self.report.links[0].dst}"

    @cached_property
    def working_aps(self) -> int:
        """The number of APs that now reach the CPU."""
        return sum(state == "working" for name, state in self.traces.nodes.items() if name != "cpu")

    @property
    def is_whole(self) -> bool:
        """Whether the blocks now take the routes of the wiring."""
        return self.working_aps == self.report.config.aps and not self.traces.turned

    @cached_property
    def outward_links(self) -> set[str]:
        """The links that now lead away from the CPU."""
        if self.traces.outward is None:
            return {f"{link.src}-{link.dst}" for link in self.report.links if link.direction == "outward"}
        return set(self.traces.outward)

    @cached_property
    def needs(self) -> LinkNeeds:
        """What the links need now. An earlier release has stored only which of them work."""
        if self.traces.needs:
            return self.traces.needs[-1]
        working = [link for link, state in self.traces.links.items() if state == "working"]
        return LinkNeeds(0.0, 0, dict.fromkeys(working), {})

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
        first = self.sample_before(samples[-1]) if self.is_live else samples[0]
        return first, samples[-1]
