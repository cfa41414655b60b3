"""MMSE channel estimation from the pilot phase (Section II-A of the paper)."""

import numpy as np

from nodes.arrays import Array, adjoint, hermitian_part


def pilot_book(tau_p: int) -> Array:
    """Return τp orthogonal pilots [τp, τp], one to a row and each with ‖φ‖² = τp: the DFT matrix."""
    steps = np.arange(tau_p)
    book: Array = np.exp(-2j * np.pi * (np.outer(steps, steps) % tau_p) / tau_p)
    return book


def sent_pilots(p: Array, pilots: Array, tau_p: int) -> Array:
    """Return what the UEs send in the pilot phase, [K, τp], for their powers `p` in W and their pilots."""
    sent: Array = np.sqrt(p)[:, None] * pilot_book(tau_p)[pilots]
    return sent


def disturbance_covariance(R_tilde: Array, p: Array) -> Array:
    """Return Σ = I + Σ_k p_k R̃_k, [..., N, N], from the error covariances [..., K, N, N]."""
    Sigma: Array = (p[:, None, None] * R_tilde).sum(axis=-3) + np.eye(R_tilde.shape[-1])
    return Sigma


class ChannelEstimator:
    """The MMSE channel estimator of one AP, or of several along leading axes.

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
        ues, antennas = R.shape[-3], R.shape[-1]
        pilot_covariance = tau_p * p[:, None, None] * R
        shares_pilot = (pilots[:, None] == pilots) & ~np.eye(ues, dtype=bool)
        flattened = pilot_covariance.reshape(*R.shape[:-2], -1)
        disturbance = (shares_pilot @ flattened).reshape(R.shape) + np.eye(antennas)
        self.Psi = pilot_covariance + disturbance
        R_over_Psi = adjoint(np.linalg.solve(self.Psi, R))
        # Equal to R − pτp R Ψ⁻¹ R, without the subtraction that cancels at high SNR.
        self.R_tilde = hermitian_part(R_over_Psi @ disturbance)
        self.Sigma: Array = disturbance_covariance(self.R_tilde, p)
        self.filters = np.sqrt(p * tau_p)[:, None, None] * R_over_Psi
        self._despreader = pilot_book(tau_p)[pilots].conj() / np.sqrt(tau_p)
        self._mean = mean
        self._mean_samples = None if mean is None else mean @ sent_pilots(p, pilots, tau_p)

    def estimate(self, Y: Array) -> Array:
        """Return the estimates Ĥ [..., N, K] from the pilot samples Y [..., N, τp]."""
        if self._mean_samples is not None:
            Y = Y - self._mean_samples
        despread = self._despreader @ Y.swapaxes(-1, -2)
        H_hat: Array = (self.filters @ despread[..., None])[..., 0].swapaxes(-1, -2)
        return H_hat if self._mean is None else H_hat + self._mean
