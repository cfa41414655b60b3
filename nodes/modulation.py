"""Gray-mapped square QAM, and the removal of an estimate's bias before a decision."""

from functools import cache, reduce

import numpy as np

from nodes.arrays import Array, ratio, squared
from nodes.kernel import KERNEL, Kernel

GAUSSIAN = "gaussian"
BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}

_NEGLIGIBLE = -40.0  # an exponent below this adds nothing to 1, and far below it exp is slow


class Qam:
    """Symbols of mean power 1. A label's high half picks the in-phase level, and its low half the other."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._half = bits // 2
        self._top = (1 << self._half) - 1
        self._spacing = np.sqrt(6 / ((1 << bits) - 1))
        steps = np.arange(self._top + 1)
        self.levels = levels = (np.argsort(steps ^ steps >> 1) - self._top / 2) * self._spacing
        self.points: Array = (levels[:, None] + 1j * levels).ravel()
        self._bits = np.unpackbits(np.arange(1 << bits, dtype=np.uint8)[:, None], axis=1)[:, -bits:].copy()

    def decide(self, symbols: Array) -> Array:
        """The label of the nearest point."""
        steps = self._steps(_parts(symbols)).astype(np.uint8)
        steps ^= steps >> 1
        labels: Array = steps[..., 0::2] << self._half | steps[..., 1::2]
        return labels

    def distance(self, symbols: Array) -> Array:
        """The mean squared distance to the nearest point, along the last axis."""
        parts = _parts(symbols)
        rest = self._steps(parts)
        rest -= self._top / 2
        rest *= self._spacing
        rest -= parts
        mean: Array = np.vecdot(rest, rest) / symbols.shape[-1]
        return mean

    def bits_of(self, labels: Array) -> Array:
        """[..., bits], the highest first."""
        return self._bits.take(labels, axis=0)

    def labels_of(self, bits: Array) -> Array:
        """[K, n] from [K, n·bits]."""
        return np.packbits(bits.reshape(len(bits), -1, self.bits), axis=-1)[..., 0] >> 8 - self.bits

    def llrs(self, symbols: Array, variance: Array, kernel: Kernel | None = KERNEL) -> Array:
        """ln P(1) / P(0) [K, n, bits], exactly, for symbols [K, n] in complex Gaussian noise of the
        `variance` [K, 1 or n]. They have the precision of the symbols.
        """
        parts = _parts(symbols)
        factor = (-1 / (variance if variance.shape[-1] == 1 else variance.repeat(2, -1))).astype(parts.dtype)
        if kernel and parts.dtype == np.float32 and factor.shape in (parts.shape, (len(parts), 1)):
            return kernel.llrs(parts, factor, self.levels).reshape(*symbols.shape, self.bits)
        sums = []
        for level in self.levels.tolist():
            sums.append(np.square(exponent := parts - level, out=exponent))
            exponent *= factor
        found = np.empty((*parts.shape, self._half), parts.dtype)
        # From the last bit on: neighbours in the list differ in it, and are then summed over it.
        for bit in reversed(range(self._half)):
            np.subtract(reduce(_log_add, sums[1::2]), reduce(_log_add, sums[0::2]), out=found[..., bit])
            sums = [*map(_log_add, sums[0::2], sums[1::2])] if bit else []
        return found.reshape(*symbols.shape, self.bits)

    def _steps(self, parts: Array) -> Array:
        """The nearest level's number from the lowest, which is also that of a NaN."""
        steps: Array = parts * (1 / self._spacing)
        steps += self._top / 2
        np.rint(steps, out=steps).clip(0, self._top, out=steps)
        return np.nan_to_num(steps) if np.isnan(steps.max()) else steps


def _parts(symbols: Array) -> Array:
    """Real and imaginary parts in turn."""
    whole = np.ascontiguousarray(symbols, np.result_type(symbols, np.complex64))
    return whole.view(whole.real.dtype)


def _log_add(a: Array, b: Array) -> Array:
    """ln(e^a + e^b). NumPy's own is not vectorised."""
    top, rest = np.maximum(a, b), np.minimum(a, b)
    rest -= top
    np.exp(rest.clip(_NEGLIGIBLE, 0, out=rest), out=rest)
    rest += 1
    total: Array = np.add(top, np.log(rest, out=rest), out=top)
    return total


def doubt(agreeing: Array, kernel: Kernel | None = KERNEL) -> Array:
    """Each row's mean of log2(1 + e^(−LLR)), for LLRs whose sign is positive where they are right."""
    if kernel and agreeing.dtype == np.float32:
        total = kernel.doubt(agreeing)
    else:
        total = _log_add(np.zeros(1, agreeing.dtype), -agreeing).sum(axis=-1, dtype=float)
    bits: Array = total / (agreeing.shape[-1] * np.log(2))
    return bits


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
