"""Conjugate gradients on the LMMSE equations, with no K × K matrix on any link or in any node."""

from collections.abc import Sequence

import numpy as np

from nodes.algorithms.program import Arrays, Program
from nodes.arrays import Array, adjoint, ratio

_MOST_ITERATIONS = 10_000


class Cg(Program):
    """Solves A ŝ = s̃ for each symbol, with A = Q⁻¹ + Σ_l Ĥ_lᴴ Σ_l⁻¹ Ĥ_l and s̃ = Σ_l Ĥ_lᴴ Σ_l⁻¹ y_l.

    From ŝ = 0 and r = d = s̃, each of the `iterations` sends d outward, gets A d back, and takes

        α = dᴴr / dᴴAd,    ŝ ← ŝ + α d,    r ← r − α A d,    d ← r − d (A d)ᴴr / dᴴAd.

    These hold for any length of d. It is sent at length 1, so that it fits a number format as r vanishes.
    """

    iterations: int = 10
    symbolwise = True
    most_rounds = _MOST_ITERATIONS

    def __init__(self, p: Array, aps: int) -> None:
        super().__init__(p, aps)
        if not 1 <= self.iterations <= _MOST_ITERATIONS:
            raise ValueError(f"iterations must be from 1 to {_MOST_ITERATIONS:,}, not {self.iterations}")

    def prepare(self) -> None:
        self.B = adjoint(np.linalg.solve(self.Sigma, self.H_hat))

    def outward(self, message: Arrays) -> Arrays:
        self.d = message["d"]
        return message

    def inward(self, message: Arrays) -> Arrays:
        term = self.B @ (self.H_hat @ self.d if self.round else self.y)
        return {"sum": term + message["sum"] if message else term}

    def merge(self, messages: Sequence[Arrays]) -> Arrays:
        return {"sum": sum(message["sum"] for message in messages)}

    def cpu(self, message: Arrays) -> Arrays | Array:
        if self.round == 0:
            self.s_hat: Array = np.zeros_like(message["sum"])
            self.r = d = message["sum"]
        else:
            d = self.d
            Ad = message["sum"] + d / self.p[:, None]
            curvature = np.maximum(np.vecdot(d.T, Ad.T).real, 0)
            alpha = ratio(np.vecdot(d.T, self.r.T), curvature)
            self.s_hat = self.s_hat + alpha * d
            self.r = self.r - alpha * Ad
            d = self.r - d * ratio(np.vecdot(Ad.T, self.r.T), curvature)
        if self.round == self.iterations:
            s_hat: Array = self.s_hat
            return s_hat
        self.d = ratio(d, np.linalg.norm(d, axis=0))
        return {"d": self.d}
