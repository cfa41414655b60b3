"""What the harness and its radio workers tell each other. A group is up to `GROUP` APs in a row."""

import re
from dataclasses import dataclass

from nodes.arrays import Array

GROUP = 32


def groups(aps: int) -> list[range]:
    """Return the numbers of the APs in each group, for a run with so many APs."""
    return [range(first_ap, min(first_ap + GROUP, aps)) for first_ap in range(0, aps, GROUP)]


def caller_name(identity: bytes) -> str:
    """Return the name with which a process's identity on a socket begins."""
    return identity.partition(b"/")[0].decode(errors="replace")


def radio_name(number: int) -> str:
    """Return the name of a radio worker: "radio1" for 0."""
    return f"radio{number + 1}"


def radio_names(aps: int) -> list[str]:
    """Return the names of the radio workers of a run with so many APs, one for each group."""
    return [radio_name(number) for number in range(len(groups(aps)))]


def is_radio(name: str) -> bool:
    """Return whether a process's name is that of a radio worker."""
    return re.fullmatch(r"radio[1-9][0-9]{0,3}", name) is not None


@dataclass(frozen=True, slots=True)
class Paths:
    """All that decides the samples of A APs in one block, but for the symbols."""

    terms: Array
    """The channel [A, N, M, K]. With M > 1, the run's shapes weigh its M terms at each symbol."""
    phase: Array | None
    """The phase of each AP's oscillator, [A, τu] in radians, or None without drift."""
    pilots: Array
    """The finished samples of the pilot phase, [A, N, τp]."""
    keys: Array
    """The random bits from which each AP's noise follows, [A, 3]."""
    interferers: Array | None = None
    """The channels [A, N, I] of any interferers, which do not age."""
    adc_bits: int | None = None
    adc_steps: Array | None = None
    """The step [A, N] of each antenna's ADC, if the samples pass one."""

    @property
    def transmitters(self) -> int:
        """The number of UEs and interferers together."""
        return int(self.terms.shape[-1] + (0 if self.interferers is None else self.interferers.shape[-1]))

    def of(self, aps: range) -> "Paths":
        """Return the paths of a range of these APs."""
        rows = slice(aps.start, aps.stop)
        return Paths(
            terms=self.terms[rows],
            phase=None if self.phase is None else self.phase[rows],
            pilots=self.pilots[rows],
            keys=self.keys[rows],
            interferers=None if self.interferers is None else self.interferers[rows],
            adc_bits=self.adc_bits,
            adc_steps=None if self.adc_steps is None else self.adc_steps[rows],
        )


@dataclass(frozen=True, slots=True)
class Expect:
    """An order to serve the process with this `identity` as that node, once it has called."""

    node: int
    identity: bytes


@dataclass(frozen=True, slots=True)
class Prepare:
    """An order to make a block's samples for the group from AP `first_ap` on, in place of any that it had.

    A raw frame follows with the symbols of the UEs and then of the interferers, [K + I, τu].
    """

    block: int
    first_ap: int
    paths: Paths
    oldest: int
    """No block before this one will be sent or asked for."""


@dataclass(frozen=True, slots=True)
class Burst:
    """An order to hand these `aps` of a group their samples in `count` prepared blocks, from `block` on."""

    block: int
    count: int
    first_ap: int
    aps: tuple[int, ...]
    headers: tuple[bytes, ...]
    """The encoded `Air` messages: one for all APs, or one for each."""


@dataclass(frozen=True, slots=True)
class Relay:
    """An order to hand the frames that follow to a node as they are.

    They are the CPU's `Air`, or under NR that of an AP with its samples of one slot.
    """

    node: int


@dataclass(frozen=True, slots=True)
class Ask:
    """A request for a group's samples in one block, or for their product with a matrix."""

    block: int
    first_ap: int
    V: Array | None
    """The matrix [K, A, N] to apply to the data samples, or None to get all samples."""


@dataclass(frozen=True, slots=True)
class Answer:
    """A worker's reply to an `Ask`. A raw frame follows with the array."""

    block: int
    first_ap: int


@dataclass(frozen=True, slots=True)
class Attached:
    """A worker's notice that it can reach the process with this `identity`."""

    identity: bytes
    shared: bool
    """Whether the samples go through shared memory."""


@dataclass(frozen=True, slots=True)
class Done:
    """A worker's notice that it has carried out so many bursts in all."""

    bursts: int
