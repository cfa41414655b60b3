"""Signed words of up to 16 bits, packed without gaps and highest bit first.

Eight words fill a whole number of bytes, so each eight are shifted together in two 64-bit integers.
"""

import numpy as np

from nodes.arrays import Array

_PAIRS, _FOURS = 0x0000FFFF0000FFFF, 0x00000000FFFFFFFF


def pack_words(words: Array, bits: int) -> Array:
    """Bytes [rows, ⌈count·bits / 8⌉] from int16 [rows, count]."""
    rows, count = words.shape
    padded = np.zeros((rows, -(-count // 8) * 8), "<u2")
    np.bitwise_and(words.view(np.uint16), (1 << bits) - 1, out=padded[:, :count])
    fours = padded.view("<u8")
    fours = (fours & _PAIRS) << bits | fours >> 16 & _PAIRS
    fours = (fours & _FOURS) << 2 * bits | fours >> 32
    fours <<= 64 - 4 * bits
    first, second = fours[:, 0::2], fours[:, 1::2]
    eights = np.empty((*first.shape, 2), ">u8")
    eights[..., 0], eights[..., 1] = first | second >> 4 * bits, second << 64 - 4 * bits
    octets = np.ascontiguousarray(_heads(eights, bits)).view(np.uint8)
    return octets[:, : -(-count * bits // 8)]


def unpack_words(octets: Array, count: int, bits: int) -> Array:
    """int16 [rows, count]."""
    rows, groups = len(octets), -(-count // 8)
    padded = np.zeros((rows, groups * bits), np.uint8)
    padded[:, : octets.shape[1]] = octets
    eights = np.zeros((rows, groups, 2), ">u8")
    _heads(eights, bits)[...] = padded.view(f"V{bits}")
    first, second = eights[..., 0].astype(np.uint64), eights[..., 1].astype(np.uint64)
    fours = np.empty((rows, groups, 2), "<u8")
    fours[..., 0], fours[..., 1] = first, first << 4 * bits | second >> 64 - 4 * bits
    fours >>= 64 - 4 * bits
    low = ((1 << bits) - 1) * (1 + (1 << 32))
    fours = fours >> 2 * bits | (fours & (1 << 2 * bits) - 1) << 32
    fours = (fours >> bits & low | (fours & low) << 16) << 16 - bits
    words: Array = fours.astype("<u8", copy=False).view("<i2").reshape(rows, -1)[:, :count] >> 16 - bits
    return words


def _heads(eights: Array, bits: int) -> Array:
    """A view of the first `bits` bytes of each sixteen, as one item."""
    return np.ndarray(eights.shape[:2], f"V{bits}", eights, strides=eights.strides[:2])
