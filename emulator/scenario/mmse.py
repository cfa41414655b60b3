"""The paper's MMSE channel estimator in closed form (Section II-A), on which its propositions rest."""

from functools import cached_property

import numpy as np

from nodes.algorithms.builtin.estimators import MmseEstimator
from nodes.arrays import Array, identity
from nodes.estimation import disturbance_covariance, pilot_disturbance
from nodes.front_end import MMSE, FrontEnd, FrontEndSetup
from nodes.transport.messages import Statistics


class ChannelEstimator:
    """The matrices of the MMSE estimator of one AP, or of several along leading axes, for all UEs.

    With noise variance 1, the pilot samples are Y = Σ_k √p_k h_k φ_(t_k)ᵀ + noise, and

        ĥ_k = √(p_k τp) R_k Ψ_k⁻¹ Y φ*_(t_k) / √τp,    Ψ_k = I + Σ_(i on pilot t_k) τp p_i R_i.

    R: [..., K, N, N], the spatial correlation of each UE.
    p: [K], transmit powers in W.
    pilots: [K], each UE's pilot, from 0.
    mean: [..., N, K], the line of sight. R is then the covariance, and the filter acts on the rest of Y.

    `R_tilde` [..., K, N, N] is the error covariance and `Sigma` [..., N, N] is I + Σ_k p_k R̃_k.
    `filters` [..., K, N, N] act on the despread pilots, whose covariance is `Psi`.
    """

    def __init__(self, R: Array, p: Array, pilots: Array, tau_p: int, mean: Array | None = None) -> None:
        self._setup = FrontEndSetup(
            estimator=MMSE, statistics=Statistics(0, pilots, R, mean), ap=None, aps=len(R), p=p, tau_p=tau_p
        )
        energy = tau_p * p[:, None, None]
        W = pilot_disturbance(R, tau_p * p, pilots, identity(R.shape[-1]))
        G, self.R_tilde = MmseEstimator(p, len(R)).filter_and_error(R, W, energy)
        self.Psi: Array = energy * R + W
        self.Sigma = disturbance_covariance(self.R_tilde, p)
        self.filters: Array = G / np.sqrt(energy)

    def estimate(self, Y: Array) -> Array:
        """Return the estimates Ĥ [..., N, K] from the pilot samples Y [..., N, τp]."""
        return self._front_end.estimate(Y).H_hat

    @cached_property
    def _front_end(self) -> FrontEnd:
        return FrontEnd(self._setup)
