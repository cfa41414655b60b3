"""What the harness and its radio workers tell each other. A group is up to `GROUP` APs in a row."""

import re
from dataclasses import dataclass

from nodes.arrays import Array

GROUP = 32


def groups(aps: int) -> list[range]:
    return [range(first, min(first + GROUP, aps)) for first in range(0, aps, GROUP)]


def caller_name(identity: bytes) -> str:
    """The name with which a process's identity on a socket begins."""
    return identity.partition(b"/")[0].decode(errors="replace")


def radio_name(number: int) -> str:
    return f"radio{number + 1}"


def radio_names(aps: int) -> list[str]:
    return [*map(radio_name, range(len(groups(aps))))]


def is_radio(name: str) -> bool:
    return re.fullmatch(r"radio[1-9][0-9]{0,3}", name) is not None


@dataclass(frozen=True, slots=True)
class Paths:
    """All that decides some APs' samples in one block, but for the symbols. Each has the APs first.

    `terms` [A, N, M, K] are the channel, which with M > 1 the run's shapes weigh at each symbol. `phase`
    [A, τu] is each oscillator's, `pilots` [A, N, τp] are finished samples, and `keys` [A, 3] give the noise.
    """

    terms: Array
    phase: Array | None
    pilots: Array
    keys: Array

    def of(self, aps: range) -> "Paths":
        own = slice(aps.start, aps.stop)
        return Paths(
            self.terms[own], None if self.phase is None else self.phase[own], self.pilots[own], self.keys[own]
        )


@dataclass(frozen=True, slots=True)
class Expect:
    """Serve this life of a node, once it has called."""

    node: int
    identity: bytes


@dataclass(frozen=True, slots=True)
class Prepare:
    """Make a block's samples for the group from AP `first_ap` on, in place of any that it had.

    A raw frame follows with its symbols, [K, τu]. No block before `oldest` will be sent or asked for.
    """

    block: int
    first_ap: int
    paths: Paths
    oldest: int


@dataclass(frozen=True, slots=True)
class Burst:
    """Hand these `aps` of a group their samples in `count` prepared blocks, from `block` on.

    `headers` are encoded `Air`: one for all, or one for each.
    """

    block: int
    count: int
    first_ap: int
    aps: tuple[int, ...]
    headers: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class ForCpu:
    """The frames that follow are the CPU's air, to be handed on as they are."""


@dataclass(frozen=True, slots=True)
class Ask:
    """For `V` [K, A, N] times a group's data samples in one block or, without it, for all its samples."""

    block: int
    first_ap: int
    V: Array | None


@dataclass(frozen=True, slots=True)
class Answer:
    """A raw frame follows."""

    block: int
    first_ap: int


@dataclass(frozen=True, slots=True)
class Attached:
    """The radio can reach this life of a node, and does so through `shared` memory or not."""

    identity: bytes
    shared: bool


@dataclass(frozen=True, slots=True)
class Done:
    """The radio has carried out so many bursts."""

    bursts: int
