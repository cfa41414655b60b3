"""What a node knows of the channels."""

from collections.abc import Sequence

import numpy as np

from nodes.arrays import Array
from nodes.datapath.role import Opening
from nodes.estimation import ChannelEstimator, disturbance_covariance
from nodes.transport.messages import Configure


class ChannelKnowledge:
    """Ĥ and Σ, of one AP or of all: estimated from the pilots, or as they were handed over."""

    def __init__(self, config: Configure) -> None:
        self._estimator = None
        if config.R is not None:
            self._estimator = ChannelEstimator(config.R, config.p, config.pilots, config.tau_p)
            self.Sigma = self._estimator.Sigma
        else:
            assert config.R_tilde is not None
            self.Sigma = disturbance_covariance(config.R_tilde, config.p)

    def estimate(self, pilots: Sequence[Array], openings: Sequence[Opening]) -> Array:
        """Ĥ [blocks, ..., N, K] from each block's pilot samples [..., N, τp]."""
        if self._estimator is None:
            return np.array([opening.heard.H_hat for opening in openings])
        return self._estimator.estimate(np.array(pilots))
