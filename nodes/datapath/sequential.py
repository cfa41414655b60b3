"""The roles under a sequential receiver, where estimates travel."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from nodes.algorithms.base import Receiver, RepairsRounding, Side
from nodes.algorithms.catalogue import traits_of
from nodes.algorithms.combiner import ap_combiner, cpu_combiner
from nodes.algorithms.guard import tested_batch
from nodes.algorithms.packing import SidePacker
from nodes.arrays import Array
from nodes.datapath.knowledge import ChannelKnowledge
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, LinearRole
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Configure

_MOST_BATCHED_UES = 32  # with more, the arithmetic outweighs the calls, and a batch only takes memory
_TRIALS = 2


class _Sequential(LinearRole):
    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._traits = traits_of(receiver)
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
        return work.setup.combiner.apply_in_place(inputs, y)

    def _sides(self, payloads: Sequence[Payload]) -> Side:
        """What one link brought in several blocks, along a first axis."""
        form, symbols = self._formats.side, self._packer.symbols
        reals = (
            form.decode_rows([x.side for x in payloads], symbols) if symbols else np.empty((len(payloads), 0))
        )
        side = self._packer.unpack(reals)
        if form.bits < 64 and isinstance(self._receiver, RepairsRounding):
            return self._receiver.mend(side, self._packer.unpack(form.resolution(reals)))
        return side

    def _side(self, payload: Payload) -> Side:
        return {name: value[0, ...] for name, value in self._sides([payload]).items()}


class SequentialAp(_Sequential):
    """Estimates its own channel, forms its combiner once a block, then multiplies and adds."""

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config, receiver)
        self._channel = ChannelKnowledge(config)
        self._batches = self._traits.batched and self._ues <= _MOST_BATCHED_UES
        self._trials = 0 if self._traits.built_in else _TRIALS

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        """The matrices are so small that the combiners of several blocks cost little more than one."""
        drop = starts[0].heard.drop
        starts = list(takewhile(lambda start: start.heard.drop == drop, starts))
        if not self._batches or len(starts) == 1:
            return super().begin(starts)
        if not self._trials:
            return [*self._together(starts)]
        # A user's promise is kept only where it gives the same bits, since timing must change no number.
        alone = [setup for start in starts for setup in super(SequentialAp, self).begin([start])]
        together = tested_batch(
            lambda: self._together(starts),
            alone.__getitem__,
            size=len(starts),
            entries=range(len(starts)),
            agree=_same,
        )
        self._batches = together is not None
        self._trials -= 1
        return alone

    def _together(self, starts: Sequence[BlockStart]) -> list[BlockSetup]:
        sides = [*map(self._sides, zip(*[start.inputs for start in starts], strict=True))]
        combiner, side = ap_combiner(self._receiver, *self._estimates(starts), sides)
        reals = self._packer.pack(side, (len(starts),))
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


def _same(one: BlockSetup | None, other: BlockSetup | None) -> bool:
    if one is None or other is None or one.combiner is None or other.combiner is None:
        return False
    pairs = zip(*[(x.side, x.combiner.B, *x.combiner.gains) for x in (one, other) if x.combiner], strict=True)
    return all(a is b or (a is not None and b is not None and np.array_equal(a, b)) for a, b in pairs)


class SequentialCpu(_Sequential):
    """Joins its links and applies the receiver's last matrix."""

    def _setup(self, start: BlockStart) -> BlockSetup:
        combiner, side = cpu_combiner(self._receiver, [self._side(payload) for payload in start.inputs])
        return BlockSetup(
            self._contributors(start),
            combiner=combiner,
            gain=self._receiver.gain(side),
            is_lmmse=self._traits.equals_lmmse,
        )
