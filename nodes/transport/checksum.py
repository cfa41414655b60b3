"""A checksum that keeps up with the fronthaul."""

import zlib
from collections.abc import Iterable

import numpy as np

Frame = bytes | memoryview

_ROW_WORDS = 256
_ROW_BYTES = 8 * _ROW_WORDS
_PLAIN_BELOW = 8 * _ROW_BYTES


def checksum(frames: Iterable[Frame]) -> int:
    """CRC-32 of short frames, and of the row and column sums of long ones.

    A CRC of every byte would cost more than the receiver's arithmetic. So a long frame is laid
    out as rows of 64-bit words, and the CRC covers the sums of its rows and of its columns and the
    ragged end. To leave all those sums unchanged, damage must cancel in four words or more.
    """
    crc = 0
    for frame in frames:
        rest = frame
        if len(frame) >= _PLAIN_BELOW:
            rows = len(frame) // _ROW_BYTES
            words = np.frombuffer(frame, "<u8", rows * _ROW_WORDS).reshape(rows, _ROW_WORDS)
            for axis in (0, 1):
                crc = zlib.crc32(np.add.reduce(words, axis=axis).data, crc)
            rest = frame[rows * _ROW_BYTES :]
        crc = zlib.crc32(rest, crc)
    return crc
