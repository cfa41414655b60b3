"""The compiled loops of this folder's C files, which exist if the installation had a compiler.

Each C file names the Python that defines what it computes.
"""

from pathlib import Path

import numpy as np

from nodes.arrays import Array
from nodes.kernel.library import find_library, open_library


class Kernel:
    """The compiled library, with its functions wrapped for NumPy's arrays.

    `add_noise`, `multiply` and `correct` are the C functions themselves.
    """

    def __init__(self, path: Path) -> None:
        library = open_library(path)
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

    def min_sum(self, beliefs: Array, edges: Array, degrees: Array, iterations: int) -> Array:
        """Decode contiguous single-precision LLRs [blocks, columns, Z] in place, and return the passes taken.

        `edges` [edges, 2] has each edge's column and shift, row after row. `degrees` has each row's edges.
        """
        lifting = beliefs.shape[-1]
        messages = np.empty((len(edges), lifting), np.float32)
        shared = messages, _contiguous(edges, np.int32), _contiguous(degrees, np.int32)
        arguments = *map(_address, shared), len(degrees), lifting, iterations
        # One call for each block, since a call holds up the thread that gives a node's signs of life.
        return np.array([self._library.min_sum(_address(word), *arguments) for word in beliefs], np.int32)


def _contiguous(array: Array, kind: type) -> Array:
    """Return an array of that type in contiguous and aligned memory, as C needs it."""
    array = np.ascontiguousarray(array, kind)
    return array if array.flags.aligned else array.copy()


def _address(array: Array) -> int:
    """Return the address of an array's first entry. The caller must keep the array alive."""
    return array.ctypes.data


def _load() -> tuple[Kernel | None, str]:
    """Return the kernel, or None if NumPy must do its work, together with a few words that say which."""
    try:
        path = find_library(Path(__file__).parent)
        if path is None:
            return None, "not in use (none was built from these sources; install again with a C compiler)"
        return Kernel(path), "in use"
    except OSError as error:
        return None, f"not in use ({error})"


KERNEL, KERNEL_STATUS = _load()
