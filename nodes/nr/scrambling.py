"""The pseudo-random sequence (TS 38.211 §5.2.1), and the scrambling of a PUSCH with it (§6.3.1.1)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from nodes.arrays import Array
from nodes.nr.shift_register import register_sequence

_DEGREE = 31
_SKIPPED = 1600


def gold_sequences(seeds: Sequence[int], length: int) -> Array:
    """Return the bits c(n), [seeds, length], for each of the values c_init in `seeds`."""
    states = ((np.array([1, *seeds])[:, None] >> np.arange(_DEGREE)) & 1).astype(np.uint8)
    x1 = register_sequence(states[0], (0, 3), _SKIPPED + length)
    x2 = register_sequence(states[1:], (0, 1, 2, 3), _SKIPPED + length)
    c: Array = x1[_SKIPPED:] ^ x2[:, _SKIPPED:]
    return c


@lru_cache(maxsize=2)
def scrambling_bits(rntis: range, cell_id: int, length: int) -> Array:
    """Return the bits [K, length] that the UEs add to their coded bits. They are the same in every slot."""
    bits = gold_sequences([(rnti << 15) + cell_id for rnti in rntis], length)
    bits.flags.writeable = False
    return bits
