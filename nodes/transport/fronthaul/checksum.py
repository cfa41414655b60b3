"""A checksum that keeps up with the fronthaul."""

import zlib

import numpy as np

from nodes.transport.sockets import Frames

_WORD = np.dtype("<u8")
_sum = np.add.reduce
_ROW_WORDS = 512
_ROW_BYTES = 8 * _ROW_WORDS
_PLAIN_BELOW = 16 << 10


def checksum(frames: Frames) -> bytes:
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
            words = np.ndarray((rows, _ROW_WORDS), _WORD, frame)
            crc = zlib.crc32(_sum(words, 1), zlib.crc32(_sum(words, 0), crc))
            rest = frame[rows * _ROW_BYTES :]
        crc = zlib.crc32(rest, crc)
    return crc.to_bytes(4)
