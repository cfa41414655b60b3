"""The alternative form of OSLP, from the paper's section on latency."""

import numpy as np

from nodes.algorithms.base import RepairsRounding, Side, SummingReceiver
from nodes.arrays import Array, adjoint, diagonal, diagonal_matrix, with_eigenvalues_within


class OslpAlt(SummingReceiver, RepairsRounding):
    """Sends (s̃_l, M_l), and leaves the inverse to the CPU:

    s̃_l = s̃_(l−1) + Ĥ_lᴴ Σ_l⁻¹ y_l
    M_l = M_(l−1) + Ĥ_lᴴ Σ_l⁻¹ Ĥ_l
    ŝ   = (Q⁻¹ + M_L)⁻¹ s̃_L

    Under clusters, an AP adds only to the rows of s̃ and the entries of M that belong to its own UEs. A link
    carries those that some AP so far has added to.
    """

    hermitian = ("M",)
    works_on = "served"

    def start(self) -> Side:
        ues = self.p.shape[-1]
        return {"M": np.zeros((ues, ues), dtype=complex)}

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[None, Array, Side]:
        B = adjoint(np.linalg.solve(Sigma, H_hat))
        return None, B, {"M": side["M"] + B @ H_hat}

    def finish(self, side: Side) -> Array:
        return np.linalg.inv(diagonal_matrix(1 / self.p) + side["M"])

    def gain(self, side: Side) -> Array:
        return diagonal(self.finish(side) @ side["M"]).real

    def mend(self, side: Side, error: Side) -> Side:
        """Return M without negative eigenvalues, with which the CPU's inverse could be singular."""
        return {"M": with_eigenvalues_within(side["M"], 0, np.inf)}
