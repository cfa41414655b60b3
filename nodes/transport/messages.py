"""Everything that crosses the control plane and the air. APs are numbered from 0 here."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from nodes.arrays import Array
from nodes.nr.pusch import Pusch
from nodes.transport.air_records import Answer, Ask, Attached, Burst, Done, Expect, Prepare, Relay
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.impairment import Impairment
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.records import LOCAL, RecordCodec
from nodes.transport.ring import RingOffer


def _digest_of_sources() -> str:
    """Return a hash of all Python files of the package `nodes`, whichever line endings they have."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    sources = b"".join(path.read_bytes().replace(b"\r", b"") for path in paths)
    return hashlib.sha256(sources).hexdigest()[:16]


PROTOCOL = 6

RELEASE = _digest_of_sources()
"""What tells one release of the nodes from another, even under the same version number."""


# From the harness to a node.


@dataclass(frozen=True, slots=True)
class AllowedKey:
    """The public key of a node that may connect."""

    name: str
    key: str


@dataclass(frozen=True, slots=True)
class PlugIn:
    """The algorithm that fills one slot of the run. Neither code nor a path ever travels."""

    slot: str
    """The slot's setting, such as "algo"."""

    built_in: str | None
    """Its name in the catalogue, or None for the user's class that the node was started with."""

    params: str
    """The values that the user has given its parameters, as JSON."""


@dataclass(frozen=True, slots=True)
class Configure:
    """All that a node is told of the scenario.

    The pilots and the statistics are those of the run's first drop, and the air brings those of any other.
    """

    run: bytes
    """What tells this run's frames from another run's on a reused port."""

    ap: int | None
    """The node's number, or None for the CPU."""

    aps: int
    antennas: int
    tau_c: int
    """The symbols of the pilots and of the uplink together."""

    tau_p: int
    p: Array
    pilots: Array
    R: Array | None
    """An AP's own correlation, [K, N, N]. The CPU has [L, K, N, N] if it estimates channels, or else None."""

    R_tilde: Array | None
    """The covariance of the estimation error, in place of `R` where the estimates come with the air."""

    modulation: str
    wire: str
    side_wire: str
    ping_s: float
    allowed: tuple[AllowedKey, ...]
    plug_ins: tuple[PlugIn, ...] = ()
    """The algorithms. A node in the harness's own process is handed their instances instead."""

    tau_d: int = 0
    """The symbols of the downlink, which come on top of `tau_c`."""

    timed: bool = False
    """The node reports its `Departures`."""

    rounding: str = "nearest"
    packs: bool = True
    """False where the links are in memory, so that numbers are rounded but never packed into bytes."""

    mean: Array | None = None
    """The line of sight, [N, K]."""

    coherence: Array | None = None
    """For the CPU's soft bits on a channel that moves: its correlation [τu] with that of the pilots."""

    powers_vary: bool = False
    """Each drop has its own powers, which come with the air. `p` then has those of the first."""

    correlation: Array | None = None
    serves: Array | None = None
    clusters: Array | None = None
    """These three are as in `Statistics`."""

    has_clusters: bool = False
    """The run has clusters, so a receiver's links carry only what is in use."""

    rng_key: bytes = b""
    """What a program's random numbers in this node follow from. No other random number depends on it."""

    adc_bits: int | None = None
    """The bits of the ADCs that an AP's samples have passed, or None if they are exact."""

    pusch: Pusch | None = None
    """The NR uplink, under which the air brings slots and a block is a tile."""

    fft_size: int | None = None
    """Under NR, the size of an AP's FFT, or None if it gets grids."""

    estimator: Any = field(default=None, kw_only=True, metadata=LOCAL)
    """The `EstimatorChoice` that the node makes of its `plug_ins`, or None for MMSE."""

    @property
    def statistics(self) -> "Statistics":
        """The statistics of the first drop, in a node that estimates channels."""
        covariance = self.R_tilde if self.R is None else self.R
        assert covariance is not None
        return Statistics(0, self.pilots, covariance, self.mean, self.correlation, self.serves, self.clusters)

    @property
    def formats(self) -> Formats:
        """The number formats of the node's links."""
        formats = Formats.named(self.wire, self.side_wire, self.rounding)
        return formats if self.packs else formats.unpacked()

    @property
    def hears_air(self) -> bool:
        """Whether a radio worker sends the node anything. The CPU may get a payload, statistics or powers.

        In one process it always gets a block's `Reception`, which has the block's index.
        """
        estimates_channels = self.R is not None or self.R_tilde is not None
        return (
            self.ap is not None or self.tau_d > 0 or estimates_channels or self.powers_vary or not self.packs
        )


@dataclass(frozen=True, slots=True)
class Tune:
    """Where a node gets its air: at `port` on `host`, or on the harness's host if that is empty.

    Its worker holds at most `slots` blocks for it.
    """

    host: str
    port: int
    key: str | None
    slots: int


@dataclass(frozen=True, slots=True)
class Serve:
    """All that a radio worker is told of the run."""

    antennas: int
    tau_c: int
    slots: int
    """The most blocks that it holds for a node."""

    shapes: Array | None
    """The shapes [M, τu] by which a channel ages within a block, or None for a still one."""

    ping_s: float
    allowed: tuple[AllowedKey, ...]


@dataclass(frozen=True, slots=True)
class Peer:
    """A node to send to."""

    node: int
    name: str
    address: str
    key: str | None
    cut: bool
    """Nothing has reached it for a while."""


@dataclass(frozen=True, slots=True)
class Route:
    """A node's place in a routing epoch. It discards whatever it holds of earlier epochs.

    An AP that cannot reach the CPU gets no air, but keeps its links, whose beacons show when a cut has
    healed.
    """

    epoch: int
    first_block: int
    inputs: tuple[int, ...]
    """The APs whose messages the node works with."""

    downstream: Peer | None
    """Its neighbour towards the CPU."""

    window: int
    burst: int
    """The most blocks that it works on at a time."""

    chunk: int
    store_and_forward: bool
    slot_s: float
    """The time for which each symbol is held back, or 0 for a run at full speed."""

    upstream: tuple[Peer, ...] = ()
    """Its neighbours away from the CPU, in a run with outward passes."""

    downlink_chunk: int = 1

    absent: tuple[int, ...] = ()
    """The APs that do not reach the CPU. A window does not wait for them."""

    def first(self, lane: Lane) -> int:
        """Return the number with which a lane begins: that of the first block, or of turn 0."""
        return 0 if lane.by_turn else self.first_block


@dataclass(frozen=True, slots=True)
class CableFaults:
    """The faults on the link to the node `peer`."""

    peer: int
    impairments: tuple[Impairment, ...]


@dataclass(frozen=True, slots=True)
class Impair:
    """The faults on the links that leave a node, in place of any earlier ones."""

    cables: tuple[CableFaults, ...]


@dataclass(frozen=True, slots=True)
class Ping:
    """A request for a sign of life, which a `Pong` of the same number gives."""

    number: int


@dataclass(frozen=True, slots=True)
class Signal:
    """An order to a node to "kill" or "freeze" itself. A supervisor also takes "revive" and "wait"."""

    action: str


@dataclass(frozen=True, slots=True)
class Stop:
    """The run is over or, with a `refusal`, has no place for this node."""

    refusal: str | None = None


@dataclass(frozen=True, slots=True)
class Statistics:
    """What stands for `Configure.pilots`, its `R` or `R_tilde`, and its `mean` in one drop of the UEs."""

    drop: int
    pilots: Array
    covariance: Array
    mean: Array | None = None

    correlation: Array | None = None
    """The E{hhᴴ} that the AP assumes, [K, N, N], unless that is `covariance`."""

    serves: Array | None = None
    """One byte for each UE [K], which is 1 if the AP serves it. With None it serves all."""

    clusters: Array | None = None
    """Under a window: whom every AP serves, as packed bits [L, ⌈K/8⌉]. It shows where a UE's window ends."""

    def of(self, ap: int) -> "Statistics":
        """Return one AP's share of the statistics of all."""

        def share(array: Array | None) -> Array | None:
            return None if array is None else array[ap]

        return Statistics(
            drop=self.drop,
            pilots=self.pilots,
            covariance=self.covariance[ap],
            mean=share(self.mean),
            correlation=share(self.correlation),
            serves=share(self.serves),
            clusters=self.clusters,
        )


@dataclass(frozen=True, slots=True)
class Share:
    """One array of a node's long-term share. It has one more axis in front, so that a number can travel."""

    name: str
    value: Array
    for_receiver: bool = False
    """It belongs to the uplink's receiver, and not to the precoder."""


@dataclass(frozen=True, slots=True)
class Air:
    """The header of an AP's own N×τc samples, which follow in a raw frame for each block from `block` on.

    An empty frame stands for the slot of its shared memory that the block's number gives. The CPU's frames
    hold the downlink's payload, K×τd, if there is one. Under NR an AP gets one frame, with all samples of the
    slot whose first tile is `block`.
    """

    epoch: int
    block: int
    H_hat: Array | None
    """The estimates [blocks, ...], for a node that is handed them."""

    statistics: Statistics | None = None
    """They come only in a run of several drops."""

    long_term: tuple[Share, ...] | None = None
    """The node's long-term share from `block` on, which comes only when it changes."""

    p: Array | None = None
    """The UEs' powers [K] in W, in a run whose drops each have their own."""


# From a node to the harness.


@dataclass(frozen=True, slots=True)
class Hello:
    """A node's first notice, by which the harness decides whether to admit it.

    The number and the types of its fields must never change. Only then can a harness read the greeting of a
    node of another release, and tell it why it is refused.
    """

    protocol: int
    pid: int
    release: str = ""
    """The digest of the node's own source."""

    version_lines: str | None = None
    """A line for each user's class that the node has: its slot's setting, a space, and its version."""

    reserved: str | None = None

    @classmethod
    def of(cls, pid: int, release: str, versions: Mapping[str, str]) -> "Hello":
        """Return the greeting of a node that has these versions of users' classes, by slot."""
        lines = "\n".join(f"{slot} {version}" for slot, version in versions.items())
        return cls(PROTOCOL, pid, release, lines)

    def version_in(self, slot: str) -> str | None:
        """Return the version of the user's class that the node has for a slot, or None if it has none."""
        for line in (self.version_lines or "").splitlines():
            setting, _, version = line.partition(" ")
            if setting == slot:
                return version
        return None


@dataclass(frozen=True, slots=True)
class Listening:
    """A node's first word to its radio worker, which can address it only after that."""

    ring: RingOffer | None
    """The shared memory that it offers for its samples."""


@dataclass(frozen=True, slots=True)
class Ready:
    """The node is configured, and takes fronthaul connections, or a radio worker its nodes, at `address`."""

    address: str


@dataclass(frozen=True, slots=True)
class NodeDown:
    """A supervisor's call to say that its node is stopped or, with an exit `code`, dead."""

    code: int | None


@dataclass(frozen=True, slots=True)
class Pong:
    """A node's answer to the `Ping` of this number, with its progress and its links' counters."""

    number: int
    epoch: int
    steps: int
    """The chunks that the node has dealt with in `epoch`."""

    slow: tuple[int, ...]
    """The peers for which some chunks wait on a slow cable."""

    stamps: tuple[int, ...]
    """The runs of slots in which it worked on the epoch's first block: first, last, first, …"""

    links: tuple[LinkCounters, ...]


@dataclass(frozen=True, slots=True)
class Busy:
    """The node lives, but is inside a long computation and cannot answer pings. `doing` may say which."""

    doing: str = ""


@dataclass(frozen=True, slots=True)
class BlockResult:
    """The CPU's output for a block."""

    epoch: int
    block: int
    contributors: tuple[int, ...]
    s_hat: Array | None
    """The estimate [K, τu], or None for a lost block."""

    scale: Array | None
    """The factors [K] that remove the estimate's bias."""

    labels: Array | None
    """The decisions [K, τu] under QAM."""

    stamp: int
    """The logical clock on the block's last message."""

    held_s: float
    """The time since that message arrived."""

    rounds: int = 0
    """The outward passes that the block took."""

    llr: Array | None = None
    """The soft bits [K, τu, bits] under QAM."""

    has_own_llr: bool = False
    """The algorithm made `llr` itself, and `s_hat` follows from those."""

    bits: Array | None = None
    """On the last tile of an NR slot: the decoded transport blocks [K, bytes], packed by `np.packbits`."""

    crc_ok: Array | None = None
    """With `bits`: one byte for each UE [K], which is 1 if its transport block has passed the CRC."""


@dataclass(frozen=True, slots=True)
class Radiated:
    """What an AP sends in a block, [N, τd], or None if it missed any of it. `stamp` is that of its input."""

    epoch: int
    block: int
    x: Array | None
    stamp: int


@dataclass(frozen=True, slots=True)
class Departures:
    """For the virtual clock, a row for each message that a node has sent with a payload.

    Its columns are the epoch, the block, the peer, the lane, the round and the bytes, and then the delay in
    seconds and the limit in bit/s that faults put on it, or 0.
    """

    rows: Array


@dataclass(frozen=True, slots=True)
class Failure:
    """The error that has ended a node, in words."""

    text: str


Order = (
    Configure
    | Route
    | Impair
    | Ping
    | Signal
    | Stop
    | Tune
    | Air
    | Serve
    | Expect
    | Prepare
    | Burst
    | Relay
    | Ask
)
Notice = (
    Hello
    | Ready
    | NodeDown
    | Pong
    | Busy
    | BlockResult
    | Radiated
    | Departures
    | Failure
    | Listening
    | Attached
    | Done
    | Answer
)

ORDERS = RecordCodec(get_args(Order))
NOTICES = RecordCodec(get_args(Notice))
