"""Linear feedback shift registers, on which the CRCs and the scrambling rest."""

from collections.abc import Sequence

import numpy as np

from nodes.arrays import Array


def register_sequence(start: Array, taps: Sequence[int], length: int) -> Array:
    """Return the sequence [..., length] with x(n + d) = ⊕ x(n + tap), from its first d entries [..., d].

    Squaring a binary polynomial doubles its exponents, so the same rule holds between entries that lie 2, 4,
    8, … times as far apart. Ever longer stretches thus follow in one step.
    """
    degree = filled = start.shape[-1]
    x = np.zeros((*start.shape[:-1], max(length, degree)), start.dtype)
    x[..., :degree] = start
    while filled < length:
        spacing = 1 << ((filled // degree).bit_length() - 1)
        count = min((degree - max(taps)) * spacing, length - filled)
        for tap in taps:
            first = filled - (degree - tap) * spacing
            x[..., filled : filled + count] ^= x[..., first : first + count]
        filled += count
    return x[..., :length]
