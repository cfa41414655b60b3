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
    """Acts on real arrays [rows, columns], one to a frame. A complex row is its two parts in turn."""

    bits: int

    @abstractmethod
    def size(self, rows: int, columns: int) -> int:
        """In bytes."""

    @abstractmethod
    def resolution(self, values: Array) -> Array:
        """About the largest error that each of these decoded values can have."""

    def encode(self, values: Array) -> tuple[Frame, int]:
        """The bytes, and how many values were too large and were clipped."""
        return self._frames(values[None])[0]

    def decode(self, frame: Frame, rows: int, columns: int) -> Array:
        values: Array = self._unpack(frame, 1, rows, columns)[0]
        return values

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

    The frame is all exponents, then all mantissas, packed without gaps and highest bit first.
    """

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._largest = (1 << bits - 1) - 1

    def size(self, rows: int, columns: int) -> int:
        return rows * -(-columns // _GROUP) + -(-rows * columns * self.bits // 8)

    def resolution(self, values: Array) -> Array:
        return _spread(np.ldexp(0.5, self._exponents(values)), values.shape[-1])

    def _pack(self, values: Array) -> tuple[Array, list[int]]:
        chunks, exponents = len(values), self._exponents(values)
        mantissas = np.rint(values * _spread(np.ldexp(1.0, -exponents), values.shape[-1]))
        clipped = [0] * chunks
        if not (held := np.abs(mantissas) <= self._largest).all():
            mantissas = np.clip(np.nan_to_num(mantissas), -self._largest, self._largest)
            clipped = (~held).sum(axis=(1, 2)).tolist()
        words = (mantissas.astype(np.int16) << 16 - self.bits).astype(">i2", order="C")
        bits = np.unpackbits(words.view(np.uint8)).reshape(-1, 16)[:, : self.bits].reshape(chunks, -1)
        scales = exponents.astype(np.int8).reshape(chunks, -1).view(np.uint8)
        return np.hstack([scales, np.packbits(bits, axis=1)]), clipped

    def _unpack(self, frames: Frame, chunks: int, rows: int, columns: int) -> Array:
        octets, groups = np.frombuffer(frames, np.uint8).reshape(chunks, -1), rows * -(-columns // _GROUP)
        exponents = octets[:, :groups].view(np.int8).reshape(chunks, rows, -1)
        sent = np.unpackbits(octets[:, groups:], axis=1, count=rows * columns * self.bits)
        bits = np.zeros((chunks * rows * columns, 16), np.uint8)
        bits[:, : self.bits] = sent.reshape(-1, self.bits)
        mantissas = (np.packbits(bits).view(">i2") >> 16 - self.bits).reshape(chunks, rows, columns)
        values: Array = mantissas * _spread(np.ldexp(1.0, exponents), columns)
        return values

    def _exponents(self, values: Array) -> Array:
        """The smallest at which a group's peak still rounds into the mantissa."""
        peaks = np.maximum.reduceat(np.abs(values), np.arange(0, values.shape[-1], _GROUP), axis=-1)
        exponents: Array = np.frexp(np.clip(np.nan_to_num(peaks), 1e-60, 1e60) / (self._largest + 0.499))[1]
        return np.clip(exponents, *_EXPONENTS)


def _spread(per_group: Array, columns: int) -> Array:
    return np.repeat(per_group, min(_GROUP, columns), axis=-1)[..., :columns]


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


F64 = Float64()
