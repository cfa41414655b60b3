"""How real symbols become bits on a link."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import zmq

from nodes.arrays import Array
from nodes.kernel import KERNEL, Kernel
from nodes.transport.fronthaul.words import pack_words, unpack_words
from nodes.transport.sockets import Frame

_GROUP_SIZE = 24  # reals under one exponent: the 12 complex samples of a resource block, as in O-RAN
_LEAST_EXPONENT = -128
_MOST_EXPONENT = 127
_MAGNITUDE_MASK = (1 << 63) - 1
_COMPLEX = np.dtype("<c16")


class Format(ABC):
    """A number format, which turns real arrays [rows, columns] into frames of bytes and back.

    A complex row is its real and imaginary parts in turn.
    """

    bits: int
    """The bits of one real symbol, without any shared exponent."""

    @abstractmethod
    def size(self, rows: int, columns: int) -> int:
        """Return the bytes of the frame for a real array of that shape."""

    @abstractmethod
    def resolution(self, values: Array) -> Array:
        """Return about the largest error that each of these decoded values can have."""

    def rounded(self, values: Array) -> tuple[Array, list[int]]:
        """Return real values [chunks, rows, columns] as they would arrive, and each chunk's clipped count."""
        packed, clipped = self._pack(values)
        return packed.astype(float), clipped

    def encode(self, values: Array) -> tuple[Frame, int]:
        """Return the frame of a real array [rows, columns], and how many values had to be clipped."""
        return self._encode_each(values[None])[0]

    def decode(self, frame: Frame, rows: int, columns: int) -> Array:
        """Return the real array [rows, columns] in a frame."""
        values: Array = self._unpack(frame, 1, rows, columns)[0]
        return values

    def decode_rows(self, frames: Sequence[Frame], columns: int) -> Array:
        """Return the real array [frames, columns] in frames of one row each."""
        return self._unpack(b"".join(frames), len(frames), 1, columns)[:, 0]

    def encode_chunks(self, symbols: Array) -> list[tuple[Frame, int]]:
        """Return what `encode` gives for each chunk of the complex symbols [chunks, rows, columns]."""
        return self._encode_each(np.ascontiguousarray(symbols, complex).view(float))

    def decode_chunks(self, frames: Sequence[Frame], rows: int, columns: int) -> Array:
        """Return the frames' complex symbols [chunks, rows, columns], which the caller may overwrite."""
        data = frames[0] if len(frames) == 1 else b"".join(frames)
        return self._unpack(data, len(frames), rows, 2 * columns).view(complex)

    @abstractmethod
    def _pack(self, values: Array) -> tuple[Array, list[int]]:
        """Return one array with the frames of all of [chunks, rows, columns], and their clipped counts."""

    @abstractmethod
    def _unpack(self, frames: Frame, chunks: int, rows: int, columns: int) -> Array:
        """Return the real values [chunks, rows, columns] in the joined bytes of so many frames."""

    def _encode_each(self, values: Array) -> list[tuple[Frame, int]]:
        """Return the frame and the clipped count of each chunk of real values [chunks, rows, columns]."""
        packed, clipped = self._pack(values)
        # In row order; ZeroMQ would send a Fortran-ordered array in memory order.
        data = np.ascontiguousarray(packed).data.cast("B")
        size = len(data) // len(clipped)
        return [(data[chunk * size : (chunk + 1) * size], count) for chunk, count in enumerate(clipped)]


class Ieee(Format):
    """IEEE floating point without a scale factor. A value beyond the range becomes the largest one."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._dtype = np.dtype(f"<f{bits // 8}")
        self._limits = np.finfo(self._dtype)

    def size(self, rows: int, columns: int) -> int:
        return rows * columns * self._dtype.itemsize

    def resolution(self, values: Array) -> Array:
        steps: Array = np.maximum(
            np.abs(values) * float(self._limits.eps), float(self._limits.smallest_subnormal)
        )
        return steps / 2

    def _pack(self, values: Array) -> tuple[Array, list[int]]:
        clipped = [0] * len(values)
        if self.bits < 64:
            largest = float(self._limits.max)
            too_large = np.abs(values) > largest
            if too_large.any():
                values = np.clip(values, -largest, largest)
                clipped = too_large.sum(axis=(1, 2)).tolist()
        return np.asarray(values, self._dtype), clipped

    def _unpack(self, frames: Frame, chunks: int, rows: int, columns: int) -> Array:
        return np.ndarray((chunks, rows, columns), self._dtype, frames).astype(float)


class Float64(Ieee):
    """The format f64, in which a frame and its array share their memory.

    Symbols that were worked on in the frame that brought them leave in that frame, without a copy.
    """

    def __init__(self) -> None:
        super().__init__(64)

    def encode_chunks(self, symbols: Array) -> list[tuple[Frame, int]]:
        owner = cast(object, symbols.base)
        if isinstance(owner, zmq.Frame):
            return [(owner.buffer, 0)]
        return super().encode_chunks(symbols)

    def decode_chunks(self, frames: Sequence[Frame], rows: int, columns: int) -> Array:
        data = frames[0] if len(frames) == 1 else bytearray().join(frames)
        symbols = np.ndarray((len(frames), rows, columns), _COMPLEX, data)
        # Small frames often sit misaligned in ZeroMQ's receive buffer, and BLAS cannot take those.
        return symbols if symbols.flags.behaved else symbols.copy()


class BlockFloat(Format):
    """Block floating point: signed mantissas of `bits` bits, of which each 24 along a row share an exponent.

    The exponent is a power of two, sent as one byte. The frame is all exponents, then all mantissas, packed
    without gaps and highest bit first. A mantissa is the nearest one or, with `truncate`, what an arithmetic
    shift leaves: the next one below.
    """

    def __init__(self, bits: int, truncate: bool = False, kernel: Kernel | None = KERNEL) -> None:
        self.bits = bits
        self._truncate = truncate
        self._kernel = kernel
        self._largest_mantissa = (1 << (bits - 1)) - 1

    def size(self, rows: int, columns: int) -> int:
        exponent_bytes = rows * -(-columns // _GROUP_SIZE)
        mantissa_bytes = -(-rows * columns * self.bits // 8)
        return exponent_bytes + mantissa_bytes

    def resolution(self, values: Array) -> Array:
        exponents, _ = self._exponents(values)
        return _per_value(np.ldexp(1.0 if self._truncate else 0.5, exponents), values.shape[-1])

    def rounded(self, values: Array) -> tuple[Array, list[int]]:
        if self._kernel:
            rounded = self._kernel.rounded(values, self.bits, self._truncate)
            if rounded is not None:
                return rounded, [0] * len(values)
        mantissas, _, steps, clipped = self._mantissas(values)
        return np.multiply(mantissas, steps, out=mantissas), clipped

    def _mantissas(self, values: Array) -> tuple[Array, Array, Array, list[int]]:
        """Quantise values [chunks, rows, columns].

        The result is the mantissas as floats, the groups' exponents, each value's step, and each chunk's
        count of clipped values.
        """
        exponents, all_in_range = self._exponents(values)
        steps = _per_value(np.ldexp(1.0, exponents), values.shape[-1])
        mantissas = values / steps
        if self._truncate:
            np.floor(mantissas, out=mantissas)
        else:
            np.rint(mantissas, out=mantissas)
        clipped = [0] * len(values)
        if not all_in_range:
            largest = self._largest_mantissa
            least = -largest - 1 if self._truncate else -largest
            clipped = (~((least <= mantissas) & (mantissas <= largest))).sum(axis=(1, 2)).tolist()
            mantissas = np.clip(np.nan_to_num(mantissas), least, largest)
        return mantissas, exponents, steps, clipped

    def _pack(self, values: Array) -> tuple[Array, list[int]]:
        if self._kernel:
            packed = self._kernel.packed(values, self.size(*values.shape[1:]), self.bits, self._truncate)
            if packed is not None:
                return packed, [0] * len(values)
        mantissas, exponents, _, clipped = self._mantissas(values)
        exponent_bytes = exponents.astype(np.int8).reshape(len(values), -1).view(np.uint8)
        words = mantissas.astype(np.int16, order="C").reshape(len(values), -1)
        return np.hstack([exponent_bytes, pack_words(words, self.bits)]), clipped

    def _unpack(self, frames: Frame, chunks: int, rows: int, columns: int) -> Array:
        octets = np.frombuffer(frames, np.uint8).reshape(chunks, self.size(rows, columns))
        if self._kernel:
            return self._kernel.unpacked(octets, rows, columns, self.bits)
        exponent_bytes = rows * -(-columns // _GROUP_SIZE)
        exponents = octets[:, :exponent_bytes].view(np.int8).reshape(chunks, rows, -1)
        values = unpack_words(octets[:, exponent_bytes:], rows * columns, self.bits).astype(float)
        values = values.reshape(chunks, rows, columns)
        values *= _per_value(np.ldexp(1.0, exponents), columns)
        return values

    def _exponents(self, values: Array) -> tuple[Array, bool]:
        """Return each group's exponent, and whether all values are sure to be within the format's range.

        A group's exponent is the smallest at which its peak still goes into the mantissa.
        """
        # The bits of a float's magnitude are in the order of its size, and integers compare much faster.
        patterns = np.ascontiguousarray(values, float).view(np.int64)
        magnitudes = patterns & _MAGNITUDE_MASK
        if self._truncate:  # two's complement reaches one step further down than up
            magnitudes += patterns >> 63
        starts = np.arange(0, values.shape[-1], _GROUP_SIZE)
        peaks = np.maximum(np.maximum.reduceat(magnitudes, starts, axis=-1), 0).view(float)
        all_in_range = bool(peaks.max() < 1e38)
        if not all_in_range:
            peaks = np.minimum(np.nan_to_num(peaks), 1e60)
        mantissa_limit = self._largest_mantissa + (1 if self._truncate else 0.499)
        _, exponents = np.frexp(np.maximum(peaks, 1e-60) / mantissa_limit)
        return np.maximum(np.minimum(exponents, _MOST_EXPONENT), _LEAST_EXPONENT), all_in_range


class Unpacked(Float64):
    """A format for links that exist only in memory. It rounds as `inner` does, and packs no bits."""

    def __init__(self, inner: Format) -> None:
        super().__init__()
        self.bits = inner.bits
        self._inner = inner

    def resolution(self, values: Array) -> Array:
        return self._inner.resolution(values)

    def _pack(self, values: Array) -> tuple[Array, list[int]]:
        return self._inner.rounded(values)


def _per_value(per_group: Array, columns: int) -> Array:
    """Return an entry for each group, [..., groups], repeated for each of its values, [..., columns]."""
    return np.repeat(per_group, min(_GROUP_SIZE, columns), axis=-1)[..., :columns]


def number_format(name: str, rounding: str = "nearest") -> Format:
    """Return the format of a name such as "f32" or "bfp9", or raise a ValueError."""
    if name in ("f64", "f32", "f16"):
        return F64 if name == "f64" else Ieee(int(name[1:]))
    if re.fullmatch(r"bfp([4-9]|1[0-6])", name):
        return BlockFloat(int(name[3:]), truncate=rounding == "truncate")
    raise ValueError(f"must be f64, f32, f16, or bfp4 to bfp16, not {name!r}")


@dataclass(frozen=True)
class Formats:
    """The number formats of a run's links: one for the data, and one for the side information."""

    data: Format
    side: Format

    @classmethod
    def named(cls, data: str = "f64", side: str = "f64", rounding: str = "nearest") -> "Formats":
        """Return the formats of these names."""
        return cls(number_format(data, rounding), number_format(side, rounding))

    def unpacked(self) -> "Formats":
        """Return formats that round in the same way, for links that exist only in memory."""
        return Formats(*(form if form.bits == 64 else Unpacked(form) for form in (self.data, self.side)))

    @property
    def exact(self) -> bool:
        """Whether both formats are f64, so that the links change no value."""
        return self.data.bits == self.side.bits == 64


F64 = Float64()
