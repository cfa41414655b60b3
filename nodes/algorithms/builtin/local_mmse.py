"""Local MMSE: every AP estimates alone, and the stripe averages."""

import numpy as np

from nodes.algorithms.base import Side, SummingReceiver
from nodes.arrays import Array, adjoint


def local_lmmse(H_hat: Array, Sigma: Array, p: Array) -> Array:
    """Return one AP's own LMMSE combiner Q Ĥᴴ (Σ + Ĥ Q Ĥᴴ)⁻¹, [..., K, N]."""
    HQ = H_hat * p[..., None, :]
    return adjoint(np.linalg.solve(Sigma + HQ @ adjoint(H_hat), HQ))


class LocalMmse(SummingReceiver):
    """ŝ_l = ŝ_(l−1) + (1/L) Q Ĥ_lᴴ (Σ_l + Ĥ_l Q Ĥ_lᴴ)⁻¹ y_l, with no side information."""

    works_on = "served"

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[None, Array, Side]:
        return None, local_lmmse(H_hat, Sigma, self.p) / self.aps, {}
