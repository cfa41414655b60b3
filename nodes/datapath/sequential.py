"""The roles under a sequential receiver, where estimates travel."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from nodes.algorithms.base import Receiver, RepairsRounding, Side
from nodes.algorithms.catalogue import is_built_in, is_lmmse
from nodes.algorithms.combiner import ap_combiner, cpu_combiner
from nodes.algorithms.packing import SidePacker
from nodes.arrays import Array
from nodes.datapath.knowledge import ChannelKnowledge
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, LinearRole
from nodes.transport.fronthaul.formats import F64
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Configure

_MOST_BATCHED_UES = 32  # with more, the arithmetic outweighs the calls, and a batch only takes memory
_NO_SIDE = np.empty(0)


class _Sequential(LinearRole):
    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._packer = SidePacker(receiver)
        self._ues = len(config.p)

    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        if payload.rows != self._ues or payload.columns != size:
            return False
        if first:
            return payload.side_symbols == self._packer.symbols and self._names_contributors(payload)
        return not payload.side_symbols

    @property
    def largest_frame_bytes(self) -> int:
        return max(16 * self._ues * self._config.tau_c, 8 * self._packer.symbols)

    def _compute(self, work: ChunkWork, inputs: Sequence[Array], y: Array | None) -> Array:
        assert work.setup.combiner is not None
        return work.setup.combiner.apply(inputs, y, overwrite=True)

    def _side(self, payload: Payload) -> Side:
        form = self._formats.side
        reals = form.decode(payload.side, 1, payload.side_symbols)[0] if payload.side_symbols else _NO_SIDE
        side = self._packer.unpack(reals)
        if form.bits < 64 and isinstance(self._receiver, RepairsRounding):
            return self._receiver.mend(side, self._packer.unpack(form.resolution(reals[None])[0]))
        return side


class SequentialAp(_Sequential):
    """Estimates its own channel, forms its combiner once a block, then multiplies and adds."""

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config, receiver)
        self._channel = ChannelKnowledge(config)
        # A user's receiver need not take batch axes, nor does `mend`.
        exact_side = self._formats.side.bits == 64
        self._batches = is_built_in(receiver) and exact_side and self._ues <= _MOST_BATCHED_UES

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        """The matrices are so small that the combiners of several blocks cost little more than one."""
        if not self._batches:
            return super().begin(starts)
        drop = starts[0].heard.drop
        starts = list(takewhile(lambda start: start.heard.drop == drop, starts))
        blocks, symbols = len(starts), self._packer.symbols
        sides = [
            self._packer.unpack(F64.decode(b"".join([first.side for first in link]), blocks, symbols))
            for link in zip(*[start.inputs for start in starts], strict=True)
        ]
        combiner, side = ap_combiner(self._receiver, *self._estimates(starts), sides)
        reals = self._packer.pack(side, (blocks,))
        return [
            BlockSetup(self._contributors(start), start.heard.samples, combiner.of(block), reals[block])
            for block, start in enumerate(starts)
        ]

    def _setup(self, start: BlockStart) -> BlockSetup:
        sides = [self._side(payload) for payload in start.inputs]
        H_hat, Sigma = self._estimates([start])
        combiner, side = ap_combiner(self._receiver, H_hat[0], Sigma, sides)
        return BlockSetup(self._contributors(start), start.heard.samples, combiner, self._packer.pack(side))

    def _estimates(self, starts: Sequence[BlockStart]) -> tuple[Array, Array]:
        tau_p = self._config.tau_p
        pilots = [samples[:, :tau_p] for one in starts if (samples := one.heard.samples) is not None]
        return self._channel.estimate(pilots, starts)


class SequentialCpu(_Sequential):
    """Joins its links and applies the receiver's last matrix."""

    def _setup(self, start: BlockStart) -> BlockSetup:
        combiner, side = cpu_combiner(self._receiver, [self._side(payload) for payload in start.inputs])
        return BlockSetup(
            self._contributors(start),
            combiner=combiner,
            gain=self._receiver.gain(side),
            is_lmmse=is_lmmse(self._receiver),
        )
