"""What the roles under linear receivers share: matrices on rows of symbols, for many chunks in one call."""

from abc import abstractmethod
from collections.abc import Sequence

from nodes.algorithms.base import UndefinedError
from nodes.arrays import Array
from nodes.datapath.assembler import BlockAssembler
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, Epoch, Role
from nodes.transport.fronthaul.formats import F64
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Configure


class LinearRole(Role):
    """A node's part in the one inward pass of a linear receiver. A subclass gives its setup and product."""

    _sends_pilots = False
    """An AP's first chunk has its pilot samples in front of the data."""

    def __init__(self, config: Configure) -> None:
        super().__init__(config)
        self._formats = config.formats
        self._output_format = F64 if config.ap is None else self._formats.data

    def enter(self, epoch: Epoch) -> None:
        """In the CPU, let the lane end in an assembler of results."""
        if self._config.ap is None:
            chunks = epoch.chunkings[Lane.OPENING].count
            epoch.ends[Lane.OPENING] = BlockAssembler(self._config, epoch.route.epoch, chunks)

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        try:
            return [self._setup(starts[0])]
        except UndefinedError:
            return [None]

    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        """Decode, compute and encode each work."""
        # Step by step for all, since a pass over a block's data pushes the interpreter out of the cache.
        operands = [(work, self._inputs(work), self._own_samples(work)) for work in works]
        outputs = [self._compute(work, inputs, y) for work, inputs, y in operands]
        return list(map(self._payloads, works, outputs))

    @abstractmethod
    def _setup(self, start: BlockStart) -> BlockSetup:
        """Return the setup of one block, or raise UndefinedError if the receiver has no answer."""

    @abstractmethod
    def _compute(self, work: ChunkWork, inputs: Sequence[Array], y: Array | None) -> Array:
        """Return the output for the links' `inputs` and the AP's samples `y`, all [chunks, rows, columns]."""

    def _inputs(self, work: ChunkWork) -> Sequence[Array]:
        """Return each link's symbols for a work, without decoding again what the setup has decoded."""
        if work.setup.first_inputs and work.span.start == 0 and work.span.count == 1:
            return work.setup.first_inputs
        return list(map(self._symbols, work.inputs))

    def _symbols(self, chunks: Sequence[Payload]) -> Array:
        """Return the symbols in some chunks of one size, as [chunks, rows, columns]."""
        frames = [chunk.data for chunk in chunks]
        return self._formats.data.decode_chunks(frames, chunks[0].rows, chunks[0].columns)

    def _own_samples(self, work: ChunkWork) -> Array | None:
        """Return a view of the AP's samples in a work's span, as [chunks, N, columns], or None in the CPU."""
        if (samples := work.setup.samples) is None:
            return None
        span, tau_p = work.span, self._config.tau_p
        first = 0 if self._sends_pilots and not span.start else tau_p + span.start
        return samples[:, first : tau_p + span.stop].reshape(len(samples), span.count, -1).swapaxes(0, 1)

    def _payloads(self, work: ChunkWork, output: Array) -> list[Payload]:
        """Encode a work's output. A block's first chunk also gets the contributors and side information."""
        chunks, rows, columns = output.shape
        frames = self._output_format.encode_chunks(output) if rows else [(b"", 0)] * chunks
        payloads = [Payload(frame, rows, columns, clipped) for frame, clipped in frames]
        if work.span.start == 0:
            first = payloads[0]
            first.contributors = work.setup.contributors
            side = work.setup.side
            if side is not None and side.size:
                first.side, clipped = self._formats.side.encode(side[None])
                first.side_symbols = side.size
                first.clipped += clipped
        return payloads
