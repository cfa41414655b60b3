"""Gray-mapped square QAM, and the removal of an estimate's bias before a decision."""

from functools import cache

import numpy as np

from nodes.arrays import Array, ratio, squared

GAUSSIAN = "gaussian"
BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


class Qam:
    """Symbols of mean power 1. A label's high half picks the in-phase level, and its low half the other."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._half = bits // 2
        self._top = (1 << self._half) - 1
        self._spacing = np.sqrt(6 / ((1 << bits) - 1))
        steps = np.arange(self._top + 1)
        self._gray = (steps ^ (steps >> 1)).astype(np.uint8)
        self._levels = levels = (np.argsort(self._gray) - self._top / 2) * self._spacing
        self.points: Array = (levels[:, None] + 1j * levels).ravel()

    def decide(self, symbols: Array) -> Array:
        """The label of the nearest point."""
        high, low = (
            self._gray[
                np.clip(np.rint(np.nan_to_num(part) / self._spacing + self._top / 2), 0, self._top).astype(
                    int
                )
            ]
            for part in (symbols.real, symbols.imag)
        )
        labels: Array = high << self._half | low
        return labels

    def bits_of(self, labels: Array) -> Array:
        """[..., bits], the highest first."""
        bits: Array = labels[..., None] >> np.arange(self.bits - 1, -1, -1, dtype=np.uint8) & 1
        return bits

    def llrs(self, symbols: Array, variance: Array) -> Array:
        """ln P(1) / P(0) [..., bits], exactly, for symbols in complex Gaussian noise of this variance."""
        found, steps = [], np.arange(self._top + 1)
        for part in (symbols.real, symbols.imag):
            exponents = np.stack([-((part - level) ** 2) / variance for level in self._levels])
            for shift in range(self._half - 1, -1, -1):
                ones = steps >> shift & 1 == 1
                found.append(_log_sum(exponents[ones]) - _log_sum(exponents[~ones]))
        return np.stack(found, axis=-1)


def _log_sum(exponents: Array) -> Array:
    """ln Σ exp along the first axis."""
    top = exponents.max(axis=0)
    total: Array = top + np.log(np.exp(exponents - top).sum(axis=0)) if len(exponents) > 1 else top
    return total


@cache
def qam(modulation: str) -> Qam | None:
    return None if modulation == GAUSSIAN else Qam(BITS[modulation])


def unbiasing(s_hat: Array, gain: Array | None, p: Array) -> Array:
    """Factors [K] that turn ŝ_k = g_k s_k + disturbance into an unbiased estimate of s_k / √p_k.

    Where the side information does not give g_k, it is taken to be positive, and the block is scaled
    to the power that was sent. That takes the disturbance for signal, and a block's own power for the mean
    one. It costs bit errors with 16-QAM and above, and has no part in the measured SINR.
    """
    amplitude = np.sqrt(squared(s_hat).mean(axis=-1)) if gain is None else gain * np.sqrt(p)
    return ratio(np.ones(1), amplitude).astype(complex)
