"""What a node computes in a lane: a setup for each block, then a chunk of output from one of each input."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from nodes.algorithms.combiner import Combiner
from nodes.algorithms.precoder import Named
from nodes.arrays import Array
from nodes.datapath.chunking import Chunking, Span
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.outbound import Chunks
from nodes.transport.fronthaul.wire import Message, Payload, pack_contributors, unpack_contributors
from nodes.transport.messages import Configure, Notice, Route, Statistics

Queue = deque[Message | None]
"""The messages of one input in their order, with None for each that was lost."""


@dataclass(slots=True)
class Reception:
    """What a node gets of one block over the air."""

    samples: Array | None = None
    """An AP's own samples, [N, τc]."""

    H_hat: Array | None = None
    """The channel estimates, if they are handed over and not made from the pilots."""

    statistics: Statistics | None = None
    """The statistics of the block's drop. They come only in a run of several drops."""

    known: Named | None = None
    """The node's long-term share of the precoder."""

    receiver_knows: Named | None = None
    """The AP's long-term share of the receiver."""

    payload: Array | None = None
    """The symbols that the CPU is to send on the downlink, [K, τd]."""

    p: Array | None = None
    """The UEs' powers [K] in W, in a run whose drops each have their own."""

    index: tuple[int, ...] | None = None
    """What names the block's random numbers in one process, where it may be carried under another number."""

    Sigma: Array | None = None
    """Under NR, the covariance that goes with `H_hat`. `samples` then has only the tile's data, [N, τu]."""

    y_pilots: Array | None = None
    x_pilots: Array | None = None
    """Under NR, the tile's DMRS as they were heard, [N, τp], and sent, [K, τp]."""

    @property
    def drop(self) -> int:
        """The number of the drop that the block belongs to."""
        return self.statistics.drop if self.statistics else 0


@dataclass(slots=True)
class BlockStart:
    """What a node has of a block when it begins it: the first chunk of each input, and its air."""

    inputs: Sequence[Payload]
    heard: Reception
    block: int = 0


@dataclass(slots=True)
class BlockSetup:
    """What a node works out once in each pass, before it turns to the symbols."""

    contributors: bytes
    """The packed numbers of the APs whose samples go into its output."""

    samples: Array | None = None
    combiner: Combiner | None = None
    side: Array | None = None
    """The side information that it sends on, packed into reals."""

    gain: Array | None = None
    """What the CPU knows of the estimate's bias."""

    first_inputs: Sequence[Array] = ()
    """The first chunk of each input, if the setup had to decode them."""

    state: Any = None
    """The `PassState` of a program, or under clusters the way of a receiver's rows through the node."""

    is_lmmse: bool = False
    """The estimate is LMMSE's, so that its variance follows from `gain`."""

    p: Array | None = None
    """In the CPU: the powers that came with the block's air, if any."""


@dataclass(slots=True)
class ChunkWork:
    """A span of a block, with those chunks of each input."""

    setup: BlockSetup
    span: Span
    inputs: Sequence[Sequence[Payload]]


@dataclass(slots=True)
class Output(Chunks):
    """The chunks that a node has made in one step, with what they were made from."""

    work: ChunkWork | None
    """It is None if the pass is lost."""

    input_stamps: Sequence[int]
    """For each chunk, the latest stamp among its inputs."""

    began_s: float
    """When the first input of the pass was due."""


class LaneEnd(Protocol):
    """What takes a lane's outputs where they end in the node: in an estimate, a turn or a radiated block."""

    def take(self, lane: Lane, output: Output, arrived_s: float) -> Sequence[Notice]:
        """Take the next output, whose last input came at `arrived_s`. Return what to tell the harness."""


@dataclass
class Epoch:
    """What joins a node's lanes to each other and to the harness in one routing epoch. Its roles fill it."""

    route: Route
    chunkings: Mapping[Lane, Chunking]
    ends: dict[Lane, LaneEnd] = field(default_factory=dict)
    local_inputs: dict[Lane, Queue] = field(default_factory=dict)
    """The inputs that cross no link: the CPU's outward messages, and an AP's notes of its turns."""

    block_states: dict[int, Any] = field(default_factory=dict)
    """What an AP keeps of each block from one pass to the next, by the block's number."""


class Role(ABC):
    """A node's work in the passes of one lane.

    A result never depends on how many blocks or chunks happen to be handed over together.
    """

    holds = False
    """It needs a whole pass before it sends any of it."""

    listens = True
    """It takes input from the lane's links."""

    symbolwise = False
    """A message stands for its symbols one by one on the slot clock."""

    takes_batches = False
    """It can set up several passes together."""

    def __init__(self, config: Configure) -> None:
        self._config = config
        self._own_name = b"" if config.ap is None else pack_contributors(config.ap)

    @property
    def doing(self) -> str:
        """The user's call that is under way, if the role knows."""
        return ""

    def enter(self, epoch: Epoch) -> None:  # noqa: B027
        """Add this role's lane ends and local inputs to a new epoch. A role that only forwards has none."""

    @abstractmethod
    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        """Return the setups of at least the first of these passes, with None where there is no answer."""

    @abstractmethod
    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        """Return, for each work, the output for each of its chunks. The inputs may be overwritten."""

    @abstractmethod
    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        """Return whether a payload has the shape of a pass's `first` or later chunk of `size` symbols."""

    @property
    @abstractmethod
    def largest_frame_bytes(self) -> int:
        """The size of the largest frame that a sound peer can send to this role."""

    def _contributors(self, start: BlockStart) -> bytes:
        """Return the packed numbers of the APs behind a block's inputs, and then this AP's own."""
        return b"".join([payload.contributors for payload in start.inputs]) + self._own_name

    def _names_contributors(self, payload: Payload) -> bool:
        """Return whether a first chunk names its APs. Only the CPU reads the numbers, and so checks them."""
        if not payload.contributors:
            return False
        return (
            self._config.ap is not None or max(unpack_contributors(payload.contributors)) < self._config.aps
        )
