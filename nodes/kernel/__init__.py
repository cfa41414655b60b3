"""The compiled loops of this folder's C files, which exist if the installation had a compiler.

Each C file names the Python that defines what it computes.
"""

import ctypes
from pathlib import Path

import numpy as np

from nodes.arrays import Array
from nodes.kernel.library import library_path

# Each C function takes so many arrays, then so many sizes, and then so many switches. The arrays are passed
# as addresses, or else as Python objects.
_BY_ADDRESS = {
    "bfp_round": (2, 2, 2),
    "bfp_pack": (2, 3, 2),
    "bfp_unpack": (2, 3, 1),
    "llrs": (4, 2, 2),
    "doubt": (2, 2, 0),
}
_BY_OBJECT = {"add_noise": (2, 0, 0), "multiply": (3, 0, 1), "correct": (4, 0, 0)}


class Kernel:
    """The compiled library, with its functions wrapped for NumPy's arrays.

    `add_noise`, `multiply` and `correct` are the C functions themselves.
    """

    def __init__(self, path: Path) -> None:
        library = ctypes.PyDLL(str(path))
        for array_type, functions in ((ctypes.c_void_p, _BY_ADDRESS), (ctypes.py_object, _BY_OBJECT)):
            for name, (arrays, sizes, switches) in functions.items():
                types: list[type] = [array_type] * arrays
                types += [ctypes.c_size_t] * sizes
                types += [ctypes.c_int] * switches
                getattr(library, name).argtypes = types
        self._library = library
        self.add_noise = library.add_noise
        self.multiply = library.multiply
        self.correct = library.correct

    def rounded(self, values: Array, bits: int, truncate: bool) -> Array | None:
        """Return real values [chunks, rows, columns] rounded to block floating point.

        The result is None if a value must be clipped, which is left to NumPy.
        """
        chunks, rows, columns = values.shape
        values = _contiguous(values, float)
        out = np.empty_like(values)
        fits = self._library.bfp_round(
            _address(values), _address(out), chunks * rows, columns, bits, truncate
        )
        return out if fits else None

    def packed(self, values: Array, size: int, bits: int, truncate: bool) -> Array | None:
        """Return real values [chunks, rows, columns] as frames of block floating point, [chunks, size].

        The result is None if a value must be clipped, which is left to NumPy.
        """
        values = _contiguous(values, float)
        out = np.empty((len(values), size), np.uint8)
        fits = self._library.bfp_pack(_address(values), _address(out), *values.shape, bits, truncate)
        return out if fits else None

    def unpacked(self, frames: Array, rows: int, columns: int, bits: int) -> Array:
        """Return the real values [chunks, rows, columns] in contiguous frames [chunks, bytes]."""
        out = np.empty((len(frames), rows, columns))
        self._library.bfp_unpack(_address(frames), _address(out), *out.shape, bits)
        return out

    def llrs(self, parts: Array, factors: Array, levels: Array) -> Array:
        """Return the LLRs [K, n, bits] of the real parts [K, n] of QAM symbols.

        `factors` [K, 1 or n] is −1 / variance, and `levels` has each level at the index of its bits.
        """
        bits = len(levels).bit_length() - 1
        has_factor_per_part = factors.shape[1] > 1
        inputs = [_contiguous(array, np.float32) for array in (parts, factors, levels)]
        out = np.empty((*parts.shape, bits), np.float32)
        self._library.llrs(*map(_address, inputs), _address(out), *parts.shape, has_factor_per_part, bits)
        return out

    def doubt(self, agreeing: Array) -> Array:
        """Return the sum of ln(1 + e^(−LLR)) along each row of LLRs."""
        agreeing = _contiguous(agreeing, np.float32)
        out = np.empty(len(agreeing))
        self._library.doubt(_address(agreeing), _address(out), *agreeing.shape)
        return out


def _contiguous(array: Array, kind: type) -> Array:
    """Return an array of that type in contiguous and aligned memory, as C needs it."""
    array = np.ascontiguousarray(array, kind)
    return array if array.flags.aligned else array.copy()


def _address(array: Array) -> int:
    """Return the address of an array's first entry. The caller must keep the array alive."""
    return array.ctypes.data


def _load() -> Kernel | None:
    """Return the kernel, or None if no library was built from these sources."""
    try:
        return Kernel(library_path(Path(__file__).parent))
    except OSError:
        return None


KERNEL = _load()
