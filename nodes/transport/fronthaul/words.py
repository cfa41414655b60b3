"""Signed words of up to 16 bits, packed without gaps and highest bit first.

Eight words fill a whole number of bytes, so each eight are shifted together in two 64-bit integers.
"""

import numpy as np

from nodes.arrays import Array

_EVEN_WORDS = 0x0000FFFF0000FFFF
_LOW_HALF = 0x00000000FFFFFFFF


def pack_words(words: Array, bits: int) -> Array:
    """Return the low `bits` bits of the int16 words [rows, count] as bytes [rows, ⌈count·bits / 8⌉]."""
    rows, count = words.shape
    padded = np.zeros((rows, -(-count // 8) * 8), "<u2")
    np.bitwise_and(words.view(np.uint16), (1 << bits) - 1, out=padded[:, :count])
    # Each 64-bit integer holds four words. Close the gaps within each pair, and then between the pairs.
    fours = padded.view("<u8")
    fours = ((fours & _EVEN_WORDS) << bits) | ((fours >> 16) & _EVEN_WORDS)
    fours = ((fours & _LOW_HALF) << (2 * bits)) | (fours >> 32)
    spare_bits = 64 - 4 * bits
    fours <<= spare_bits
    # Join each two of those at the top of 128 bits, of which the first `bits` bytes are then filled.
    first_four = fours[:, 0::2]
    second_four = fours[:, 1::2]
    eights = np.empty((*first_four.shape, 2), ">u8")
    eights[..., 0] = first_four | (second_four >> (4 * bits))
    eights[..., 1] = second_four << spare_bits
    octets = np.ascontiguousarray(_filled_bytes(eights, bits)).view(np.uint8)
    return octets[:, : -(-count * bits // 8)]


def unpack_words(octets: Array, count: int, bits: int) -> Array:
    """Return the int16 words [rows, count] that `pack_words` has packed, by taking its steps backwards."""
    rows = len(octets)
    groups = -(-count // 8)
    padded = np.zeros((rows, groups * bits), np.uint8)
    padded[:, : octets.shape[1]] = octets
    eights = np.zeros((rows, groups, 2), ">u8")
    _filled_bytes(eights, bits)[...] = padded.view(f"V{bits}")
    upper = eights[..., 0].astype(np.uint64)
    lower = eights[..., 1].astype(np.uint64)
    spare_bits = 64 - 4 * bits
    fours = np.empty((rows, groups, 2), "<u8")
    fours[..., 0] = upper
    fours[..., 1] = (upper << (4 * bits)) | (lower >> spare_bits)
    fours >>= spare_bits
    pair_mask = (1 << (2 * bits)) - 1
    word_mask = ((1 << bits) - 1) * (1 + (1 << 32))  # one word in each half
    fours = (fours >> (2 * bits)) | ((fours & pair_mask) << 32)
    # Each word goes to the top of its 16 bits, so that the last shift extends its sign.
    fours = (((fours >> bits) & word_mask) | ((fours & word_mask) << 16)) << (16 - bits)
    words: Array = fours.astype("<u8", copy=False).view("<i2").reshape(rows, -1)[:, :count] >> (16 - bits)
    return words


def _filled_bytes(eights: Array, bits: int) -> Array:
    """Return a view [rows, groups] whose items are the first `bits` bytes of each sixteen."""
    return np.ndarray(eights.shape[:2], f"V{bits}", eights, strides=eights.strides[:2])
