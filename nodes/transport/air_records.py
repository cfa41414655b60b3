"""What the harness and its radio workers tell each other. A group is up to `GROUP` APs in a row."""

import re
from dataclasses import dataclass

from nodes.arrays import Array

GROUP = 32


def groups(aps: int) -> list[range]:
    return [range(first, min(first + GROUP, aps)) for first in range(0, aps, GROUP)]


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
class Burst:
    """Blocks for the group from AP `first_ap` on, which are numbered from `serial` on in the order of
    sending.

    A raw frame follows with each block's symbols, [K, τu]. `headers` are encoded `Air`: one for all `aps`
    that get their samples, or one for each. Samples are kept for an `Ask`, as far back as `kept_from`.
    """

    serial: int
    first_ap: int
    blocks: tuple[Paths, ...]
    aps: tuple[int, ...]
    headers: tuple[bytes, ...]
    kept_from: int


@dataclass(frozen=True, slots=True)
class ForCpu:
    """The frames that follow are the CPU's air, to be handed on as they are."""


@dataclass(frozen=True, slots=True)
class Ask:
    """For `V` [K, AN] times a group's data samples in one block or, without it, for all its samples."""

    serial: int
    first_ap: int
    V: Array | None


@dataclass(frozen=True, slots=True)
class Answer:
    """A raw frame follows."""

    serial: int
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
