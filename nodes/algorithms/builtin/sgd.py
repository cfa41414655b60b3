"""Stochastic gradient descent, one step for each AP."""

import math

import numpy as np

from nodes.algorithms.base import Receiver, Side
from nodes.arrays import Array, adjoint


class Sgd(Receiver):
    """ŝ_l = ŝ_(l−1) + μ Ĥ_lᴴ (y_l − Ĥ_l ŝ_(l−1)), with the `step` μ. It amplifies its error
    wherever μ ‖Ĥ_l‖² > 2.
    """

    step: float = 0.02
    works_on = "served"

    def __init__(self, p: Array, aps: int) -> None:
        super().__init__(p, aps)
        if not self.step > 0:
            raise ValueError(f"step must be greater than 0, not {self.step:g}")

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[Array, Array, Side]:
        B = self.step * adjoint(H_hat)
        return np.eye(H_hat.shape[-1]) - B @ H_hat, B, {}

    def why_it_diverges(self, R: Array) -> str:
        """Return why the step is too large for the correlation R [L, K, N, N], and a better one."""
        gain = np.trace(R, axis1=-2, axis2=-1).real.sum(axis=1).max()
        return (
            f"a step is stable below 2/‖Ĥ_l‖², about {2 / gain:.1g} at the strongest AP, and this one is "
            f"{self.step:g}; try --sgd-step {10.0 ** math.floor(math.log10(0.5 / gain)):g}"
        )
