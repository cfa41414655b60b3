"""The linear channel estimators: MMSE (Section II-A of the paper), element-wise MMSE and least squares."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from nodes.algorithms.estimator import Estimator
from nodes.arrays import Array, adjoint, diagonal, diagonal_matrix, hermitian_part, identity
from nodes.estimation import disturbance_covariance, pilot_disturbance, quantiser_noise


class Filters(NamedTuple):
    """A linear estimator at one noise. The matrices [..., K, N, N] are those of the UEs that it estimates."""

    G: Array
    """What turns a UE's least-squares estimate into this one."""

    R_tilde: Array
    """The covariance of the error that is left."""

    Sigma: Array
    """[..., N, N]."""


class LinearEstimator(Estimator):
    """An estimator ĥ_k = G_k z_k on the least-squares estimate z_k = Y x_kᴴ / ‖x_k‖² = h_k + error.

    That error has a covariance D_k, from the noise and from the other UEs on the pilot. A subclass chooses
    G_k, and Σ = I + Σ_k p_k R̃_k follows from the error R̃_k that this choice leaves.

    An ADC passes (1 − ρ) of its input and adds noise. So this works on Y / (1 − ρ), with that noise on top of
    the receiver's, and returns the channel and the covariance that the quantised data samples have.

    All arrays may have leading axes, so that one instance can stand for all APs.
    """

    def prepare(self) -> None:
        served = self.serves.reshape(-1, len(self.p)).any(axis=0)
        self._served = slice(None) if served.all() else np.flatnonzero(served)
        self._serves_all = bool(self.serves.all())
        self._filters_without_adc: Filters | None = None
        self._latest_X: Array | None = None

    def estimate(self, Y: Array, X: Array) -> tuple[Array, Array]:
        if not self.adc_error:
            if self._filters_without_adc is None:
                self._filters_without_adc = self.filters(identity(Y.shape[-2]), X.shape[-1])
            return self._filtered(Y, X, self._filters_without_adc.G), self._filters_without_adc.Sigma
        gain = 1 - self.adc_error
        filters = self.filters(identity(Y.shape[-2]) + quantiser_noise(Y, self.adc_error), X.shape[-1])
        return gain * self._filtered(Y / gain, X, filters.G), gain**2 * filters.Sigma

    def filters(self, noise: Array, tau_p: int) -> Filters:
        """Return the estimator for τp pilot samples whose noise has the covariance `noise` [..., N, N]."""
        served = self._served
        W = self._disturbances(noise, tau_p)[..., served, :, :]
        G, R_tilde = self.filter_and_error(
            self.covariance[..., served, :, :], W, tau_p * self.p[served, None, None]
        )
        if self._serves_all:
            return Filters(G, R_tilde, disturbance_covariance(R_tilde, self.p, noise))
        estimated = disturbance_covariance(R_tilde, (self.p * self.serves)[..., served], noise)
        return Filters(G, R_tilde, disturbance_covariance(self.R, self.p * ~self.serves, estimated))

    @abstractmethod
    def filter_and_error(self, R: Array, W: Array, energy: Array) -> tuple[Array, Array]:
        """Return G_k and R̃_k for channels with the covariances R, and D = W / `energy`."""

    def applied(self, G: Array, z: Array) -> Array:
        """Return G_k z_k for each of the least-squares estimates z [..., K, N]."""
        filtered: Array = (G @ z[..., None])[..., 0]
        return filtered

    def _disturbances(self, noise: Array, tau_p: int) -> Array:
        """Return W = τp p_k D_k, [..., K, N, N], once the line of sight has been taken off the pilots."""
        return pilot_disturbance(self.covariance, tau_p * self.p, self.pilots, noise)

    def _filtered(self, Y: Array, X: Array, G: Array) -> Array:
        """Return Ĥ [..., N, K]. The filters act on what the line of sight does not explain."""
        if self.mean is not None:
            Y = Y - self.mean @ X
        if X is not self._latest_X:  # flat blocks share their pilots, and NR's tiles do not
            served = X[self._served]
            self._latest_X, self._despreader = X, served.conj() / np.vecdot(served, served).real[:, None]
        H_hat = self.applied(G, self._despreader @ Y.mT).mT
        if self.mean is not None:
            H_hat = H_hat + self.mean[..., self._served]
        if self._serves_all:
            return H_hat
        of_all_ues = np.zeros_like(H_hat, shape=(*H_hat.shape[:-1], len(self.p)))
        of_all_ues[..., self._served] = H_hat * self.serves[..., None, self._served]
        return of_all_ues


def error_left(G: Array, R: Array, D: Array) -> Array:
    """Return the covariance of h − G (h + error), for any filter G."""
    missed = identity(R.shape[-1]) - G
    return hermitian_part(missed @ R @ adjoint(missed) + G @ D @ adjoint(G))


class MmseEstimator(LinearEstimator):
    """The MMSE estimator, G = R (R + D)⁻¹."""

    def filter_and_error(self, R: Array, W: Array, energy: Array) -> tuple[Array, Array]:
        R_over_Psi = adjoint(np.linalg.solve(energy * R + W, R))
        # Equal to R − G R, without the subtraction that cancels at high SNR.
        return energy * R_over_Psi, hermitian_part(R_over_Psi @ W)


class EwMmseEstimator(LinearEstimator):
    """The element-wise MMSE estimator, which estimates each antenna's channel from that antenna alone."""

    def filter_and_error(self, R: Array, W: Array, energy: Array) -> tuple[Array, Array]:
        D = W / energy
        G = diagonal_matrix(diagonal(R).real / diagonal(R + D).real)
        return G, error_left(G, R, D)

    def applied(self, G: Array, z: Array) -> Array:
        filtered: Array = diagonal(G) * z
        return filtered


class LsEstimator(LinearEstimator):
    """The least-squares estimator. It needs statistics only to count, in Σ, the UEs that share a pilot."""

    def prepare(self) -> None:
        super().prepare()
        self._unremoved_mean, self.mean = self.mean, None

    def filter_and_error(self, R: Array, W: Array, energy: Array) -> tuple[Array, Array]:
        return identity(R.shape[-1]), W / energy

    def applied(self, G: Array, z: Array) -> Array:
        return z

    def _disturbances(self, noise: Array, tau_p: int) -> Array:
        """Return W, in which the lines of sight of the other UEs on a pilot are a bias."""
        W = super()._disturbances(noise, tau_p)
        if self._unremoved_mean is None:
            return W
        others = (self.pilots[:, None] == self.pilots) & ~np.eye(len(self.p), dtype=bool)
        bias = (self._unremoved_mean @ (others * np.sqrt(tau_p * self.p[:, None]))).mT[..., None]
        with_bias: Array = W + bias @ adjoint(bias)
        return with_bias
