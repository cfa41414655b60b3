"""The centralised LMMSE receiver that runs are checked against.

It shares no code with the nodes, not even the channel estimator, and it takes another numerical
route: least squares on whitened samples by a QR factorisation, with no recursion and no Gram matrix.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

TOLERANCE = 1e-9
WIDEST_TOLERANCE = 1e-4

_ROUNDING = 30 * float(np.finfo(float).eps)


class ReferenceEstimator:
    """The MMSE channel estimator of all APs, at noise variance 1.

    It is built from R [L, K, N, N], the powers p [K] and the pilot numbers [K]. With a `mean` [L, N, K], R is
    the covariance round it. `R_tilde` [L, K, N, N] is the covariance of each estimate's error.
    """

    def __init__(self, R: Array, p: Array, pilots: Array, tau_p: int, mean: Array | None = None) -> None:
        identity = np.eye(R.shape[-1])
        self.R_tilde = np.empty(R.shape, dtype=complex)
        self._gains = np.empty(R.shape, dtype=complex)
        for k, pilot in enumerate(pilots):
            others = [i for i in np.flatnonzero(pilots == pilot) if i != k]
            others_and_noise = identity + tau_p * np.einsum("i,limn->lmn", p[others], R[:, others])
            # R Ψ⁻¹, from Ψᵀ Xᵀ = Rᵀ
            shrink = np.linalg.solve((others_and_noise + tau_p * p[k] * R[:, k]).mT, R[:, k].mT).mT
            self._gains[:, k] = np.sqrt(p[k]) * shrink
            self.R_tilde[:, k] = shrink @ others_and_noise
        self._pilots = pilots
        self._tau_p = tau_p
        self._mean = np.zeros((1, 1, len(p))) if mean is None else mean
        self._despread_mean = tau_p * (self._mean * np.sqrt(p)) @ (pilots[:, None] == pilots)

    def estimate(self, Y: Array) -> Array:
        """Return Ĥ [L, N, K] from the pilot samples [L, N, τp].

        The pilots are rows of a DFT, so an inverse DFT despreads them.
        """
        despread = self._tau_p * np.fft.ifft(Y, axis=-1)[..., self._pilots]
        deviation = despread - self._despread_mean
        H_hat: Array = (self._gains @ deviation.mT[..., None])[..., 0].mT + self._mean
        return H_hat


def disturbance(errors: Array, p: Array) -> Array:
    """Return Σ [L, N, N]: the noise, and the `errors` [L, K, N, N] that the estimates leave of each UE."""
    Sigma = np.eye(errors.shape[-1]) + np.tensordot(p, errors, (0, 1))
    hermitian: Array = (Sigma + Sigma.conj().mT) / 2
    return hermitian


def lmmse(H_hat: Array, Sigma: Array, p: Array, y: Array) -> Array:
    """Return the LMMSE estimate ŝ [K, τu] from H_hat [L, N, K], Sigma [L, N, N], p [K] and y [L, N, τu]."""
    s_hat: Array = lmmse_matrix(H_hat, whitener(Sigma), p).reshape(len(p), -1) @ y.reshape(-1, y.shape[-1])
    return s_hat


def whitener(Sigma: Array) -> Array:
    """Return each AP's whitening matrix Σ_l^(−½), as the inverse of the Cholesky factor of Σ_l."""
    return np.linalg.inv(np.linalg.cholesky(Sigma))


def lmmse_matrix(H_hat: Array, whitening: Array, p: Array) -> Array:
    """Return the matrix [K, L, N] that turns all APs' samples into the LMMSE estimate.

    With u = Q^(−½) s, that estimate minimises Σ_l ‖Σ_l^(−½) (y_l − Ĥ_l Q^½ u)‖² + ‖u‖².
    """
    L, N, K = H_hat.shape
    design = np.vstack([(whitening @ H_hat).reshape(L * N, K) * np.sqrt(p), np.eye(K)])
    # With the largest rows first, the factorisation is accurate in the small ones too, as at very low SNR.
    row_order = np.argsort(-np.vecdot(design, design).real)
    orthogonal = np.empty_like(design)
    orthogonal[row_order], triangular = np.linalg.qr(design[row_order])
    V_white = np.sqrt(p)[:, None] * np.linalg.solve(triangular, orthogonal[: L * N].conj().T)
    V: Array = (V_white.reshape(K, L, N).swapaxes(0, 1) @ whitening).swapaxes(0, 1)
    return V


def condition_number(H_hat: Array, Sigma: Array, p: Array) -> float:
    """Return how much LMMSE over these APs can magnify the rounding of a K×K matrix, or of the samples.

    The first is the condition number of Q⁻¹ + Σ_l Ĥ_lᴴ Σ_l⁻¹ Ĥ_l once its diagonal is scaled to 1, so that
    unequal SNRs alone do not count. The second is the largest signal over the noise, in amplitude.
    """
    white = (np.linalg.solve(np.linalg.cholesky(Sigma), H_hat) * np.sqrt(p)).reshape(-1, len(p))
    design = np.vstack([white, np.eye(len(p))])
    column_norms = np.linalg.norm(design, axis=0)
    return max(float(np.linalg.cond(design / column_norms)) ** 2, float(column_norms.max()))


def tolerance_at(condition: float) -> float:
    """Return the relative error that rounding can explain at this condition number, within fixed limits."""
    return min(max(TOLERANCE, _ROUNDING * condition), WIDEST_TOLERANCE)


def relative_error(s_hat: Array, expected: Array) -> float:
    """Return the largest ‖ŝ_k − expected_k‖ / ‖expected_k‖ over the UEs, so that a weak UE counts too.

    A UE that is expected to be all but silent is measured against a millionth of the strongest.
    """
    difference = s_hat - expected
    norms = np.sqrt(np.vecdot(expected, expected).real)
    errors = np.sqrt(np.vecdot(difference, difference).real)
    if not np.isfinite([norms, errors]).all():
        return float("inf")
    return float((errors / np.maximum(norms, 1e-6 * (norms.max() or 1))).max())
