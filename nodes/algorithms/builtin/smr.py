"""Sequential maximum ratio combining."""

import numpy as np

from nodes.algorithms.base import Side, SummingReceiver
from nodes.arrays import Array, adjoint, diagonal_matrix, ratio, squared


class Smr(SummingReceiver):
    """ŝ_l = ŝ_(l−1) + Ĥ_lᴴ y_l. The CPU divides by the running sums of ‖ĥ_kl‖²."""

    works_on = "served"

    def start(self) -> Side:
        return {"gain": np.zeros(self.p.shape[-1])}

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[None, Array, Side]:
        return None, adjoint(H_hat), {"gain": side["gain"] + squared(H_hat).sum(axis=-2)}

    def finish(self, side: Side) -> Array:
        return diagonal_matrix(ratio(np.ones(1), side["gain"]))

    def gain(self, side: Side) -> Array:
        return ratio(side["gain"], side["gain"])
