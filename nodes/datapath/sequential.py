"""The roles under a sequential receiver, where estimates travel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from nodes.algorithms.base import Receiver, RepairsRounding, Side
from nodes.algorithms.catalogue import at_powers, seeing, traits_of
from nodes.algorithms.combiner import ap_combiner, cpu_combiner
from nodes.algorithms.guard import tested_batch
from nodes.algorithms.packing import SidePacker
from nodes.algorithms.view import ApView
from nodes.arrays import Array
from nodes.datapath.ap_view import view_in_block
from nodes.datapath.knowledge import channel_knowledge
from nodes.datapath.linear_role import LinearRole
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Configure

MOST_BATCHED_UES = 32  # with more, the arithmetic outweighs the calls, and a batch only takes memory
_TESTED_BATCHES = 2  # before an AP relies on a user's promise of `batched`


class SequentialRole(LinearRole):
    """A node whose links carry K rows of estimates, and with each block's first chunk side information."""

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._traits = traits_of(receiver)
        self._ues = len(config.p)

    @cached_property
    def _packer(self) -> SidePacker:
        return SidePacker(self._receiver)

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

    def _batch_side(self, payloads: Sequence[Payload]) -> Side:
        """Return the side information that one link has brought in several blocks, along a first axis.

        Where the link has rounded it, a receiver that can repair that does so.
        """
        side_format = self._formats.side
        if symbols := self._packer.symbols:
            reals = side_format.decode_rows([payload.side for payload in payloads], symbols)
        else:
            reals = np.empty((len(payloads), 0))
        side = self._packer.unpack(reals)
        if side_format.bits < 64 and isinstance(self._receiver, RepairsRounding):
            return self._receiver.mend(side, self._packer.unpack(side_format.resolution(reals)))
        return side

    def _side(self, payload: Payload) -> Side:
        """Return the side information in one block's first chunk."""
        return {name: value[0, ...] for name, value in self._batch_side([payload]).items()}


class SequentialAp(SequentialRole):
    """Estimates its own channel, forms its combiner once a block, then multiplies and adds."""

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config, receiver)
        self._channel = channel_knowledge(config, self._traits)
        self.takes_batches = (
            self._traits.batched and self._ues <= MOST_BATCHED_UES and self._channel.takes_batches
        )
        self._tests_left = 0 if self._traits.built_in else _TESTED_BATCHES

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        """Set up the waiting blocks of one drop together, which costs little more than one of them."""
        drop = starts[0].heard.drop
        starts = list(takewhile(lambda start: start.heard.drop == drop, starts))
        self._receiver = at_powers(self._receiver, starts[0].heard.p, self._config.aps)
        with seeing(self._receiver, self._view(starts[0])):
            return self._setups(starts)

    def _view(self, start: BlockStart) -> ApView:
        """Return what the AP shows its receiver in a block."""
        view = view_in_block(self._config, start.heard)
        if not self._traits.has_long_term:
            return view
        assert self._config.ap is not None
        return replace(view, shares={self._config.ap: start.heard.receiver_knows or {}})

    def _setups(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        """Return the setups of the first block, or of all if the receiver takes batches."""
        if not self.takes_batches or len(starts) == 1:
            return super().begin(starts)
        if not self._tests_left:
            return list(self._batch_setups(starts))
        # A user's promise is relied on only if it gives the same bits, since timing must change no number.
        single_setups = [self._setup(start) for start in starts]
        batch_setups = tested_batch(
            lambda: self._batch_setups(starts),
            single_setups.__getitem__,
            size=len(starts),
            entries=range(len(starts)),
            agree=_have_same_bits,
        )
        self.takes_batches = batch_setups is not None
        self._tests_left -= 1
        return list(single_setups)

    def _batch_setups(self, starts: Sequence[BlockStart]) -> list[BlockSetup]:
        """Return the setups of several blocks of one drop, from one call of each method of the receiver."""
        payloads_by_link = zip(*[start.inputs for start in starts], strict=True)
        sides = list(map(self._batch_side, payloads_by_link))
        combiner, side = ap_combiner(self._receiver, *self._estimates(starts), sides)
        reals = self._packer.pack(side, (len(starts),))
        return [
            BlockSetup(self._contributors(start), start.heard.samples, combiner.of(block), reals[block])
            for block, start in enumerate(starts)
        ]

    def _setup(self, start: BlockStart) -> BlockSetup:
        """Estimate one block's channel, and form its combiner from the side information of the links."""
        sides = [self._side(payload) for payload in start.inputs]
        H_hat, Sigma = self._estimates([start])
        combiner, side = ap_combiner(self._receiver, H_hat[0], Sigma, sides)
        return BlockSetup(self._contributors(start), start.heard.samples, combiner, self._packer.pack(side))

    def _estimates(self, starts: Sequence[BlockStart]) -> tuple[Array, Array]:
        """Return Ĥ [blocks, N, K] for some blocks of one drop, and their one Σ [N, N] or each tile's own."""
        tau_p = self._config.tau_p
        pilots = [start.heard.samples[:, :tau_p] for start in starts if start.heard.samples is not None]
        return self._channel.estimate(pilots, starts)


def _have_same_bits(one: BlockSetup, other: BlockSetup) -> bool:
    """Return whether two setups of an AP have exactly the same matrices and side information."""
    assert one.combiner is not None and other.combiner is not None
    pairs = zip(
        (one.side, one.combiner.B, *one.combiner.gains),
        (other.side, other.combiner.B, *other.combiner.gains),
        strict=True,
    )
    return all(a is b or (a is not None and b is not None and np.array_equal(a, b)) for a, b in pairs)


class SequentialCpu(SequentialRole):
    """Joins its links and applies the receiver's last matrix."""

    def _setup(self, start: BlockStart) -> BlockSetup:
        """Form one block's last matrix and its gain, from the side information of the links."""
        self._receiver = at_powers(self._receiver, start.heard.p, self._config.aps)
        combiner, side = cpu_combiner(self._receiver, [self._side(payload) for payload in start.inputs])
        return BlockSetup(
            self._contributors(start),
            combiner=combiner,
            gain=self._receiver.gain(side),
            is_lmmse=self._traits.gain_gives_variance,
            p=start.heard.p,
        )
