"""The roles under a centralised receiver, where raw samples travel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nodes.algorithms.base import CentralReceiver
from nodes.algorithms.catalogue import at_powers, seeing, traits_of
from nodes.algorithms.combiner import Combiner
from nodes.arrays import Array, diagonal
from nodes.datapath.ap_view import view_in_block
from nodes.datapath.knowledge import ChannelKnowledge
from nodes.datapath.linear_role import LinearRole
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork
from nodes.front_end import Estimates
from nodes.transport.fronthaul.wire import SENDER_BYTES, Payload, unpack_contributors
from nodes.transport.messages import Configure


class RawRole(LinearRole):
    """A node whose links carry N rows of samples for each contributor. The first chunk has the pilots too."""

    _sends_pilots = True
    _side_symbols_an_ap = 0

    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        """Return whether a chunk has the right columns and, if it is the first, N rows for each AP."""
        columns = size + self._config.tau_p if first else size
        aps = len(payload.contributors) // SENDER_BYTES if first else 0
        if payload.columns != columns or payload.side_symbols != aps * self._side_symbols_an_ap:
            return False
        return not first or (
            self._names_contributors(payload) and payload.rows == self._config.antennas * aps
        )

    @property
    def largest_frame_bytes(self) -> int:
        config = self._config
        return config.aps * max(16 * config.antennas * config.tau_c, 8 * self._side_symbols_an_ap)


class ForwardingAp(RawRole):
    """Adds its own samples to those from upstream."""

    def _setup(self, start: BlockStart) -> BlockSetup:
        return BlockSetup(self._contributors(start), start.heard.samples)

    def _compute(self, work: ChunkWork, inputs: Sequence[Array], y: Array | None) -> Array:
        """Return the rows from upstream with the AP's own samples below them."""
        assert y is not None
        return np.concatenate([*inputs, y], axis=1)


class CentralCpu(RawRole):
    """Estimates the channels of the APs that reached it, and combines all their samples."""

    def __init__(self, config: Configure, receiver: CentralReceiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._is_lmmse = traits_of(receiver).equals_lmmse

    @cached_property
    def _channel(self) -> ChannelKnowledge:
        return ChannelKnowledge(self._config, traits_of(self._receiver))

    def _setup(self, start: BlockStart) -> BlockSetup:
        """Form the combiner over the APs whose samples are in the first chunks."""
        config = self._config
        contributors = self._contributors(start)
        aps = list(unpack_contributors(contributors))
        firsts = [self._symbols([first]) for first in start.inputs]
        (H_hat, Sigma), R_tilde = self._estimates(start, firsts, aps)
        self._receiver = at_powers(self._receiver, start.heard.p, config.aps)
        views = replace(view_in_block(config, start.heard), R_tilde=R_tilde)
        with seeing(self._receiver, views.of(aps)):
            V = self._receiver.combiner(H_hat, Sigma)
        gain = diagonal(V @ H_hat.reshape(V.shape[-1], -1))
        return BlockSetup(
            contributors,
            combiner=Combiner([V], None),
            gain=gain,
            first_inputs=firsts,
            is_lmmse=self._is_lmmse,
            p=start.heard.p,
        )

    def _estimates(
        self, start: BlockStart, firsts: Sequence[Array], aps: list[int]
    ) -> tuple[Estimates, Array | None]:
        """Return the estimates of these APs from the pilots in the first chunks, and any R̃ of all APs."""
        config = self._config
        pilots = np.concatenate([first[0, :, : config.tau_p] for first in firsts])
        Y = np.zeros((config.aps, config.antennas, config.tau_p), dtype=complex)
        Y[aps] = pilots.reshape(len(aps), config.antennas, config.tau_p)
        H_hat, Sigma = self._channel.estimate([Y], [start], aps)
        return Estimates(H_hat[0, aps], Sigma[aps]), self._channel.R_tilde

    def _compute(self, work: ChunkWork, inputs: Sequence[Array], y: Array | None) -> Array:
        """Return the combiner times the data samples of all links, without the pilots."""
        assert work.setup.combiner is not None
        z = inputs[0] if len(inputs) == 1 else np.concatenate(inputs, axis=1)
        return work.setup.combiner.apply([z[..., -work.span.size :]])
