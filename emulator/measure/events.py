"""What a run tells of itself as it goes: its blocks and its events."""

from dataclasses import dataclass, field
from typing import Literal

from nodes.arrays import Array

BlockStatus = Literal["complete", "degraded", "lost"]
EventKind = Literal[
    "injected",
    "exited",
    "detected",
    "stalled",
    "rerouted",
    "recovered",
    "lifted",
    "rejoined",
    "refused",
    "moved",
]


@dataclass(frozen=True, eq=False)
class DownlinkOutcome:
    """A block's downlink. `stale` says that the long-term quantities were for other APs than `radiated`.

    `s` [K, τd] is the payload, `x` [L, N, τd] what the APs radiated, with zeros for the silent ones, and `y`
    what the UEs heard. If no AP radiated, there is only `s`. `error` is as in a `Block`.
    """

    radiated: tuple[str, ...]
    stale: bool
    s: Array = field(repr=False)
    x: Array | None = field(repr=False)
    y: Array | None = field(repr=False)
    error: float | None


@dataclass(frozen=True, eq=False)
class Block:
    """One coherence block. `s` and `s_hat` are [K, τu] and `se` is [K]; a lost block has only `s`.

    `scale` [K] is the CPU's factor from `s_hat` to unbiased symbols of unit power.
    `error` is the check's relative error, or None if the block was not checked.
    Under QAM, `bits` [K, τu, bits a symbol] were sent, and `llr` has the CPU's ln P(1) / P(0) for each.
    """

    number: int
    epoch: int
    sent_s: float
    settled_s: float
    status: BlockStatus
    contributors: tuple[str, ...]
    s: Array = field(repr=False)
    s_hat: Array | None = field(repr=False)
    scale: Array | None = field(repr=False)
    se: Array | None = field(repr=False)
    error: float | None
    downlink: DownlinkOutcome | None = None
    bits: Array | None = field(default=None, repr=False)
    llr: Array | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Event:
    """`time_s` counts from the launch, and `block` is the first block that was not yet settled."""

    time_s: float
    block: int
    kind: EventKind
    target: str
    detail: str
