"""The hardening bound as the UEs measure it, from what they heard and what was sent, and nothing else."""

import numpy as np

from nodes.arrays import Array, ratio, squared


class HardeningSums:
    """Over the blocks that share long-term quantities. One gain is fitted to them all, as a UE knows only its
    mean gain, and all else is disturbance.
    """

    def __init__(self, ues: int) -> None:
        self.blocks = 0
        self._sums = np.zeros((ues, 4))  # of Re and Im of Σ y s*, of Σ |s|² and of Σ |y|²
        self._products = np.zeros((ues, 4, 4))

    def add(self, s: Array, y: Array) -> None:
        along = np.vecdot(s, y)
        block = np.stack([along.real, along.imag, squared(s).sum(axis=1), squared(y).sum(axis=1)], axis=1)
        self.blocks += 1
        self._sums += block
        self._products += block[:, :, None] * block[:, None]

    def rate(self) -> tuple[Array, Array]:
        """[K]: log2(1 + SINR), and how much each block scatters it, as a variance by the delta method."""
        real, imaginary, sent, heard = self._sums.T / self.blocks
        rest = np.maximum(heard - (real**2 + imaginary**2) / sent, 1e-15 * heard)
        slope = np.stack(
            [2 * real / sent, 2 * imaginary / sent, -(heard - rest) / sent, rest / heard - 1], axis=1
        )
        slope = ratio(slope, np.log(2) * rest[:, None])
        # The rate does not change when all four are scaled, so the blocks' mean adds nothing here.
        variance = np.einsum("ki,kij,kj->k", slope, self._products / self.blocks, slope)
        return np.log2(ratio(heard, rest)), np.maximum(variance, 0)
