"""The cyclic redundancy checks (TS 38.212 §5.1)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nodes.arrays import Array
from nodes.nr.shift_register import register_sequence


@dataclass(frozen=True)
class Crc:
    """A CRC of so many `bits`. `exponents` are those of its generator polynomial, without the highest.

    The register starts at zero, so the all-zero word passes every check.
    """

    bits: int
    exponents: tuple[int, ...]

    def attached(self, message: Array) -> Array:
        """Return the bits [..., n] with their parity behind them, [..., n + bits]."""
        weights = _remainders(self, message.shape[-1] + self.bits)[: -self.bits]
        remainder = np.bitwise_xor.reduce(message * weights, axis=-1, keepdims=True)
        parity = (remainder >> np.arange(self.bits)[::-1]) & 1
        return np.concatenate([message, parity.astype(np.uint8)], axis=-1)

    def holds(self, word: Array) -> Array:
        """Return whether each of the words [..., n + bits] ends in its own parity."""
        is_multiple: Array = np.bitwise_xor.reduce(word * _remainders(self, word.shape[-1]), axis=-1) == 0
        return is_multiple


@lru_cache(maxsize=8)
def _remainders(crc: Crc, length: int) -> Array:
    """Return the remainder that each bit of a word leaves on its own, as a number, [length]."""
    lowest_powers = (1 << np.arange(crc.bits)).astype(np.uint32)
    return register_sequence(lowest_powers, crc.exponents, length)[::-1].copy()


CRC16 = Crc(16, (12, 5, 0))
CRC24A = Crc(24, (23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0))
CRC24B = Crc(24, (23, 6, 5, 1, 0))
