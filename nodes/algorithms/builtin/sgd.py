"""Stochastic gradient descent, one step for each AP."""

import numpy as np

from nodes.algorithms.base import Receiver, Side
from nodes.arrays import Array, adjoint

PAPER_STEP = 0.02


class Sgd(Receiver):
    """ŝ_l = ŝ_(l−1) + μ Ĥ_lᴴ (y_l − Ĥ_l ŝ_(l−1)). It amplifies its error wherever μ ‖Ĥ_l‖² > 2."""

    def __init__(self, p: Array, aps: int, mu: float = PAPER_STEP) -> None:
        super().__init__(p, aps)
        self.mu = mu

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[Array, Array, Side]:
        B = self.mu * adjoint(H_hat)
        return np.eye(H_hat.shape[-1]) - B @ H_hat, B, {}
