"""Partial MMSE combining, after Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free
Massive MIMO".
"""

import numpy as np

from nodes.algorithms.base import PartialReceiver
from nodes.algorithms.builtin.central import stacked
from nodes.arrays import Array, adjoint


class PMmse(PartialReceiver):
    """For UE k, LMMSE over the APs M_k that serve it and the UEs S_k that any of those serves.

    The other UEs are ignored, and so are their errors in Σ. UEs with the same APs share one system.
    """

    def combiner(self, H_hat: Array, Sigma: Array, wanted: Array | None = None) -> Array:
        *batch, L, N, K = H_hat.shape
        V = np.zeros_like(H_hat, complex, shape=(*batch, K, L, N))
        ues_by_aps: dict[bytes, list[int]] = {}
        is_served = self.serves.any(axis=0)
        for k in np.flatnonzero(is_served if wanted is None else is_served & wanted).tolist():
            ues_by_aps.setdefault(self.serves[:, k].tobytes(), []).append(k)
        for ues in ues_by_aps.values():
            M = np.flatnonzero(self.serves[:, ues[0]])
            rows = self._rows(H_hat, Sigma, M, ues)
            V[..., np.array(ues)[:, None], M, :] = rows.reshape(*batch, len(ues), len(M), N)
        return V.reshape(*batch, K, L * N)

    def _rows(self, H_hat: Array, Sigma: Array, M: Array, ues: list[int]) -> Array:
        """Return the combiners [..., UE, |M| N] of some UEs that are all served by the APs M."""
        in_S = self.serves[M].any(axis=0)
        S = np.flatnonzero(in_S)
        Sigma = Sigma[M]
        if not in_S.all():
            Sigma = Sigma - (self.p[~in_S, None, None] * self.R_tilde[M][:, ~in_S]).sum(axis=1)
        G = H_hat[..., M, :, :][..., S]
        matched = adjoint(stacked(np.linalg.inv(Sigma) @ G))
        information = np.diag(1 / self.p[S]) + matched @ stacked(G)
        rows: Array = adjoint(np.linalg.solve(information, S[:, None] == ues)) @ matched
        return rows
