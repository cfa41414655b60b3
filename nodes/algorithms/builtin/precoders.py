"""The precoders of Miretti, Björnson and Gesbert, "Team MMSE Precoding with Applications to Cell-free Massive
MIMO". With Q = diag(p), and E the long-term mean over the fading:

    G_l = Ĥ_l Q^½,    M_l = G_lᴴ Σ_l⁻¹ G_l,    F_l = (G_l G_lᴴ + Σ_l)⁻¹ G_l = Σ_l⁻¹ G_l (I + M_l)⁻¹
"""

from collections.abc import Sequence

import numpy as np

from nodes.algorithms.base import RepairsRounding
from nodes.algorithms.precoder import Named, Precoder
from nodes.arrays import Array, adjoint, hermitian_part, identity


class Mr(Precoder):
    """Maximum ratio transmission: T_l = G_l."""

    batched = True

    def precode(self, H_hat: Array, Sigma: Array, known: Named) -> tuple[Array, None]:
        return H_hat * np.sqrt(self.p), None


class LocalMmsePrecoder(Precoder):
    """Local MMSE precoding, in which each AP acts alone: T_l = F_l."""

    batched = True

    def precode(self, H_hat: Array, Sigma: Array, known: Named) -> tuple[Array, None]:
        G = H_hat * np.sqrt(self.p)
        return np.linalg.solve(G @ adjoint(G) + Sigma, G), None


class LocalTmmse(LocalMmsePrecoder):
    """Local team MMSE, which corrects F_l by long-term means.

    T_l = F_l C_l, where C_l = Z_l (I + Σ_j P̄_j Z_j)⁻¹, P̄_l = E[G_lᴴ F_l] and Z_l = (I − P̄_l)⁻¹.
    I − P̄_l is taken as E[(I + M_l)⁻¹], which does not cancel, and P̄_l Z_l as Z_l − I.
    """

    def long_term(self, H_hat: Array, Sigma: Array, next_hop: Sequence[int]) -> list[Named]:
        eye = identity(len(self.p))
        M = (_matched(H_hat[:, ap], Sigma[ap], self.p)[1] for ap in range(len(Sigma)))
        Z = np.array([np.linalg.inv(np.linalg.inv(eye + M_l).mean(axis=0)) for M_l in M])
        return [{"C": C} for C in Z @ np.linalg.inv(eye + (Z - eye).sum(axis=0))]

    def precode(self, H_hat: Array, Sigma: Array, known: Named) -> tuple[Array, None]:
        return super().precode(H_hat, Sigma, known)[0] @ known["C"], None


class Mmse(Precoder, RepairsRounding):
    """Centralised MMSE: the APs sum M_l inward, the CPU sends (I + Σ_j M_j)⁻¹ u, and T_l = Σ_l⁻¹ G_l."""

    hermitian = ("M",)
    batched = True

    def gather(self, H_hat: Array, Sigma: Array, known: Named) -> Named:
        return {"M": _matched(H_hat, Sigma, self.p)[1]}

    def mend(self, side: Named, error: Named) -> Named:
        """Return the sum M without negative eigenvalues, and widened by the rounding of all its links.

        The APs apply their exact G_l to (I + M)⁻¹ u. In a direction in which rounding has made M too small,
        they would radiate many times their power. The L links' errors mostly add up as independent ones.
        Those of truncation all have one sign, and a negative eigenvalue then shows how much more is needed.
        """
        # Half of an entry's largest error is about its standard deviation.
        margin = np.sqrt(self.aps) * np.linalg.norm(np.abs(error["M"]), axis=-1) / 2
        root = np.sqrt(margin)
        scale = root[..., :, None] * root[..., None, :]
        values, vectors = np.linalg.eigh(side["M"] / scale)
        shortfall = np.maximum(-values[..., :1], 0)
        widened = np.maximum(values, 0) + 1 + shortfall
        return {"M": scale * hermitian_part((vectors * widened[..., None, :]) @ adjoint(vectors))}

    def cpu(self, gathered: Named) -> Array:
        return np.linalg.inv(identity(len(self.p)) + gathered["M"])

    def precode(self, H_hat: Array, Sigma: Array, known: Named) -> tuple[Array, None]:
        return np.linalg.solve(Sigma, H_hat * np.sqrt(self.p)), None


class Tmmse(Precoder):
    """Team MMSE, the mirror of OSLP.

    From the far end, Ω_1 = I and Ω_(l+1) = E[(Ω_l⁻¹ + M_l)⁻¹]. From the CPU,

        x_l = Σ_l⁻¹ G_l (Ω_l⁻¹ + M_l)⁻¹ u,    u ← u − G_lᴴ x_l.

    Ω is the mean share of u that the APs further out leave undelivered. Where branches with their own Ω_i
    part, Ω⁻¹ = I + Σ_i (Ω_i⁻¹ − I), and the first AP of branch i begins with u ← W u, where W = Ω_i⁻¹ Ω.
    """

    hermitian = ("Omega_inverse",)
    batched = True

    def long_term(self, H_hat: Array, Sigma: Array, next_hop: Sequence[int]) -> list[Named]:
        eye = identity(len(self.p))
        beyond = dict.fromkeys((*range(len(Sigma)), -1), eye)  # Ω⁻¹ of all that lies beyond each node
        branch = []  # Ω⁻¹ of the branch that begins with each AP
        for ap, nearer in enumerate(next_hop):
            Omega = np.linalg.inv(beyond[ap] + _matched(H_hat[:, ap], Sigma[ap], self.p)[1]).mean(axis=0)
            branch.append(hermitian_part(np.linalg.inv(Omega)))
            beyond[nearer] = beyond[nearer] + (branch[ap] - eye)
        shares = [{"Omega_inverse": beyond[ap]} for ap in range(len(Sigma))]
        for ap, nearer in enumerate(next_hop):
            if next_hop.count(nearer) > 1:
                shares[ap]["W"] = branch[ap] @ np.linalg.inv(beyond[nearer])
        return shares

    def precode(self, H_hat: Array, Sigma: Array, known: Named) -> tuple[Array, Array]:
        white, M = _matched(H_hat, Sigma, self.p)
        C = np.linalg.inv(known["Omega_inverse"] + M)
        if "W" in known:
            C = C @ known["W"]
        # u − Gᴴ x is Ω⁻¹ C u, which does not cancel where the AP delivers nearly all.
        return white @ C, known["Omega_inverse"] @ C


def _matched(H_hat: Array, Sigma: Array, p: Array) -> tuple[Array, Array]:
    """Return the whitened channel Σ⁻¹ G, and M = Gᴴ Σ⁻¹ G."""
    G = H_hat * np.sqrt(p)
    white = np.linalg.solve(Sigma, G)
    return white, hermitian_part(adjoint(G) @ white)
