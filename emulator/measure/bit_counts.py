"""What a block's decisions and soft bits say of the bits that were sent."""

from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array
from nodes.modulation import NEGLIGIBLE, Qam


@dataclass(frozen=True)
class BitCounts:
    """Each UE's `wrong` decisions among its `bits`, and the `information` in a symbol's LLRs, in bits."""

    wrong: Array
    bits: int
    information: Array


def bit_counts(qam: Qam, sent: Array, decided: Array, llr: Array) -> BitCounts:
    """From the labels [K, n] that were sent and decided, and the LLRs [K, n, bits]."""
    signs = (2 * qam.bits_of(np.arange(len(qam.points))).astype(np.float32) - 1).take(sent, axis=0)
    loss = doubt(np.multiply(signs, llr, out=signs).reshape(len(sent), -1))
    wrong = np.bitwise_count(sent ^ decided).sum(axis=1)
    return BitCounts(wrong, qam.bits * sent.shape[1], qam.bits * (1 - loss))


def doubt(agreeing: Array) -> Array:
    """The mean of log2(1 + e^(−LLR)) along the last axis, for LLRs whose sign is positive where they are
    right.
    """
    rest = np.abs(agreeing)
    wrong = np.subtract(rest, agreeing).sum(axis=-1) / 2
    np.negative(rest, out=rest).clip(NEGLIGIBLE, 0, out=rest)
    np.exp(rest, out=rest)
    rest += 1
    bits: Array = (np.log(rest, out=rest).sum(axis=-1) + wrong).astype(float) / (
        agreeing.shape[-1] * np.log(2)
    )
    return bits
