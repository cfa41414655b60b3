"""Expectation propagation over the QAM alphabet, at the CPU, on the sums that `oslp-alt` sends."""

from collections.abc import Sequence

import numpy as np

from nodes.algorithms.program import Arrays, Program
from nodes.arrays import Array, adjoint, diagonal, diagonal_matrix, with_eigenvalues_within

_LEAST_VARIANCE = 1e-9
_LEAST_PRECISION = 1e-9  # below it, a UE is not heard at all
_PIECE_ENTRIES = 1 << 17  # of the matrices that are inverted together


class Ep(Program):
    """The APs send s̃ = Σ_l Ĥ_lᴴ Σ_l⁻¹ y_l and M = Σ_l Ĥ_lᴴ Σ_l⁻¹ Ĥ_l, which is a sufficient statistic.

    The CPU writes both for the 2K real parts of the unit-power symbols, as b and G. It stands a Gaussian
    exp(γx − Λx²/2) in for each part's alphabet, starting from that of LMMSE, and repeats:

        C = (G + diag Λ)⁻¹,    μ = C (b + γ)                      the joint Gaussian
        λ = 1/C_ii − Λ,        t = (μ/C_ii − γ) / λ               what the other parts say of this one
        m, v = the mean and variance of the alphabet under N(t, 1/λ)
        Λ ← 1/v − λ,           γ ← m/v − λt                       unless Λ would be negative

    Each update keeps `damping` of the old Λ and γ. The estimate is the last t, which is unbiased and has the
    variance 1/λ.
    """

    iterations: int = 10
    damping: float = 0.9
    hermitian = ("M",)
    symbolwise = True
    needs_qam = True

    def __init__(self, p: Array, aps: int) -> None:
        super().__init__(p, aps)
        if not 1 <= self.iterations <= 10_000:
            raise ValueError(f"iterations must be from 1 to 10,000, not {self.iterations}")
        if not 0 <= self.damping < 1:
            raise ValueError(f"damping must be at least 0 and below 1, not {self.damping:g}")

    def prepare(self) -> None:
        self.B = adjoint(np.linalg.solve(self.Sigma, self.H_hat))
        self.M = self.B @ self.H_hat

    def inward(self, message: Arrays) -> Arrays:
        terms = {"s": self.B @ self.y, "M": self.M}
        return self.merge([terms, message]) if message else terms

    def merge(self, messages: Sequence[Arrays]) -> Arrays:
        return {name: sum(message[name] for message in messages) for name in ("s", "M")}

    def cpu(self, message: Arrays) -> tuple[Array, Array, Array]:
        root = np.sqrt(self.p)[:, None]
        # A coarse side wire can leave M with a negative eigenvalue.
        M = with_eigenvalues_within(root * message["M"] * root.T, 0, np.inf)
        s = root * message["s"]
        G = 2 * np.block([[M.real, -M.imag], [M.imag, M.real]])
        b = 2 * np.vstack([s.real, s.imag]).T
        step = max(1, _PIECE_ENTRIES // G.size)
        pieces = [self._detect(G, b[first : first + step]) for first in range(0, len(b), step)]
        t, v = (np.vstack(parts).T.reshape(2, len(M), -1) for parts in zip(*pieces, strict=True))
        return root * (t[0] + 1j * t[1]), np.ones(len(M)), root**2 * (v[0] + v[1])

    def _detect(self, G: Array, b: Array) -> tuple[Array, Array]:
        """Run the iterations on b [symbols, 2K], and return t and its variance, both of that shape."""
        assert self.constellation is not None
        levels = np.unique(self.constellation.real)
        Lambda, gamma = np.full_like(b, 2), np.zeros_like(b)
        for _ in range(self.iterations):
            C = np.linalg.inv(G + diagonal_matrix(Lambda))
            mu = (C @ (b + gamma)[..., None])[..., 0]
            precision = np.maximum(1 / diagonal(C) - Lambda, _LEAST_PRECISION)
            t = np.where(precision > _LEAST_PRECISION, (mu / diagonal(C) - gamma) / precision, 0)
            exponents = -precision[..., None] * (t[..., None] - levels) ** 2 / 2
            weights = np.exp(exponents - exponents.max(axis=-1, keepdims=True))
            weights /= weights.sum(axis=-1, keepdims=True)
            m = weights @ levels
            v = np.maximum(np.vecdot(weights, (levels - m[..., None]) ** 2), _LEAST_VARIANCE)
            share = np.where(1 / v > precision, 1 - self.damping, 0)
            Lambda += share * (1 / v - precision - Lambda)
            gamma += share * (m / v - precision * t - gamma)
        return t, 1 / precision
