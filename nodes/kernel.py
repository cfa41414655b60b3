"""kernel.c, if the installation had a compiler. The library is named by its source's digest."""

import ctypes
import hashlib
from pathlib import Path

import numpy as np

from nodes.arrays import Array

_SOURCE = Path(__file__).with_name("kernel.c")


class Kernel:
    """Values are [chunks, rows, columns]. None means that one must be clipped, which is left to NumPy."""

    def __init__(self, path: Path) -> None:
        self._library = library = ctypes.PyDLL(str(path))
        for name, sizes, switches in (
            ("bfp_round", 2, 2),
            ("bfp_pack", 3, 2),
            ("bfp_unpack", 3, 1),
            ("add_noise", 2, 0),
        ):
            kinds: list[type] = [ctypes.c_void_p] * 2
            getattr(library, name).argtypes = kinds + [ctypes.c_size_t] * sizes + [ctypes.c_int] * switches

    def rounded(self, values: Array, bits: int, truncate: bool) -> Array | None:
        values, (chunks, rows, columns) = np.require(values, float, ["C", "A"]), values.shape
        out = np.empty_like(values)
        done = self._library.bfp_round(
            values.ctypes.data, out.ctypes.data, chunks * rows, columns, bits, truncate
        )
        return out if done else None

    def packed(self, values: Array, size: int, bits: int, truncate: bool) -> Array | None:
        """[chunks, the `size` of a frame]."""
        values, out = np.require(values, float, ["C", "A"]), np.empty((len(values), size), np.uint8)
        return (
            out
            if self._library.bfp_pack(values.ctypes.data, out.ctypes.data, *values.shape, bits, truncate)
            else None
        )

    def unpacked(self, frames: Array, rows: int, columns: int, bits: int) -> Array:
        """From contiguous bytes [chunks, the size of a frame]."""
        out = np.empty((len(frames), rows, columns))
        self._library.bfp_unpack(frames.ctypes.data, out.ctypes.data, *out.shape, bits)
        return out

    def add_noise(self, keys: Array, samples: Array) -> None:
        """To contiguous complex samples [A, ...], from contiguous keys [A, 3] of 64 bits each."""
        self._library.add_noise(keys.ctypes.data, samples.ctypes.data, len(keys), samples[0].size)


def _load() -> Kernel | None:
    try:
        return Kernel(_SOURCE.with_name(f"kernel-{hashlib.sha256(_SOURCE.read_bytes()).hexdigest()[:12]}.so"))
    except OSError:
        return None


KERNEL = _load()
