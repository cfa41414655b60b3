"""What a node knows of the channels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nodes.algorithms.traits import Traits
from nodes.arrays import Array
from nodes.datapath.role import BlockStart
from nodes.front_end import MMSE, Estimates, FrontEnd, FrontEndSetup
from nodes.transport.messages import Configure, Statistics


class ChannelKnowledge:
    """Gives Ĥ and Σ of one AP or of all, from the front end of each block's drop.

    The traits of a linear `receiver` say what that makes of the UEs that an AP does not serve.
    """

    def __init__(self, config: Configure, receiver: Traits | None = None) -> None:
        self._config = config
        self._receiver = receiver
        self._learn(config.statistics, config.p)

    def estimate(
        self, pilots: Sequence[Array], starts: Sequence[BlockStart], aps: Sequence[int] | None = None
    ) -> Estimates:
        """Return Ĥ [blocks, ..., N, K] and their one Σ, from the pilots [..., N, τp] of blocks of one drop.

        The CPU names the `aps` whose pilots have reached it.
        """
        heard = starts[0].heard
        if heard.statistics and heard.statistics.drop != self._drop:
            self._learn(heard.statistics, self._config.p if heard.p is None else heard.p)
        handed = None if heard.H_hat is None else np.array([start.heard.H_hat for start in starts])
        H_hat, Sigma = self._front_end.estimate(np.array(pilots), handed, aps)
        if self.takes_batches:
            return Estimates(H_hat, Sigma)
        [of_the_block] = Sigma
        return Estimates(H_hat, of_the_block)

    @property
    def R_tilde(self) -> Array | None:
        """Each UE's error covariance in the drop of the last estimates, if the receiver needs that."""
        return self._front_end.R_tilde if self._receiver and self._receiver.estimates_all_ues else None

    def _learn(self, statistics: Statistics, p: Array) -> None:
        """Take up a drop's statistics and powers."""
        config = self._config
        self._drop = statistics.drop
        # A sum rounds by the order of its terms in memory. A socket delivers them in C's order, and a node
        # in the harness's process must get the same bits, since a program may magnify the last one.
        in_c_order: dict[str, Any] = {
            name: np.ascontiguousarray(array)
            for name in ("covariance", "correlation", "mean")
            if (array := getattr(statistics, name)) is not None
        }
        setup = FrontEndSetup(
            estimator=None if config.R is None else config.estimator or MMSE,
            statistics=replace(statistics, **in_c_order),
            ap=config.ap,
            aps=config.aps,
            p=p,
            tau_p=config.tau_p,
            adc_bits=config.adc_bits,
        )
        self._front_end = FrontEnd(setup.for_receiver(self._receiver) if self._receiver else setup)
        self.takes_batches = setup.has_fixed_Sigma
        """Whether several blocks may be estimated together, which needs them to share one Σ."""


class TileKnowledge:
    """Gives Ĥ and Σ of an AP under NR, where they come with each tile from the AP's `SlotListener`."""

    takes_batches = True

    def estimate(self, pilots: Sequence[Array], starts: Sequence[BlockStart]) -> Estimates:
        """Return Ĥ [tiles, N, K], and Σ [tiles, N, N] or, for a single tile, [N, N]."""
        H_hat = np.array([start.heard.H_hat for start in starts])
        Sigma = np.array([start.heard.Sigma for start in starts])
        return Estimates(H_hat, Sigma if len(starts) > 1 else Sigma[0])


def channel_knowledge(config: Configure, receiver: Traits | None = None) -> ChannelKnowledge | TileKnowledge:
    """Return an AP's source of Ĥ and Σ."""
    return TileKnowledge() if config.pusch else ChannelKnowledge(config, receiver)
