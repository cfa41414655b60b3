"""A slice of an array that lies raw in a stream, read front to back in small pieces.

A memory map would do the same, but every page that it touches counts against the process.
"""

import math
from typing import IO

import numpy as np

from emulator.channels.formats.tree import Index, selected
from nodes.arrays import Array

_WORTH_A_SEEK = 32 << 10
_PIECE_BYTES = 4 << 20


def read_slice(
    stream: IO[bytes],
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype[np.generic],
    index: Index,
    row_bytes: int | None = None,
) -> Array:
    """Of an array in C order that begins at `offset`.

    Its rows lie `row_bytes` apart, if others lie between.
    """
    if not shape:
        return read_slice(stream, offset, (1,), dtype, (slice(None),)).reshape(())
    strides = [dtype.itemsize * math.prod(shape[at + 1 :]) for at in range(len(shape))]
    out = np.empty([len(selected(*axis)) for axis in zip(index, shape, strict=True)], dtype)
    _fill(out, stream, offset, shape, (row_bytes or strides[0], *strides[1:]), index)
    return out


def _fill(
    out: Array, stream: IO[bytes], offset: int, shape: tuple[int, ...], strides: tuple[int, ...], index: Index
) -> None:
    rows, step = np.asarray(selected(index[0], shape[0])), strides[0]
    if step > _WORTH_A_SEEK and len(shape) > 1:
        for at, row in enumerate(rows.tolist()):
            _fill(out[at], stream, offset + row * step, shape[1:], strides[1:], index[1:])
        return
    at = 0
    while at < len(rows):
        first = int(rows[at])
        end = int(np.searchsorted(rows, first + max(1, _PIECE_BYTES // max(step, 1))))
        piece = (int(rows[end - 1]) - first + 1, *shape[1:])
        size = out.itemsize + sum(
            (length - 1) * stride for length, stride in zip(piece, strides, strict=True)
        )
        stream.seek(offset + first * step)
        if len(data := stream.read(size)) < size:
            raise EOFError("it ends inside an array")
        values: Array = np.ndarray(piece, out.dtype, data, strides=strides)
        out[at:end] = values[(slice(None), *index[1:])][rows[at:end] - first]
        at = end
