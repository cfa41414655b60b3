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

_GROUP = 24  # reals under one exponent: the 12 complex samples of a resource block, as in O-RAN
_EXPONENTS = (-128, 127)
_MAGNITUDE = (1 << 63) - 1
_COMPLEX = np.dtype("<c16")


class Format(ABC):
    """Acts on real arrays [rows, columns], one to a frame. A complex row is its two parts in turn."""

    bits: int

    @abstractmethod
    def size(self, rows: int, columns: int) -> int:
        """In bytes."""

    @abstractmethod
    def resolution(self, values: Array) -> Array:
        """About the largest error that each of these decoded values can have."""

    def rounded(self, values: Array) -> tuple[Array, list[int]]:
        """[chunks, rows, columns] as it would arrive, and each chunk's clipped count."""
        packed, clipped = self._pack(values)
        return packed.astype(float), clipped

    def encode(self, values: Array) -> tuple[Frame, int]:
        """The bytes, and how many values were too large and were clipped."""
        return self._frames(values[None])[0]

    def decode(self, frame: Frame, rows: int, columns: int) -> Array:
        values: Array = self._unpack(frame, 1, rows, columns)[0]
        return values

    def decode_rows(self, frames: Sequence[Frame], columns: int) -> Array:
        """[frames, columns], from frames of one row each."""
        return self._unpack(b"".join(frames), len(frames), 1, columns)[:, 0]

    def encode_chunks(self, symbols: Array) -> list[tuple[Frame, int]]:
        """What `encode` gives for each chunk of the complex symbols [chunks, rows, columns]."""
        return self._frames(np.ascontiguousarray(symbols, complex).view(float))

    def decode_chunks(self, frames: Sequence[Frame], rows: int, columns: int) -> Array:
        """Complex symbols [chunks, rows, columns], which the caller may overwrite."""
        whole = frames[0] if len(frames) == 1 else b"".join(frames)
        return self._unpack(whole, len(frames), rows, 2 * columns).view(complex)

    @abstractmethod
    def _pack(self, values: Array) -> tuple[Array, list[int]]:
        """From [chunks, rows, columns]: an array of all the frames, and each one's clipped count."""

    @abstractmethod
    def _unpack(self, frames: Frame, chunks: int, rows: int, columns: int) -> Array: ...

    def _frames(self, values: Array) -> list[tuple[Frame, int]]:
        packed, clipped = self._pack(values)
        # In row order; ZeroMQ would send a Fortran-ordered array in memory order.
        whole = np.ascontiguousarray(packed).data.cast("B")
        size = len(whole) // len(clipped)
        return [(whole[at * size : (at + 1) * size], count) for at, count in enumerate(clipped)]


class Ieee(Format):
    """Floating point as it is, without a scale factor. A value beyond the range becomes the largest."""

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
        if self.bits < 64 and (beyond := np.abs(values) > (largest := float(self._limits.max))).any():
            values, clipped = np.clip(values, -largest, largest), beyond.sum(axis=(1, 2)).tolist()
        return np.asarray(values, self._dtype), clipped

    def _unpack(self, frames: Frame, chunks: int, rows: int, columns: int) -> Array:
        return np.ndarray((chunks, rows, columns), self._dtype, frames).astype(float)


class Float64(Ieee):
    """f64, where a frame and its array share their memory.

    Symbols that were worked on in the frame that brought them leave in that frame, without a copy.
    """

    def __init__(self) -> None:
        super().__init__(64)

    def encode_chunks(self, symbols: Array) -> list[tuple[Frame, int]]:
        if isinstance(frame := cast(object, symbols.base), zmq.Frame):
            return [(frame.buffer, 0)]
        return super().encode_chunks(symbols)

    def decode_chunks(self, frames: Sequence[Frame], rows: int, columns: int) -> Array:
        whole = frames[0] if len(frames) == 1 else bytearray().join(frames)
        symbols = np.ndarray((len(frames), rows, columns), _COMPLEX, whole)
        # Small frames often sit misaligned in ZeroMQ's receive buffer, and BLAS cannot take those.
        return symbols if symbols.flags.behaved else symbols.copy()


class BlockFloat(Format):
    """Signed mantissas of `bits` bits. Each run of 24 along a row shares a power of two, sent as one byte.

    The frame is all exponents, then all mantissas, packed without gaps and highest bit first. A mantissa is
    the nearest one or, with `truncate`, what an arithmetic shift leaves: the next one below.
    """

    def __init__(self, bits: int, truncate: bool = False, kernel: Kernel | None = KERNEL) -> None:
        self.bits, self._truncate, self._kernel = bits, truncate, kernel
        self._largest = (1 << bits - 1) - 1

    def size(self, rows: int, columns: int) -> int:
        return rows * -(-columns // _GROUP) + -(-rows * columns * self.bits // 8)

    def resolution(self, values: Array) -> Array:
        exponents, _ = self._exponents(values)
        return _spread(np.ldexp(1.0 if self._truncate else 0.5, exponents), values.shape[-1])

    def rounded(self, values: Array) -> tuple[Array, list[int]]:
        if self._kernel and (quick := self._kernel.rounded(values, self.bits, self._truncate)) is not None:
            return quick, [0] * len(values)
        mantissas, _, steps, clipped = self._mantissas(values)
        return np.multiply(mantissas, steps, out=mantissas), clipped

    def _mantissas(self, values: Array) -> tuple[Array, Array, Array, list[int]]:
        """As floats, with the groups' exponents, each value's step and each chunk's clipped count."""
        exponents, held = self._exponents(values)
        steps = _spread(np.ldexp(1.0, exponents), values.shape[-1])
        mantissas, clipped = values / steps, [0] * len(values)
        (np.floor if self._truncate else np.rint)(mantissas, out=mantissas)
        if not held:
            least = -self._largest - self._truncate
            clipped = (~((least <= mantissas) & (mantissas <= self._largest))).sum(axis=(1, 2)).tolist()
            mantissas = np.clip(np.nan_to_num(mantissas), least, self._largest)
        return mantissas, exponents, steps, clipped

    def _pack(self, values: Array) -> tuple[Array, list[int]]:
        size = self.size(*values.shape[1:])
        if (
            self._kernel
            and (quick := self._kernel.packed(values, size, self.bits, self._truncate)) is not None
        ):
            return quick, [0] * len(values)
        mantissas, exponents, _, clipped = self._mantissas(values)
        scales = exponents.astype(np.int8).reshape(len(values), -1).view(np.uint8)
        words = mantissas.astype(np.int16, order="C").reshape(len(values), -1)
        return np.hstack([scales, pack_words(words, self.bits)]), clipped

    def _unpack(self, frames: Frame, chunks: int, rows: int, columns: int) -> Array:
        octets = np.frombuffer(frames, np.uint8).reshape(chunks, self.size(rows, columns))
        if self._kernel:
            return self._kernel.unpacked(octets, rows, columns, self.bits)
        groups = rows * -(-columns // _GROUP)
        exponents = octets[:, :groups].view(np.int8).reshape(chunks, rows, -1)
        values = unpack_words(octets[:, groups:], rows * columns, self.bits).astype(float)
        values = values.reshape(chunks, rows, columns)
        values *= _spread(np.ldexp(1.0, exponents), columns)
        return values

    def _exponents(self, values: Array) -> tuple[Array, bool]:
        """The smallest at which a group's peak still goes into the mantissa, and whether all peaks do."""
        # The bits of a float's magnitude are in the order of its size, and integers compare much faster.
        bits = np.ascontiguousarray(values, float).view(np.int64)
        sizes = bits & _MAGNITUDE
        if self._truncate:  # two's complement reaches one step further down than up
            sizes += bits >> 63
        starts = np.arange(0, values.shape[-1], _GROUP)
        peaks = np.maximum(np.maximum.reduceat(sizes, starts, axis=-1), 0).view(float)
        if not (held := bool(peaks.max() < 1e38)):
            peaks = np.minimum(np.nan_to_num(peaks), 1e60)
        exponents = np.frexp(np.maximum(peaks, 1e-60) / (self._largest + (1 if self._truncate else 0.499)))[1]
        return np.maximum(np.minimum(exponents, _EXPONENTS[1]), _EXPONENTS[0]), held


class Unpacked(Float64):
    """Rounds as `inner` does and keeps the values as they are then, for links that exist only in memory."""

    def __init__(self, inner: Format) -> None:
        super().__init__()
        self.bits, self._inner = inner.bits, inner

    def resolution(self, values: Array) -> Array:
        return self._inner.resolution(values)

    def _pack(self, values: Array) -> tuple[Array, list[int]]:
        return self._inner.rounded(values)


def _spread(per_group: Array, columns: int) -> Array:
    return np.repeat(per_group, min(_GROUP, columns), axis=-1)[..., :columns]


def number_format(name: str, rounding: str = "nearest") -> Format:
    if name in ("f64", "f32", "f16"):
        return F64 if name == "f64" else Ieee(int(name[1:]))
    if re.fullmatch(r"bfp([4-9]|1[0-6])", name):
        return BlockFloat(int(name[3:]), rounding == "truncate")
    raise ValueError(f"must be f64, f32, f16, or bfp4 to bfp16, not {name!r}")


@dataclass(frozen=True)
class Formats:
    data: Format
    side: Format

    @classmethod
    def named(cls, data: str = "f64", side: str = "f64", rounding: str = "nearest") -> "Formats":
        return cls(number_format(data, rounding), number_format(side, rounding))

    def unpacked(self) -> "Formats":
        return Formats(*(form if form.bits == 64 else Unpacked(form) for form in (self.data, self.side)))

    @property
    def exact(self) -> bool:
        return self.data.bits == self.side.bits == 64


F64 = Float64()
