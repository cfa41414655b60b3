"""The named arrays of a program's message, as a header describes them, and the packing of integers."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from nodes.arrays import Array
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.sockets import Frame

MOST_PARTS = 32
MOST_AXES = 8
MOST_BITS = 32


class Kind(IntEnum):
    """How an array's entries travel. A Hermitian matrix takes only as many reals as it has entries."""

    FLOAT = 0
    HERMITIAN = 1
    SIGNED = 2
    UNSIGNED = 3


@dataclass(frozen=True, slots=True)
class Part:
    """The description of one named array in a program's message."""

    name: str
    kind: Kind
    side: bool
    """Whether it is side information, and not data."""
    complex: bool
    bits: int
    """The bits of each integer. It is 0 for other kinds, which take the link's number format."""
    shape: tuple[int, ...]

    @property
    def symbols(self) -> int:
        """The number of real symbols that it takes on a link."""
        entries = math.prod(self.shape)
        return 2 * entries if self.complex and self.kind != Kind.HERMITIAN else entries

    @property
    def rows(self) -> int:
        """The number of rows, along which block floating point forms its groups.

        A row of data is its last axis, and side information is one row.
        """
        return 1 if self.side else math.prod(self.shape[:-1])

    def size(self, formats: Formats) -> int:
        """Return the bytes that it takes on a link with these formats."""
        if self.bits:
            return -(-self.symbols * self.bits // 8)
        number_format = formats.side if self.side else formats.data
        return number_format.size(self.rows, self.symbols // self.rows)

    def fields(self) -> tuple[object, ...]:
        """Return its entry in a header: the name, a code for the kind and flags, the bits and the shape."""
        code = self.kind << 2 | self.side << 1 | self.complex
        return self.name, code, self.bits, *self.shape


def read_parts(descriptions: Any) -> tuple[Part, ...] | None:
    """Return the parts that a received header lists, or None if the list is not valid."""
    if type(descriptions) is not list or len(descriptions) > MOST_PARTS:
        return None
    parts = []
    for fields in descriptions:
        if type(fields) is not list or len(fields) < 3 or type(fields[0]) is not str:
            return None
        name, code, bits, *shape = fields
        if any(type(number) is not int for number in fields[1:]) or not 0 <= code < 4 * len(Kind):
            return None
        kind = Kind(code >> 2)
        is_side = bool(code & 2)
        is_complex = bool(code & 1)
        has_valid_bits = 1 <= bits <= MOST_BITS if kind >= Kind.SIGNED else bits == 0
        if not has_valid_bits or len(shape) > MOST_AXES or min(shape, default=1) < 1:
            return None
        if kind == Kind.HERMITIAN and not (
            is_side and is_complex and len(shape) == 2 and shape[0] == shape[1]
        ):
            return None
        parts.append(Part(name, kind, is_side, is_complex, bits, tuple(shape)))
    return tuple(parts)


def pack_integers(values: Array, bits: int) -> bytes:
    """Return the low `bits` bits of each value, packed without gaps and highest bit first."""
    word_bytes = _word_bytes(bits)
    words = (values.astype(np.int64).ravel() << (8 * word_bytes - bits)).astype(f">u{word_bytes}")
    if bits == 8 * word_bytes:
        return words.tobytes()
    return np.packbits(np.unpackbits(words.view(np.uint8)).reshape(-1, 8 * word_bytes)[:, :bits]).tobytes()


def unpack_integers(frame: Frame, count: int, bits: int, signed: bool) -> Array:
    """Return the `count` integers that `pack_integers` has packed, as int64."""
    word_bytes = _word_bytes(bits)
    octets = np.frombuffer(frame, np.uint8)
    if bits < 8 * word_bytes:
        padded = np.zeros((count, 8 * word_bytes), np.uint8)
        padded[:, :bits] = np.unpackbits(octets, count=count * bits).reshape(count, bits)
        octets = np.packbits(padded)
    return octets.view(f">{'i' if signed else 'u'}{word_bytes}").astype(np.int64) >> (8 * word_bytes - bits)


def _word_bytes(bits: int) -> int:
    """Return the bytes of the smallest NumPy integer that has so many bits."""
    if bits <= 8:
        return 1
    return 2 if bits <= 16 else 4
