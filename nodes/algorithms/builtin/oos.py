"""Suppression of out-of-system interference, after Shaik and Larsson (2023)."""

from collections.abc import Sequence

import numpy as np

from nodes.algorithms.program import Arrays, Program
from nodes.arrays import Array, adjoint, diagonal


class Oos(Program):
    """Finds the interferers in what the UEs' pilots leave over, and then treats them as further users.

    With the pilots X, AP l has the LS estimate Ĥ_l and the rest Z_l = Y_l − Y_l X⁺ X = G_l S + noise. The
    interferers' symbols S are the same at every AP, so they span the dominant eigenvectors U of Σ_l Z_lᴴ Z_l.
    Then Z_l U is G_l, up to one mixing of its columns that all APs share, and LMMSE on [Ĥ_l, Z_l U] follows.

    The LS estimate is kept for that, since what the interferers add to it lies along G_l and is suppressed
    with them. An MMSE filter would turn it into another direction at each AP.
    """

    rank: int | None = None
    """The number of interferers to suppress. With None, the CPU counts those that stand above the noise."""

    hermitian = ("ZZ", "M")
    side = ("noise", "U")
    symbolwise = True

    def __init__(self, p: Array, aps: int) -> None:
        super().__init__(p, aps)
        if self.rank is not None and self.rank < 1:
            raise ValueError(f"rank must be at least 1, not {self.rank}")

    def prepare(self) -> None:
        X = self.x_pilots
        self.H_ls = self.y_pilots @ adjoint(X) / np.vecdot(X, X).real
        self.Z = self.y_pilots - self.y_pilots @ np.linalg.pinv(X) @ X

    def inward(self, message: Arrays) -> Arrays:
        if self.round == 0:
            terms = {"ZZ": adjoint(self.Z) @ self.Z, "noise": diagonal(self.Sigma).real.sum(keepdims=True)}
        else:
            terms = {"sum": self.B @ self.y, "M": self.B @ self.G}
        return self.merge([terms, message]) if message else terms

    def merge(self, messages: Sequence[Arrays]) -> Arrays:
        return {name: sum(message[name] for message in messages) for name in messages[0]}

    def outward(self, message: Arrays) -> Arrays:
        (tau_p, rank), K = message["U"].shape, len(self.p)
        # The channels are for symbols of unit power, and the errors of their estimates add to the noise.
        self.G = np.hstack([self.H_ls * np.sqrt(self.p), self.Z @ message["U"] / np.sqrt(tau_p - K)])
        self.B = adjoint(np.linalg.solve(self.Sigma, self.G)) / (1 + K / tau_p + rank / (tau_p - K))
        return message

    def cpu(self, message: Arrays) -> Arrays | tuple[Array, ...]:
        K = len(self.p)
        if self.round == 0:
            values, vectors = np.linalg.eigh(message["ZZ"])
            # Noise alone has its largest eigenvalue near (√LN + √(τp − K))², and seldom above this.
            edge = (np.sqrt(message["noise"][0]) + np.sqrt(len(values) - K) + 1) ** 2
            rank = self.rank or min(max(int((values > edge).sum()), 1), len(values) - K)
            return {"U": vectors[:, -rank:]}
        P = np.linalg.inv(np.eye(len(message["M"])) + message["M"])[:K]
        gain = np.clip(diagonal(P @ message["M"][:, :K]).real, 1e-30, 1)
        return np.sqrt(self.p)[:, None] * (P @ message["sum"]), gain, self.p * (1 - gain) / gain
