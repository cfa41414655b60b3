"""How real symbols become bits on a link."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import zmq

from nodes.arrays import Array
from nodes.transport.sockets import Frame

_GROUP = 24  # reals under one exponent: the 12 complex samples of a resource block, as in O-RAN
_EXPONENTS = (-128, 127)
_COMPLEX = np.dtype("<c16")


class Format(ABC):
    """Acts on real arrays [rows, columns]. A complex row is its real and imaginary parts in turn."""

    bits: int

    @abstractmethod
    def size(self, rows: int, columns: int) -> int:
        """In bytes."""

    @abstractmethod
    def encode(self, values: Array) -> tuple[Frame, int]:
        """The bytes, and how many values were too large and were clipped."""

    @abstractmethod
    def decode(self, frame: Frame, rows: int, columns: int) -> Array: ...

    @abstractmethod
    def resolution(self, values: Array) -> Array:
        """About the largest error that each of these decoded values can have."""

    def encode_chunks(self, symbols: Array) -> list[tuple[Frame, int]]:
        """What `encode` gives for each chunk of the complex symbols [chunks, rows, columns]."""
        return [self.encode(chunk) for chunk in np.ascontiguousarray(symbols, complex).view(float)]

    def decode_chunks(self, frames: Sequence[Frame], rows: int, columns: int) -> Array:
        """Complex symbols [chunks, rows, columns], which the caller may overwrite."""
        return np.array([self.decode(frame, rows, 2 * columns) for frame in frames]).view(complex)


class Ieee(Format):
    """Floating point as it is, without a scale factor. A value beyond the range becomes the largest."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._dtype = np.dtype(f"<f{bits // 8}")
        self._limits = np.finfo(self._dtype)

    def size(self, rows: int, columns: int) -> int:
        return rows * columns * self._dtype.itemsize

    def encode(self, values: Array) -> tuple[Frame, int]:
        clipped, largest = 0, float(self._limits.max)
        if self.bits < 64 and (clipped := int(np.count_nonzero(np.abs(values) > largest))):
            values = np.clip(values, -largest, largest)
        # In row order; ZeroMQ would send a Fortran-ordered array in memory order.
        return np.ascontiguousarray(values, self._dtype).data.cast("B"), clipped

    def decode(self, frame: Frame, rows: int, columns: int) -> Array:
        return np.ndarray((rows, columns), self._dtype, frame).astype(float)

    def resolution(self, values: Array) -> Array:
        steps: Array = np.maximum(
            np.abs(values) * float(self._limits.eps), float(self._limits.smallest_subnormal)
        )
        return steps / 2


class Exact(Ieee):
    """f64, where a frame and its array share their memory.

    Symbols that were worked on in the frame that brought them leave in that frame, without a copy.
    """

    def __init__(self) -> None:
        super().__init__(64)

    def encode_chunks(self, symbols: Array) -> list[tuple[Frame, int]]:
        if isinstance(frame := cast(object, symbols.base), zmq.Frame):
            return [(frame.buffer, 0)]
        whole = np.ascontiguousarray(symbols, _COMPLEX).data.cast("B")
        size = len(whole) // len(symbols)
        return [(whole[begin : begin + size], 0) for begin in range(0, len(whole), size)]

    def decode_chunks(self, frames: Sequence[Frame], rows: int, columns: int) -> Array:
        whole = frames[0] if len(frames) == 1 else bytearray().join(frames)
        symbols = np.ndarray((len(frames), rows, columns), _COMPLEX, whole)
        # Small frames often sit misaligned in ZeroMQ's receive buffer, and BLAS cannot take those.
        return symbols if symbols.flags.behaved else symbols.copy()


class BlockFloat(Format):
    """Signed mantissas of `bits` bits. Each run of 24 along a row shares a power of two, sent as one byte.

    The frame is all exponents, then all mantissas, packed without gaps and highest bit first.
    """

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._largest = (1 << bits - 1) - 1

    def size(self, rows: int, columns: int) -> int:
        return rows * -(-columns // _GROUP) + -(-rows * columns * self.bits // 8)

    def encode(self, values: Array) -> tuple[Frame, int]:
        exponents = self._exponents(values)
        mantissas = np.rint(values * self._spread(np.ldexp(1.0, -exponents), values.shape[1]))
        if clipped := int(np.count_nonzero(~(np.abs(mantissas) <= self._largest))):
            mantissas = np.clip(np.nan_to_num(mantissas), -self._largest, self._largest)
        words = (mantissas.astype(np.int16) << 16 - self.bits).astype(">i2", order="C")
        bits = np.unpackbits(words.view(np.uint8)).reshape(-1, 16)[:, : self.bits]
        return exponents.astype(np.int8).tobytes() + np.packbits(bits).tobytes(), clipped

    def decode(self, frame: Frame, rows: int, columns: int) -> Array:
        exponents = np.frombuffer(frame, np.int8, rows * -(-columns // _GROUP)).reshape(rows, -1)
        packed = np.frombuffer(frame, np.uint8, offset=exponents.size)
        bits = np.zeros((rows * columns, 16), np.uint8)
        bits[:, : self.bits] = np.unpackbits(packed, count=rows * columns * self.bits).reshape(-1, self.bits)
        mantissas = (np.packbits(bits).view(">i2") >> 16 - self.bits).reshape(rows, columns)
        values: Array = mantissas * self._spread(np.ldexp(1.0, exponents), columns)
        return values

    def resolution(self, values: Array) -> Array:
        return self._spread(np.ldexp(0.5, self._exponents(values)), values.shape[1])

    def _exponents(self, values: Array) -> Array:
        """The smallest at which a group's peak still rounds into the mantissa."""
        peaks = np.maximum.reduceat(np.abs(values), np.arange(0, values.shape[1], _GROUP), axis=1)
        exponents: Array = np.frexp(np.clip(np.nan_to_num(peaks), 1e-60, 1e60) / (self._largest + 0.499))[1]
        return np.clip(exponents, *_EXPONENTS)

    def _spread(self, per_group: Array, columns: int) -> Array:
        return np.repeat(per_group, _GROUP, axis=1)[:, :columns]


def number_format(name: str) -> Format:
    if name in ("f64", "f32", "f16"):
        return F64 if name == "f64" else Ieee(int(name[1:]))
    if re.fullmatch(r"bfp([4-9]|1[0-6])", name):
        return BlockFloat(int(name[3:]))
    raise ValueError(f"must be f64, f32, f16, or bfp4 to bfp16, not {name!r}")


@dataclass(frozen=True)
class Formats:
    data: Format
    side: Format

    @classmethod
    def named(cls, data: str = "f64", side: str = "f64") -> "Formats":
        return cls(number_format(data), number_format(side))

    @property
    def exact(self) -> bool:
        return self.data.bits == self.side.bits == 64


F64 = Exact()
