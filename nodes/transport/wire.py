"""The fronthaul's wire format.

A message is a header frame, then the data as raw complex128, then the side information as raw
float64; empty frames are left out. The header frame is the sender (2 bytes), a CRC-32 of the rest
of the frame (4 bytes) and a msgpack list, which holds the checksum of the other frames.
"""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import msgpack
import numpy as np

from nodes.arrays import Array
from nodes.transport.checksum import Frame, checksum

SENDER_BYTES = 2
_PREFIX = struct.Struct("<HI")
_MOST_HEADER_BYTES = 1 << 16
_BEACON_FIELDS = [bytes, int, float, int]
_MESSAGE_FIELDS = [bytes, int, float, int, int, int, bytes, int, int, int, bytes]

Damage = Literal["corrupt", "truncated", "oversized"]


class DamagedError(Exception):
    def __init__(self, damage: Damage) -> None:
        super().__init__(damage)
        self.damage = damage


@dataclass(slots=True)
class Payload:
    """One chunk of a block. Only the first has side information and names the contributing APs."""

    data: Array
    side: Array | None = None
    contributors: tuple[int, ...] = ()


@dataclass(slots=True)
class Message:
    """Chunk `index` of `block`. Without a payload it says that the block was lost upstream.

    `stamp` is the logical clock in slots, and `sent_s` the time on the sender's own clock.
    The receiving end moves that to its own clock.
    """

    run: bytes
    epoch: int
    sent_s: float
    block: int
    index: int
    stamp: int
    payload: Payload | None


@dataclass(slots=True)
class Beacon:
    """A sign of life from a link, which also says that all positions before `through` have left."""

    run: bytes
    epoch: int
    sent_s: float
    through: int


def encode(sender: int, item: Message | Beacon) -> list[Frame]:
    fields: list[object] = [item.run, item.epoch, item.sent_s]
    body: list[Frame] = []
    if isinstance(item, Beacon):
        fields.append(item.through)
    else:
        rows = columns = side_symbols = 0
        contributors = b""
        if (payload := item.payload) is not None:
            rows, columns = payload.data.shape
            body.append(raw(payload.data, "<c16"))
            if payload.side is not None and payload.side.size:
                side_symbols = payload.side.size
                body.append(raw(payload.side, "<f8"))
            contributors = struct.pack(f"<{len(payload.contributors)}H", *payload.contributors)
        fields += [item.block, item.index, item.stamp, contributors, rows, columns, side_symbols]
        fields.append(checksum(body).to_bytes(4, "little"))
    header = msgpack.packb(fields)
    return [_PREFIX.pack(sender, zlib.crc32(header, sender)) + header, *body]


def sender_of(frames: Sequence[Frame]) -> int | None:
    """The link that a message came in on. It stands for the physical port, so damage leaves it alone."""
    return int.from_bytes(frames[0][:SENDER_BYTES], "little") if len(frames[0]) >= SENDER_BYTES else None


def decode(frames: Sequence[Frame]) -> Message | Beacon:
    """The item in `frames`, or DamagedError. No size is taken on the header's word."""
    fields, body = _header(frames[0]), frames[1:]
    types = [type(field) for field in fields]
    if types == _BEACON_FIELDS and not body:
        return Beacon(*fields)
    if types != _MESSAGE_FIELDS:
        raise DamagedError("corrupt")
    run, epoch, sent_s, block, index, stamp, contributors, rows, columns, side_symbols, expected = fields
    if min(rows, columns, side_symbols) < 0 or len(contributors) % 2 or (side_symbols and not rows * columns):
        raise DamagedError("corrupt")
    declared = [size for size in (16 * rows * columns, 8 * side_symbols) if size]
    if (sizes := [len(frame) for frame in body]) != declared:
        raise DamagedError("truncated" if sum(sizes) < sum(declared) else "oversized")
    if checksum(body).to_bytes(4, "little") != expected:
        raise DamagedError("corrupt")
    payload = None
    if body:
        payload = Payload(
            numbers(body[0], "<c16").reshape(rows, columns),
            numbers(body[1], "<f8") if side_symbols else None,
            struct.unpack(f"<{len(contributors) // 2}H", contributors),
        )
    return Message(run, epoch, sent_s, block, index, stamp, payload)


def raw(array: Array, dtype: str) -> memoryview:
    """An array's bytes in row order; ZeroMQ would send a Fortran-ordered one in memory order."""
    return np.ascontiguousarray(array, dtype).data.cast("B")


def numbers(frame: Frame, dtype: str) -> Array:
    array = np.frombuffer(frame, dtype)
    # Small frames often sit misaligned in ZeroMQ's receive buffer, and BLAS cannot take those.
    return array if array.flags.aligned else array.copy()


def _header(frame: Frame) -> list[Any]:
    if len(frame) < _PREFIX.size:
        raise DamagedError("truncated")
    if len(frame) > _MOST_HEADER_BYTES:
        raise DamagedError("oversized")
    sender, crc = _PREFIX.unpack_from(frame)
    header = frame[_PREFIX.size :]
    if zlib.crc32(header, sender) != crc:
        raise DamagedError("corrupt")
    try:
        fields = msgpack.unpackb(header, max_array_len=len(_MESSAGE_FIELDS), max_map_len=0)
    except (ValueError, msgpack.UnpackException):
        raise DamagedError("corrupt") from None
    if type(fields) is not list:
        raise DamagedError("corrupt")
    return fields
