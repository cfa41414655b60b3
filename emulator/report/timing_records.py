"""The report's `timing`: the run on the virtual clock."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TimedLink:
    """A `load` is the busy time over the air time of the delivered `blocks` that used it."""

    src: str
    dst: str
    cable_m: float
    load: float | None
    link_gbit: float
    gbit_per_s: float | None
    blocks: int


@dataclass(frozen=True)
class TimedNode:
    """`macs` are the complex multiply-adds of a block."""

    name: str
    macs: float | None
    load: float | None
    gmacs: float
    blocks: int


@dataclass(frozen=True)
class TailSplit:
    """What held the first block's last estimate up. `cable_us` includes the hops and any injected delay."""

    waiting_us: float
    arithmetic_us: float
    sending_us: float
    cable_us: float


@dataclass(frozen=True)
class Timing:
    """With `uncounted` work, every time and every node's load is a lower bound.

    `keeps_up` is then None, unless the stripe is overloaded even so.
    """

    blocks: int
    first_us: float | None
    tail_us: float | None
    worst_tail_us: float | None
    tail_split: TailSplit | None
    keeps_up: bool | None
    bottleneck: str | None
    load: float | None
    deadline_us: float | None
    deadline_share: float | None
    downlink_us: float | None
    worst_downlink_us: float | None
    downlink_late_us: float | None
    uncounted: tuple[str, ...]
    links: tuple[TimedLink, ...]
    nodes: tuple[TimedNode, ...]
