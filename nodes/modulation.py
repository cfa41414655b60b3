"""Gray-mapped square QAM, and the removal of an estimate's bias before a decision."""

from functools import cache, reduce

import numpy as np

from nodes.arrays import Array, ratio, squared
from nodes.kernel import KERNEL, Kernel

GAUSSIAN = "gaussian"
BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}

_NEGLIGIBLE_EXPONENT = -40.0  # an exponent below this adds nothing to 1, and far below it exp is slow


class Qam:
    """A Gray-mapped square QAM constellation with so many `bits` to a symbol, and a mean power of 1.

    A label is a symbol's bits as a number. Its high half picks the in-phase level, and its low half the
    other.
    """

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._part_bits = bits // 2
        self._top_rank = (1 << self._part_bits) - 1
        self._spacing = np.sqrt(6 / ((1 << bits) - 1))
        ranks = np.arange(self._top_rank + 1)
        gray_codes = ranks ^ (ranks >> 1)
        self.levels = (np.argsort(gray_codes) - self._top_rank / 2) * self._spacing
        """The values of a real or an imaginary part, each at the index of its half of a label."""
        self.points: Array = (self.levels[:, None] + 1j * self.levels).ravel()
        """The complex symbols, each at the index of its label."""
        self._bits_by_label = np.unpackbits(np.arange(1 << bits, dtype=np.uint8)[:, None], axis=1)[
            :, -bits:
        ].copy()

    def decide(self, symbols: Array) -> Array:
        """Return the label of the point that is nearest to each symbol."""
        ranks = self._nearest_ranks(_real_parts(symbols)).astype(np.uint8)
        ranks ^= ranks >> 1
        labels: Array = ranks[..., 0::2] << self._part_bits | ranks[..., 1::2]
        return labels

    def distance(self, symbols: Array) -> Array:
        """Return the symbols' mean squared distance to their nearest points, along the last axis."""
        parts = _real_parts(symbols)
        errors = self._nearest_ranks(parts)
        errors -= self._top_rank / 2
        errors *= self._spacing
        errors -= parts
        mean: Array = np.vecdot(errors, errors) / symbols.shape[-1]
        return mean

    def bits_of(self, labels: Array) -> Array:
        """Return the bits of each label, [..., bits], with the highest first."""
        return self._bits_by_label.take(labels, axis=0)

    def labels_of(self, bits: Array) -> Array:
        """Return the labels [K, n] of the bits [K, n·bits]."""
        return np.packbits(bits.reshape(len(bits), -1, self.bits), axis=-1)[..., 0] >> (8 - self.bits)

    def mean_symbols(self, llr: Array) -> Array:
        """Return the mean symbols [K, n] for independent bits with these LLRs [K, n, bits]."""
        ones = (1 + np.tanh(llr / 2)).reshape(*llr.shape[:-1], 2, 1, self._part_bits) / 2
        level_bits = self._bits_by_label[: len(self.levels), self._part_bits :]
        parts = np.where(level_bits, ones, 1 - ones).prod(axis=-1) @ self.levels
        means: Array = parts[..., 0] + 1j * parts[..., 1]
        return means

    def llrs(self, symbols: Array, variance: Array, kernel: Kernel | None = KERNEL) -> Array:
        """Return the exact ln P(1) / P(0) of each bit, [K, n, bits], in the precision of the symbols.

        The symbols [K, n] are in complex Gaussian noise of the `variance` [K, 1 or n].
        """
        parts = _real_parts(symbols)
        part_variance = variance if variance.shape[-1] == 1 else variance.repeat(2, -1)
        factor = (-1 / part_variance).astype(parts.dtype)
        if kernel and parts.dtype == np.float32 and factor.shape in (parts.shape, (len(parts), 1)):
            return kernel.llrs(parts, factor, self.levels).reshape(*symbols.shape, self.bits)
        log_likelihoods = []
        for level in self.levels.tolist():
            exponent = parts - level
            np.square(exponent, out=exponent)
            exponent *= factor
            log_likelihoods.append(exponent)
        llrs = np.empty((*parts.shape, self._part_bits), parts.dtype)
        # From the last bit on: neighbours in the list differ in it, and are then summed over it.
        for bit in reversed(range(self._part_bits)):
            with_zero = log_likelihoods[0::2]
            with_one = log_likelihoods[1::2]
            np.subtract(reduce(_log_add, with_one), reduce(_log_add, with_zero), out=llrs[..., bit])
            if bit:
                log_likelihoods = [*map(_log_add, with_zero, with_one)]
        return llrs.reshape(*symbols.shape, self.bits)

    def _nearest_ranks(self, parts: Array) -> Array:
        """Return the number of the nearest level to each real part, counted from the lowest. NaN gets 0."""
        ranks: Array = parts * (1 / self._spacing)
        ranks += self._top_rank / 2
        np.rint(ranks, out=ranks).clip(0, self._top_rank, out=ranks)
        return np.nan_to_num(ranks) if np.isnan(ranks.max()) else ranks


def _real_parts(symbols: Array) -> Array:
    """Return complex symbols [..., n] as their real and imaginary parts in turn, [..., 2n]."""
    contiguous = np.ascontiguousarray(symbols, np.result_type(symbols, np.complex64))
    return contiguous.view(contiguous.real.dtype)


def _log_add(a: Array, b: Array) -> Array:
    """Return ln(e^a + e^b). NumPy's own function for that is not vectorised."""
    larger = np.maximum(a, b)
    correction = np.minimum(a, b)  # becomes ln(1 + e^(smaller − larger)), in place
    correction -= larger
    np.exp(correction.clip(_NEGLIGIBLE_EXPONENT, 0, out=correction), out=correction)
    correction += 1
    total: Array = np.add(larger, np.log(correction, out=correction), out=larger)
    return total


def information_loss(agreeing: Array, kernel: Kernel | None = KERNEL) -> Array:
    """Return each row's mean of log2(1 + e^(−LLR)), which is what a bit's information falls short of 1.

    `agreeing` has LLRs whose sign is positive where they are right.
    """
    if kernel and agreeing.dtype == np.float32:
        total = kernel.doubt(agreeing)
    else:
        total = _log_add(np.zeros(1, agreeing.dtype), -agreeing).sum(axis=-1, dtype=float)
    bits: Array = total / (agreeing.shape[-1] * np.log(2))
    return bits


@cache
def qam(modulation: str) -> Qam | None:
    """Return the constellation of a modulation's name, or None for Gaussian symbols."""
    return None if modulation == GAUSSIAN else Qam(BITS[modulation])


def unbiasing(s_hat: Array, gain: Array | None, p: Array) -> Array:
    """Return factors [K] that turn ŝ_k = g_k s_k + disturbance into an unbiased estimate of s_k / √p_k.

    Where the side information does not give the `gain` g_k, it is taken to be positive, and the block is
    scaled to the power that was sent. That takes the disturbance for signal, and a block's own power for the
    mean one. It costs bit errors with 16-QAM and above, and has no part in the measured SINR.
    """
    amplitude = np.sqrt(squared(s_hat).mean(axis=-1)) if gain is None else gain * np.sqrt(p)
    return ratio(np.ones(1), amplitude).astype(complex)
