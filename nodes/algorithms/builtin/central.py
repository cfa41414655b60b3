"""The centralised receivers, on the stacked estimate Ĝ = [Ĥ_1; …; Ĥ_L]."""

import numpy as np

from nodes.algorithms.base import CentralReceiver, UndefinedError
from nodes.arrays import Array, adjoint, diagonal_matrix, ratio, squared


def stacked(per_ap: Array) -> Array:
    """Return the APs' matrices [..., L, N, M] one above the other, as [..., LN, M]."""
    return per_ap.reshape(*per_ap.shape[:-3], -1, per_ap.shape[-1])


class CentralLmmse(CentralReceiver):
    """V = (Q⁻¹ + Ĝᴴ K⁻¹ Ĝ)⁻¹ Ĝᴴ K⁻¹, with K = diag(Σ_1, …, Σ_L)."""

    def combiner(self, H_hat: Array, Sigma: Array) -> Array:
        matched = adjoint(stacked(np.linalg.solve(Sigma, H_hat)))
        return np.linalg.solve(diagonal_matrix(1 / self.p) + matched @ stacked(H_hat), matched)


class CentralMr(CentralReceiver):
    """V = diag(Ĝᴴ Ĝ)⁻¹ Ĝᴴ."""

    def combiner(self, H_hat: Array, Sigma: Array) -> Array:
        matched = adjoint(stacked(H_hat))
        return ratio(matched, squared(matched).sum(axis=-1, keepdims=True))


class CentralZf(CentralReceiver):
    """V = (Ĝᴴ Ĝ)⁻¹ Ĝᴴ, as the pseudo-inverse, which does not square the condition number."""

    def combiner(self, H_hat: Array, Sigma: Array) -> Array:
        G = stacked(H_hat)
        antennas, ues = G.shape[-2:]
        if ues > antennas:
            raise UndefinedError(f"zero-forcing needs {ues} antennas for {ues} UEs and has {antennas}")
        # A UE without any estimate gets a row of 0, and not the rounding of the others.
        V: Array = np.linalg.pinv(G, rcond=1e-13) * (squared(G).sum(axis=-2) > 0)[..., None]
        return V
