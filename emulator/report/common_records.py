"""The records that the uplink and the downlink have in common."""

from dataclasses import dataclass
from typing import Literal

Direction = Literal["inward", "outward"]
SeMethod = Literal["propositions", "still-channel", "measured", "uatf"]


@dataclass(frozen=True)
class BlockCounts:
    sent: int
    complete: int
    degraded: int
    lost: int


@dataclass(frozen=True)
class Check:
    """`passed` and `max_error` are None if no block was checked. `tolerance` is the widest of any block."""

    reference: str
    blocks: int
    max_error: float | None
    tolerance: float
    passed: bool | None


@dataclass(frozen=True)
class Latency:
    """`passes` are those of the probe, or without it the most of any block.

    `pipelined` is false for a program whose APs wait for whole messages.
    """

    model_slots: int
    counted_slots: int | None
    wall_slots: float | None
    depth: int
    passes: int = 1
    pipelined: bool = True
