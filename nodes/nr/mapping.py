"""NR's QAM labels (TS 38.211 §5.1).

The points are those of `nodes.modulation.Qam`. A label there has the bits of I and then those of Q. NR takes
them in turn, and has each inverted. So every receiver's LLRs serve, once they are put in NR's order.
"""

import numpy as np

from nodes.arrays import Array
from nodes.modulation import Qam


def labels_of(qam: Qam, bits: Array) -> Array:
    """Return the labels [K, n] in `qam` of the symbols that carry NR's bits [K, n·bits]."""
    by_part = bits.reshape(len(bits), -1, qam.bits // 2, 2).swapaxes(-1, -2)
    return qam.labels_of(1 - by_part)


def nr_llrs(llrs: Array) -> Array:
    """Return ln P(0)/P(1) of NR's bits, [K, n·bits], from ln P(1)/P(0) of `Qam`'s labels, [K, n, bits]."""
    order = np.arange(llrs.shape[-1]).reshape(2, -1).T.ravel()
    return llrs.take(order, axis=-1).reshape(len(llrs), -1)
