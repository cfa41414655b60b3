"""A slice of an array that lies raw in a stream, read front to back in small pieces.

A memory map would do the same, but every page that it touches counts against the process.
"""

import math
from typing import IO

import numpy as np

from emulator.channels.formats.tree import Index, selected_entries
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
    """Return the slice `index` of an array in C order that begins at the byte `offset` of a stream.

    Its rows begin `row_bytes` apart, if other data lie between them.
    """
    if not shape:
        return read_slice(stream, offset, (1,), dtype, (slice(None),)).reshape(())
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    if row_bytes:
        strides[0] = row_bytes
    out = np.empty(
        [len(selected_entries(part, size)) for part, size in zip(index, shape, strict=True)], dtype
    )
    _fill(out, stream, offset, shape, tuple(strides), index)
    return out


def _fill(
    out: Array, stream: IO[bytes], offset: int, shape: tuple[int, ...], strides: tuple[int, ...], index: Index
) -> None:
    """Read the slice `index` into `out`: long rows one by one, and short ones many to a piece."""
    rows = np.asarray(selected_entries(index[0], shape[0]))
    row_bytes = strides[0]
    if row_bytes > _WORTH_A_SEEK and len(shape) > 1:
        for number, row in enumerate(rows.tolist()):
            _fill(out[number], stream, offset + row * row_bytes, shape[1:], strides[1:], index[1:])
        return
    rows_per_piece = max(1, _PIECE_BYTES // max(row_bytes, 1))
    start = 0
    while start < len(rows):
        first_row = int(rows[start])
        end = int(np.searchsorted(rows, first_row + rows_per_piece))
        piece_shape = (int(rows[end - 1]) - first_row + 1, *shape[1:])
        piece_bytes = out.itemsize + sum(
            (length - 1) * stride for length, stride in zip(piece_shape, strides, strict=True)
        )
        stream.seek(offset + first_row * row_bytes)
        data = stream.read(piece_bytes)
        if len(data) < piece_bytes:
            raise EOFError("it ends inside an array")
        piece: Array = np.ndarray(piece_shape, out.dtype, data, strides=strides)
        out[start:end] = piece[(slice(None), *index[1:])][rows[start:end] - first_row]
        start = end
