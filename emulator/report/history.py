"""The parts of a view that follow a run through time: the links' needs, the SE, and the MSE of its routes."""

from dataclasses import dataclass
from functools import cached_property

RECENT_BLOCKS = 20
"""The number of blocks over which a figure of the present is taken."""

RECENT_SLOTS = 20
"""The same for the transport blocks of an NR uplink."""


@dataclass(frozen=True)
class LinkNeeds:
    """What the links need in real time, from one moment until the next such record."""

    time_s: float
    block: int
    gbit_per_s: dict[str, float | None]
    """For each link that carries blocks. It is None until a block has crossed the link whole."""
    capacity_gbit: dict[str, float]
    """For each link of the routes, in a run on the virtual clock."""

    def of(self, link: str) -> float | None:
        """Return a link's need in Gbit/s, which is 0 if it carries nothing."""
        return self.gbit_per_s.get(link, 0.0)

    def load(self, link: str) -> float | None:
        """Return a link's need over its capacity, if both are known."""
        need, capacity = self.of(link), self.capacity_gbit.get(link)
        return None if need is None or capacity is None else need / capacity

    def severity(self, link: str) -> float:
        """Return what links are ranked by: the load, or without capacities the need."""
        return self.load(link) or self.of(link) or 0.0

    @cached_property
    def busiest(self) -> str | None:
        """The link of the highest rank, or None if no link carries blocks."""
        return max(self.gbit_per_s, key=self.severity, default=None)


@dataclass(frozen=True)
class SePoint:
    """A run's SE at the moment when it had settled a number of `blocks`. A lost block counts as 0."""

    time_s: float
    blocks: int
    uplink_sum: float
    """The UEs' mean SE, summed over those blocks."""
    downlink_sum: float | None
    worst_recent: float
    """The lowest of the UEs' uplink SE over the recent blocks."""


@dataclass(frozen=True)
class RecentSe:
    """Each UE's SE over the last `blocks`, of which `lost` ones count as 0."""

    blocks: int
    lost: int
    uplink: list[float]
    downlink: list[float] | None


@dataclass(frozen=True)
class SlotPoint:
    """An NR uplink at the moment when it had settled so many `blocks`, which make up so many `slots`."""

    time_s: float
    blocks: int
    slots: int
    mbit_per_s_sum: float
    """The rate of all UEs' right transport blocks, summed over those slots."""


@dataclass(frozen=True)
class RecentSlots:
    """Each UE's transport blocks over the last `slots`. A UE that sends nothing has no BLER."""

    slots: int
    bler: list[float | None]
    mbit_per_s: list[float]


@dataclass(frozen=True)
class StageCurve:
    """The predicted MSE after each AP, as a mean over some blocks that all took the same routes."""

    blocks: int
    next_hop: dict[str, str]
    """The routes, with each AP after those that send to it."""
    mse: dict[str, list[float]]
    """By AP, and then by UE."""


def gigabits(gbit_per_s: float | None, digits: int = 4) -> str:
    """Return a rate in Gbit/s to so many significant digits, with no exponent for a large one."""
    return "–" if gbit_per_s is None else f"{float(f'{gbit_per_s:.{digits}g}'):,.12g}"
