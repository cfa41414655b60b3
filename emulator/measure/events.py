"""The blocks and the events that a run reports while it goes on."""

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

CLOSED_CONNECTION = "its control connection closed"
"""The symptom by which the harness tells a node that has died from one that is only silent."""


@dataclass(frozen=True, eq=False)
class DownlinkOutcome:
    """What became of one block's downlink. If no AP radiated, it has only the payload `s`."""

    radiated: tuple[str, ...]
    """The names of the APs that radiated."""
    stale: bool
    """Whether the long-term quantities were for other APs than those."""
    s: Array = field(repr=False)
    """The payload, [K, τd]."""
    x: Array | None = field(repr=False)
    """What the APs radiated, [L, N, τd], with zeros for the silent ones."""
    y: Array | None = field(repr=False)
    """What the UEs heard, [K, τd]."""
    error: float | None
    """The check's relative error, or None if the downlink was not checked."""


@dataclass(frozen=True, eq=False)
class Block:
    """One coherence block: the symbols `s` that the UEs sent, and the CPU's estimates `s_hat` of them.

    A lost block has only what was sent.
    """

    number: int
    epoch: int
    """The number of the routes that it was sent over, which rises whenever they change."""
    sent_s: float
    """The time at which it was sent, in seconds from the launch."""
    settled_s: float
    """The time at which it was scored or taken for lost."""
    status: BlockStatus
    contributors: tuple[str, ...]
    """The names of the APs whose signals are in the estimates."""
    s: Array = field(repr=False)
    """The UEs' symbols, [K, τu]. Those of a recording are unknown, and so NaN."""
    s_hat: Array | None = field(repr=False)
    """The CPU's estimates of them, [K, τu]."""
    scale: Array | None = field(repr=False)
    """The CPU's factors [K] from `s_hat` to unbiased symbols of unit power."""
    se: Array | None = field(repr=False)
    """Each UE's spectral efficiency [K] in bit/s/Hz."""
    error: float | None
    """The check's relative error, or None if the block was not checked."""
    downlink: DownlinkOutcome | None = None
    bits: Array | None = field(default=None, repr=False)
    """Under QAM, the bits that were sent, [K, τu, bits a symbol]."""
    llr: Array | None = field(default=None, repr=False)
    """Under QAM, the CPU's ln P(1) / P(0) for each of those bits."""
    turned: tuple[str, ...] = ()
    """The contributors that had turned round on a ring, and reached the CPU over its spare cable."""
    transport_blocks: Array | None = field(default=None, repr=False)
    """On the last tile of an NR slot, the bits that the CPU has decoded, [K, transport block bits]."""
    crc_ok: Array | None = None
    """With those, whether each UE's block [K] has passed its CRC. None has in a slot that was lost."""


@dataclass(frozen=True)
class Event:
    """Something that happened in a run, such as a fault, its detection or a UE's move."""

    time_s: float
    """The time in seconds from the launch."""
    block: int
    """The first block that was not yet settled."""
    kind: EventKind
    target: str
    """The name of the node, link or UE that it concerns, or "stripe"."""
    detail: str
