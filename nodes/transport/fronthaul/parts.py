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
    FLOAT = 0
    HERMITIAN = 1
    SIGNED = 2
    UNSIGNED = 3


@dataclass(frozen=True, slots=True)
class Part:
    """`side` says that it is side information. Only integers have `bits`; the rest take the link's format."""

    name: str
    kind: Kind
    side: bool
    complex: bool
    bits: int
    shape: tuple[int, ...]

    @property
    def symbols(self) -> int:
        return math.prod(self.shape) * (2 if self.complex and self.kind != Kind.HERMITIAN else 1)

    @property
    def rows(self) -> int:
        """Block floating point groups along a row: that of the last axis for data, and all of it for side."""
        return 1 if self.side else math.prod(self.shape[:-1])

    def size(self, formats: Formats) -> int:
        if self.bits:
            return -(-self.symbols * self.bits // 8)
        return (formats.side if self.side else formats.data).size(self.rows, self.symbols // self.rows)

    def fields(self) -> tuple[object, ...]:
        return self.name, 4 * self.kind + 2 * self.side + self.complex, self.bits, *self.shape


def read_parts(listed: Any) -> tuple[Part, ...] | None:
    """From a received header, or None if that describes no message."""
    if type(listed) is not list or len(listed) > MOST_PARTS:
        return None
    parts = []
    for fields in listed:
        if type(fields) is not list or len(fields) < 3 or type(fields[0]) is not str:
            return None
        name, code, bits, *shape = fields
        if any(type(number) is not int for number in fields[1:]) or not 0 <= code < 4 * len(Kind):
            return None
        part = Part(name, Kind(code // 4), bool(code & 2), bool(code & 1), bits, tuple(shape))
        sound = 1 <= bits <= MOST_BITS if part.kind >= Kind.SIGNED else not bits
        if part.kind == Kind.HERMITIAN:
            sound &= part.side and part.complex and len(shape) == 2 and shape[0] == shape[1]
        if not sound or len(shape) > MOST_AXES or min(shape, default=1) < 1:
            return None
        parts.append(part)
    return tuple(parts)


def pack_integers(values: Array, bits: int) -> bytes:
    """The low `bits` bits of each, without gaps and highest bit first."""
    width = _word_bytes(bits)
    words = (values.astype(np.int64).ravel() << 8 * width - bits).astype(f">u{width}")
    if bits == 8 * width:
        return words.tobytes()
    return np.packbits(np.unpackbits(words.view(np.uint8)).reshape(-1, 8 * width)[:, :bits]).tobytes()


def unpack_integers(frame: Frame, count: int, bits: int, signed: bool) -> Array:
    width, octets = _word_bytes(bits), np.frombuffer(frame, np.uint8)
    if bits < 8 * width:
        padded = np.zeros((count, 8 * width), np.uint8)
        padded[:, :bits] = np.unpackbits(octets, count=count * bits).reshape(count, bits)
        octets = np.packbits(padded)
    return octets.view(f">{'i' if signed else 'u'}{width}").astype(np.int64) >> 8 * width - bits


def _word_bytes(bits: int) -> int:
    return 1 if bits <= 8 else 2 if bits <= 16 else 4
