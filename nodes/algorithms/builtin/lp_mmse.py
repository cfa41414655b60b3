"""Local partial MMSE combining with large-scale fading decoding, after Demir, Björnson and Sanguinetti,
"Foundations of User-Centric Cell-Free Massive MIMO".
"""

from collections.abc import Sequence

import numpy as np

from nodes.algorithms.base import IgnoresUnserved, Side, SummingReceiver
from nodes.algorithms.builtin.local_mmse import local_lmmse
from nodes.algorithms.long_term import Named
from nodes.arrays import Array, adjoint, squared


class LpMmse(SummingReceiver, IgnoresUnserved):
    """AP l adds a*_kl v_klᴴ y_l to the sum of each UE k that it serves, with no side information.

    v_kl = p_k (I + Σ_i p_i (ĥ_il ĥ_ilᴴ + R̃_il))⁻¹ ĥ_kl, over the UEs i that the AP serves. With g_ki the
    vector of v_klᴴ h_il over k's APs, and S_k the UEs that any of those serves, the long-term weights are

        a_k = p_k (Σ_(i in S_k) p_i E{g_ki g_kiᴴ} + diag(E‖v_kl‖²))⁻¹ E{g_kk}.

    The factor p_k changes no SINR, and makes the sum an estimate of s_k.
    """

    works_on = "served"

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[None, Array, Side]:
        a = np.zeros_like(self.serves, complex)  # at a junction it is called for further UEs
        a[self.serves] = self.known.get("a", 0)
        return None, a.conj()[:, None] * local_lmmse(H_hat, Sigma, self.p), {}

    def long_term(self, H_hat: Array, Sigma: Array, next_hop: Sequence[int]) -> list[Named]:
        """Return each AP's weights, for the UEs that it serves.

        The APs fade independently, so E{g gᴴ} is E{g} E{g}ᴴ plus the variances on its diagonal.
        """
        L, K = self.serves.shape
        in_S = self.serves.T.astype(float) @ self.serves > 0  # whether UE i is in S_k, as [k, i]
        means: list[list[Array]] = [[] for _ in range(K)]  # of v_klᴴ h_il over i, for each of k's APs
        uncorrelated = np.zeros((L, K))  # the diagonal that the variances and the noise add
        for ap, ues in enumerate(map(np.flatnonzero, self.serves)):
            V = local_lmmse(H_hat[:, ap][..., ues], Sigma[ap], self.p[ues])
            g = V @ self.H[:, ap]
            uncorrelated[ap, ues] = (g.var(axis=0) * in_S[ues]) @ self.p + squared(V).sum(axis=2).mean(axis=0)
            for k, mean in zip(ues, g.mean(axis=0), strict=True):
                if uncorrelated[ap, k]:  # or else the AP hears nothing of the UE
                    means[k].append(mean)
        a = np.zeros((L, K), complex)
        for k in np.flatnonzero(uncorrelated.any(axis=0)):
            aps = np.flatnonzero(uncorrelated[:, k])
            G = np.array(means[k])
            moments = (G * (self.p * in_S[k])) @ adjoint(G) + np.diag(uncorrelated[aps, k])
            a[aps, k] = self.p[k] * _solved_at_unit_scale(moments, G[:, k])
        return [
            {"a": weights[served]} if served.any() else {}
            for weights, served in zip(a, self.serves, strict=True)
        ]


def _solved_at_unit_scale(matrix: Array, vector: Array) -> Array:
    """Return matrix⁻¹ vector, with the diagonal scaled to 1 first, since the APs' gains differ widely."""
    scale = 1 / np.sqrt(matrix.diagonal().real)
    solution: Array = scale * np.linalg.solve(scale[:, None] * matrix * scale, scale * vector)
    return solution
