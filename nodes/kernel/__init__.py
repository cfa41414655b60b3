"""The C files of this folder, if the installation had a compiler. Each names the Python that defines it."""

import ctypes
from pathlib import Path

import numpy as np

from nodes.arrays import Array
from nodes.kernel.library import library_path

_BY_ADDRESS = {  # so many arrays, then sizes, then switches
    "bfp_round": (2, 2, 2),
    "bfp_pack": (2, 3, 2),
    "bfp_unpack": (2, 3, 1),
    "llrs": (4, 2, 2),
    "doubt": (2, 2, 0),
}
_BY_OBJECT = {"add_noise": (2, 0, 0), "multiply": (3, 0, 1), "correct": (4, 0, 0)}


class Kernel:
    """`add_noise`, `multiply` and `correct` are the C functions themselves."""

    def __init__(self, path: Path) -> None:
        self._library = library = ctypes.PyDLL(str(path))
        for array, functions in ((ctypes.c_void_p, _BY_ADDRESS), (ctypes.py_object, _BY_OBJECT)):
            for name, (arrays, sizes, switches) in functions.items():
                kinds: list[type] = [array] * arrays
                getattr(library, name).argtypes = (
                    kinds + [ctypes.c_size_t] * sizes + [ctypes.c_int] * switches
                )
        self.add_noise, self.multiply, self.correct = library.add_noise, library.multiply, library.correct

    def rounded(self, values: Array, bits: int, truncate: bool) -> Array | None:
        """[chunks, rows, columns]. None means that a value must be clipped, which is left to NumPy."""
        values, (chunks, rows, columns) = _plain(values, float), values.shape
        out = np.empty_like(values)
        done = self._library.bfp_round(_at(values), _at(out), chunks * rows, columns, bits, truncate)
        return out if done else None

    def packed(self, values: Array, size: int, bits: int, truncate: bool) -> Array | None:
        """[chunks, the `size` of a frame], or None as above."""
        values, out = _plain(values, float), np.empty((len(values), size), np.uint8)
        return out if self._library.bfp_pack(_at(values), _at(out), *values.shape, bits, truncate) else None

    def unpacked(self, frames: Array, rows: int, columns: int, bits: int) -> Array:
        """From contiguous bytes [chunks, the size of a frame]."""
        out = np.empty((len(frames), rows, columns))
        self._library.bfp_unpack(_at(frames), _at(out), *out.shape, bits)
        return out

    def llrs(self, parts: Array, factors: Array, levels: Array) -> Array:
        """[K, n, bits] for real parts [K, n], from −1 / variance [K, 1 or n] and the levels by their bits."""
        half, each = len(levels).bit_length() - 1, factors.shape[1] > 1
        given = [_plain(array, np.float32) for array in (parts, factors, levels)]
        out = np.empty((*parts.shape, half), np.float32)
        self._library.llrs(*map(_at, given), _at(out), *parts.shape, each, half)
        return out

    def doubt(self, agreeing: Array) -> Array:
        """The sum of ln(1 + e^(−LLR)) along each row."""
        agreeing, out = _plain(agreeing, np.float32), np.empty(len(agreeing))
        self._library.doubt(_at(agreeing), _at(out), *agreeing.shape)
        return out


def _plain(array: Array, kind: type) -> Array:
    array = np.ascontiguousarray(array, kind)
    return array if array.flags.aligned else array.copy()


def _at(array: Array) -> int:
    return array.ctypes.data


def _load() -> Kernel | None:
    try:
        return Kernel(library_path(Path(__file__).parent))
    except OSError:
        return None


KERNEL = _load()
