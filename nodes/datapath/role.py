"""What an AP and the CPU compute: a setup for each block, then a chunk of output from one of each input."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nodes.algorithms.base import UndefinedError
from nodes.algorithms.combiner import Combiner
from nodes.algorithms.precoder import Named
from nodes.arrays import Array
from nodes.datapath.chunking import Span
from nodes.transport.fronthaul.formats import F64
from nodes.transport.fronthaul.wire import Payload, named, naming
from nodes.transport.messages import Configure, Statistics


@dataclass(slots=True)
class Reception:
    """A block on the air: an AP's own samples [N, τc], and the estimates if they are handed over.

    `statistics` come only in a run of several drops. The downlink adds the node's long-term share, `known`,
    and for the CPU the `payload` [K, τd].
    """

    samples: Array | None = None
    H_hat: Array | None = None
    statistics: Statistics | None = None
    known: Named | None = None
    payload: Array | None = None

    @property
    def drop(self) -> int:
        return self.statistics.drop if self.statistics else 0


@dataclass(slots=True)
class BlockStart:
    """What a node has of a block when it begins it: the first chunk of each input, and its air."""

    inputs: Sequence[Payload]
    heard: Reception
    block: int = 0


@dataclass(slots=True)
class BlockSetup:
    """What a node works out once a block. `side` is packed, and `gain` what the CPU knows of the bias.

    `first_inputs` holds the first chunks, if the setup had to decode them, and `state` is a program's.
    """

    contributors: bytes
    samples: Array | None = None
    combiner: Combiner | None = None
    side: Array | None = None
    gain: Array | None = None
    first_inputs: Sequence[Array] = ()
    state: Any = None
    is_lmmse: bool = False


@dataclass(slots=True)
class ChunkWork:
    """A span of a block, with those chunks of each input."""

    setup: BlockSetup
    span: Span
    inputs: Sequence[Sequence[Payload]]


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

    def __init__(self, config: Configure) -> None:
        self._config = config
        self._own_name = b"" if config.ap is None else naming(config.ap)

    @property
    def doing(self) -> str:
        """The user's call that is under way, if the role knows."""
        return ""

    @abstractmethod
    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        """The setups of the first few of these passes, or None where there is no answer."""

    @abstractmethod
    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        """For each work, the output for each of its chunks. The inputs may be overwritten."""

    @abstractmethod
    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        """Whether a received payload has the shape of a chunk of `size` data symbols."""

    @property
    @abstractmethod
    def largest_frame_bytes(self) -> int: ...

    def _contributors(self, start: BlockStart) -> bytes:
        return b"".join([payload.contributors for payload in start.inputs]) + self._own_name

    def _names_contributors(self, payload: Payload) -> bool:
        """Only the CPU reads the names."""
        if not payload.contributors:
            return False
        return self._config.ap is not None or max(named(payload.contributors)) < self._config.aps


class LinearRole(Role):
    """A pass that applies matrices to rows of symbols, which can be done for many chunks in one call."""

    _sends_pilots = False

    def __init__(self, config: Configure) -> None:
        super().__init__(config)
        self._formats = config.formats
        self._output_format = F64 if config.ap is None else self._formats.data

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        try:
            return [self._setup(starts[0])]
        except UndefinedError:
            return [None]

    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        # Step by step for all, since a pass over a block's data pushes the interpreter out of the cache.
        operands = [(self._inputs(work), self._own_samples(work)) for work in works]
        outputs = [self._compute(work, *each) for work, each in zip(works, operands, strict=True)]
        return [*map(self._payloads, works, outputs)]

    @abstractmethod
    def _setup(self, start: BlockStart) -> BlockSetup: ...

    @abstractmethod
    def _compute(self, work: ChunkWork, inputs: Sequence[Array], y: Array | None) -> Array:
        """All arrays are [chunks, rows, columns]."""

    def _inputs(self, work: ChunkWork) -> Sequence[Array]:
        decoded = work.setup.first_inputs if (work.span.start, work.span.count) == (0, 1) else ()
        return decoded or [*map(self._symbols, work.inputs)]

    def _symbols(self, chunks: Sequence[Payload]) -> Array:
        return self._formats.data.decode_chunks([x.data for x in chunks], chunks[0].rows, chunks[0].columns)

    def _own_samples(self, work: ChunkWork) -> Array | None:
        if (samples := work.setup.samples) is None:
            return None
        span, tau_p = work.span, self._config.tau_p
        first = 0 if self._sends_pilots and not span.start else tau_p + span.start
        return samples[:, first : tau_p + span.stop].reshape(len(samples), span.count, -1).swapaxes(0, 1)

    def _payloads(self, work: ChunkWork, output: Array) -> list[Payload]:
        _, rows, columns = output.shape
        frames = self._output_format.encode_chunks(output)
        payloads = [Payload(frame, rows, columns, clipped) for frame, clipped in frames]
        if work.span.start == 0:
            first, side = payloads[0], work.setup.side
            first.contributors = work.setup.contributors
            if side is not None and side.size:
                first.side, clipped = self._formats.side.encode(side[None])
                first.side_symbols = side.size
                first.clipped += clipped
        return payloads
