"""What a block's decisions and soft bits say of the bits that were sent."""

from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array
from nodes.modulation import Qam, doubt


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
