"""Sequential normalised LMMSE: Algorithm 2 of the paper."""

import numpy as np

from nodes.algorithms.base import Receiver, Side
from nodes.algorithms.builtin.local_mmse import local_lmmse
from nodes.arrays import Array, diagonal, diagonal_matrix, ratio, squared


class Nlmmse(Receiver):
    """For each UE k, the LMMSE estimate of s_k from ŝ_k(l−1) and y_l.

    Row k of the side matrix F is the effective channel v_kᴴ Ĥ'_k, and d_k is the effective noise
    variance v_kᴴ Σ'_k v_k. The paper solves K systems of size N + 1. They share their N×N block,
    so this solves that block once and adds what is new in ŝ_k(l−1), given y_l.
    """

    works_on = "so far"

    def start(self) -> Side:
        ues = self.p.shape[-1]
        return {"F": np.zeros((ues, ues), dtype=complex), "d": np.zeros(ues)}

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[Array, Array, Side]:
        F, d = side["F"], side["d"]
        V = local_lmmse(H_hat, Sigma, self.p)
        G = F @ V  # G y_l predicts ŝ_(l−1)
        E = F - G @ H_hat  # the channel of what the prediction leaves
        variance = (squared(E) * self.p[..., None, :]).sum(axis=-1) + d + _noise_through(G, Sigma)
        a = ratio(self.p * diagonal(E).conj(), variance)
        B = V - a[..., None] * G
        F = a[..., None] * F + B @ H_hat
        d = squared(a) * d + _noise_through(B, Sigma)
        return diagonal_matrix(a), B, {"F": F, "d": d}

    def gain(self, side: Side) -> Array:
        return diagonal(side["F"])


def _noise_through(rows: Array, Sigma: Array) -> Array:
    """Return the noise variance behind each of the `rows` X, which is the diagonal of X Σ Xᴴ."""
    variances: Array = ((rows @ Sigma) * rows.conj()).real.sum(axis=-1)
    return variances
