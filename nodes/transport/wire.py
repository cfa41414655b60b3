"""The fronthaul's wire format.

A message is a header frame, then the data and then the side information, each in its number
format; empty frames are left out. The header frame is the sender (2 bytes), a CRC-32 of the rest
of the frame (4 bytes) and a msgpack list, which holds the checksum of the other frames.
"""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import msgpack

from nodes.arrays import Array
from nodes.transport.checksum import Frame, checksum
from nodes.transport.formats import Formats

SENDER_BYTES = 2
_PREFIX = struct.Struct("<HI")
_pack = msgpack.Packer().pack  # packb would make a packer, with a large buffer, for each header
_MOST_HEADER_BYTES = 1 << 16
_BEACON_FIELDS = [bytes, int, float, int]
_MESSAGE_FIELDS = [bytes, int, float, int, int, int, bytes, int, int, int, int, bytes]

Damage = Literal["corrupt", "truncated", "oversized"]


class DamagedError(Exception):
    def __init__(self, damage: Damage) -> None:
        super().__init__(damage)
        self.damage = damage


@dataclass(slots=True)
class Payload:
    """One chunk of a block. Only the first has side information and names the contributing APs.

    `clipped` counts, on arrival, the symbols that the link's format could not hold.
    """

    data: Array
    side: Array | None = None
    contributors: tuple[int, ...] = ()
    clipped: int = 0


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


def encode(sender: int, item: Message | Beacon, formats: Formats) -> list[Frame]:
    fields: list[object] = [item.run, item.epoch, item.sent_s]
    body: list[Frame] = []
    if isinstance(item, Beacon):
        fields.append(item.through)
    else:
        rows = columns = side_symbols = clipped = 0
        contributors = b""
        if (payload := item.payload) is not None:
            rows, columns = payload.data.shape
            frame, clipped = formats.data.encode_complex(payload.data)
            body.append(frame)
            if payload.side is not None and payload.side.size:
                side_symbols = payload.side.size
                frame, side_clipped = formats.side.encode(payload.side[None])
                body.append(frame)
                clipped += side_clipped
            if payload.contributors:
                contributors = struct.pack(f"<{len(payload.contributors)}H", *payload.contributors)
        fields += [item.block, item.index, item.stamp, contributors, rows, columns, side_symbols, clipped]
        fields.append(checksum(body).to_bytes(4, "little"))
    header = _pack(fields)
    return [_PREFIX.pack(sender, zlib.crc32(header, sender)) + header, *body]


def sender_of(frames: Sequence[Frame]) -> int | None:
    """The link that a message came in on. It stands for the physical port, so damage leaves it alone."""
    return int.from_bytes(frames[0][:SENDER_BYTES], "little") if len(frames[0]) >= SENDER_BYTES else None


def decode(frames: Sequence[Frame], formats: Formats) -> Message | Beacon:
    """The item in `frames`, or DamagedError. No size is taken on the header's word."""
    fields, body = _header(frames[0]), frames[1:]
    types = list(map(type, fields))
    if types == _BEACON_FIELDS and not body:
        return Beacon(*fields)
    if types != _MESSAGE_FIELDS:
        raise DamagedError("corrupt")
    run, epoch, sent_s, block, index, stamp, contributors, rows, columns, side_symbols, clipped, expected = (
        fields
    )
    if (
        min(rows, columns, side_symbols, clipped) < 0
        or len(contributors) % 2
        or (side_symbols and not rows * columns)
    ):
        raise DamagedError("corrupt")
    declared = [formats.data.size(rows, 2 * columns)] if rows * columns else []
    if side_symbols:
        declared.append(formats.side.size(1, side_symbols))
    if (sizes := list(map(len, body))) != declared:
        raise DamagedError("truncated" if sum(sizes) < sum(declared) else "oversized")
    if checksum(body).to_bytes(4, "little") != expected:
        raise DamagedError("corrupt")
    payload = None
    if body:
        payload = Payload(
            formats.data.decode_complex(body[0], rows, columns),
            formats.side.decode(body[1], 1, side_symbols)[0] if side_symbols else None,
            struct.unpack(f"<{len(contributors) // 2}H", contributors) if contributors else (),
            clipped,
        )
    return Message(run, epoch, sent_s, block, index, stamp, payload)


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
