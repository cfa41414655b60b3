"""The roles under a centralised receiver, where raw samples travel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nodes.algorithms.base import CentralReceiver
from nodes.algorithms.catalogue import at_powers, seeing, traits_of
from nodes.algorithms.combiner import Combiner
from nodes.arrays import Array, diagonal
from nodes.datapath.ap_view import view_in_block
from nodes.datapath.knowledge import ChannelKnowledge
from nodes.datapath.linear_role import LinearRole
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork
from nodes.transport.fronthaul.wire import Payload, unpack_contributors
from nodes.transport.messages import Configure


class _Raw(LinearRole):
    """A node whose links carry N rows of samples for each contributor. The first chunk has the pilots too."""

    _sends_pilots = True

    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        """Return whether a chunk has the right columns and, if it is the first, N rows for each AP."""
        columns = size + self._config.tau_p if first else size
        if payload.columns != columns or payload.side_symbols:
            return False
        return not first or (
            self._names_contributors(payload)
            and payload.rows == self._config.antennas * len(payload.contributors) // 2  # 2 bytes each
        )

    @property
    def largest_frame_bytes(self) -> int:
        return 16 * self._config.aps * self._config.antennas * self._config.tau_c


class ForwardingAp(_Raw):
    """Adds its own samples to those from upstream."""

    def _setup(self, start: BlockStart) -> BlockSetup:
        return BlockSetup(self._contributors(start), start.heard.samples)

    def _compute(self, work: ChunkWork, inputs: Sequence[Array], y: Array | None) -> Array:
        """Return the rows from upstream with the AP's own samples below them."""
        assert y is not None
        return np.concatenate([*inputs, y], axis=1)


class CentralCpu(_Raw):
    """Estimates the channels of the APs that reached it, and combines all their samples."""

    def __init__(self, config: Configure, receiver: CentralReceiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._is_lmmse = traits_of(receiver).equals_lmmse
        self._channel = ChannelKnowledge(config, traits_of(receiver))

    def _setup(self, start: BlockStart) -> BlockSetup:
        """Estimate the channels from the pilots in the first chunks, and form the combiner over their APs."""
        config = self._config
        contributors = self._contributors(start)
        aps = list(unpack_contributors(contributors))
        firsts = [self._symbols([first]) for first in start.inputs]
        pilots = np.concatenate([first[0, :, : config.tau_p] for first in firsts])
        Y = np.zeros((config.aps, config.antennas, config.tau_p), dtype=complex)
        Y[aps] = pilots.reshape(len(aps), config.antennas, config.tau_p)
        estimates, Sigma = self._channel.estimate([Y], [start], aps)
        H_hat = estimates[0, aps]
        self._receiver = at_powers(self._receiver, start.heard.p, config.aps)
        views = replace(view_in_block(config, start.heard), R_tilde=self._channel.R_tilde)
        with seeing(self._receiver, views.of(aps)):
            V = self._receiver.combiner(H_hat, Sigma[aps])
        gain = diagonal(V @ H_hat.reshape(len(pilots), -1))
        return BlockSetup(
            contributors,
            combiner=Combiner([V], None),
            gain=gain,
            first_inputs=firsts,
            is_lmmse=self._is_lmmse,
            p=start.heard.p,
        )

    def _compute(self, work: ChunkWork, inputs: Sequence[Array], y: Array | None) -> Array:
        """Return the combiner times the data samples of all links, without the pilots."""
        assert work.setup.combiner is not None
        z = inputs[0] if len(inputs) == 1 else np.concatenate(inputs, axis=1)
        return work.setup.combiner.apply([z[..., -work.span.size :]])
