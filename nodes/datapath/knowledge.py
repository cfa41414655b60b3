"""What a node knows of the channels."""

from collections.abc import Sequence

import numpy as np

from nodes.arrays import Array
from nodes.datapath.role import BlockStart
from nodes.estimation import ChannelEstimator, disturbance_covariance
from nodes.transport.messages import Configure, Statistics


class ChannelKnowledge:
    """Gives Ĥ and Σ of one AP or of all, estimated from the pilots or as they were handed over."""

    def __init__(self, config: Configure) -> None:
        self._config = config
        covariance = config.R_tilde if config.R is None else config.R
        assert covariance is not None
        self._learn(Statistics(0, config.pilots, covariance, config.mean), config.p)

    def estimate(self, pilots: Sequence[Array], starts: Sequence[BlockStart]) -> tuple[Array, Array]:
        """Return Ĥ [blocks, ..., N, K] and Σ, from the pilots [..., N, τp] of some blocks of one drop."""
        heard = starts[0].heard
        if heard.statistics and heard.statistics.drop != self._drop:
            self._learn(heard.statistics, self._config.p if heard.p is None else heard.p)
        if self._estimator is None:
            return np.array([start.heard.H_hat for start in starts]), self._Sigma
        return self._estimator.estimate(np.array(pilots)), self._Sigma

    def _learn(self, statistics: Statistics, p: Array) -> None:
        """Take up a drop's statistics and powers, and build its estimator unless the APs are handed Ĥ."""
        config = self._config
        self._drop = statistics.drop
        self._estimator: ChannelEstimator | None = None
        if config.R is None:
            self._Sigma = disturbance_covariance(statistics.covariance, p)
        else:
            self._estimator = ChannelEstimator(
                statistics.covariance, p, statistics.pilots, config.tau_p, statistics.mean
            )
            self._Sigma = self._estimator.Sigma
