"""The fronthaul's wire format.

A message is a header frame, then the data and then the side information, each in its number
format; empty frames are left out. The header frame is the sender (2 bytes), a CRC-32 of the rest
of the frame (4 bytes) and a msgpack list, which holds the checksum of the other frames.

Messages that are ready together may travel as one train: a ZeroMQ message with an empty frame
between them. Each is still checked, counted and hit by faults on its own.
"""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

import msgpack

from nodes.transport.fronthaul.checksum import checksum
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.sockets import Frame, Frames

SENDER_BYTES = 2
_PREFIX = struct.Struct("<HI")
_pack = msgpack.Packer().pack  # packb would make a packer, with a large buffer, for each header
_MOST_HEADER_BYTES = 1 << 16
_BEACON_FIELDS = [bytes, int, float, int]
_MESSAGE_FIELDS = [bytes, int, float, int, int, int, bytes, int, int, int, int, bytes]

Damage = Literal["corrupt", "truncated", "oversized"]


@dataclass(slots=True)
class Payload:
    """One chunk of a block: `rows` × `columns` complex symbols, in the link's number format.

    Only the first has side information and names the contributing APs, as `naming` does. `clipped`
    counts the real symbols that the format could not hold.
    """

    data: Frame
    rows: int
    columns: int
    clipped: int = 0
    side: Frame = b""
    side_symbols: int = 0
    contributors: bytes = b""


_NOTHING = Payload(b"", 0, 0)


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


def encode(sender: int, items: Sequence[Message | Beacon]) -> list[Frames]:
    """The frames of each item.

    Here and in `decode` all checksums come first. A pass over a block's data pushes the interpreter
    out of the cache, so the headers are much quicker to handle side by side.
    """
    bodies = [_body(item) for item in items]
    encoded: list[Frames] = []
    for item, body, checked in zip(items, bodies, [*map(checksum, bodies)], strict=True):
        fields: tuple[object, ...]
        if isinstance(item, Beacon):
            fields = (item.run, item.epoch, item.sent_s, item.through)
        else:
            payload = item.payload or _NOTHING
            fields = (
                item.run,
                item.epoch,
                item.sent_s,
                item.block,
                item.index,
                item.stamp,
                payload.contributors,
                payload.rows,
                payload.columns,
                payload.side_symbols,
                payload.clipped,
                checked,
            )
        header = _pack(fields)
        encoded.append([_PREFIX.pack(sender, zlib.crc32(header, sender)) + header, *body])
    return encoded


def decode(messages: Sequence[Frames], formats: Formats) -> list[Message | Beacon | Damage]:
    """The item in each message, or what is wrong with it. No size is taken on a header's word."""
    checksums = [checksum(frames[1:]) for frames in messages]
    return [_item(frames, checked, formats) for frames, checked in zip(messages, checksums, strict=True)]


def sender_of(frames: Frames) -> int | None:
    """The link that a message came in on. It stands for the physical port, so damage leaves it alone."""
    header = frames[0]
    return header[0] | header[1] << 8 if len(header) >= SENDER_BYTES else None


def naming(*aps: int) -> bytes:
    """Contributors as they travel. An AP adds itself to the end, and need not read the others."""
    return struct.pack(f"<{len(aps)}H", *aps)


def named(contributors: bytes) -> tuple[int, ...]:
    return struct.unpack(f"<{len(contributors) // 2}H", contributors)


def coupled(messages: Sequence[Frames]) -> Frames:
    """Several messages as one train, which ZeroMQ delivers all at once."""
    return [frame for frames in messages for frame in (b"", *frames)][1:]


def uncoupled(train: Frames) -> list[Frames]:
    if all(train):
        return [train]
    return [list(frames) for filled, frames in groupby(train, bool) if filled]


def _body(item: Message | Beacon) -> Frames:
    if isinstance(item, Beacon) or (payload := item.payload) is None:
        return []
    return [payload.data, payload.side] if payload.side_symbols else [payload.data]


def _item(frames: Frames, checked: bytes, formats: Formats) -> Message | Beacon | Damage:
    fields, body = _header(frames[0]), frames[1:]
    if isinstance(fields, str):
        return fields
    if (types := [*map(type, fields)]) != _MESSAGE_FIELDS:
        return Beacon(*fields) if types == _BEACON_FIELDS and not body else "corrupt"
    run, epoch, sent_s, block, index, stamp, aps, rows, columns, side_symbols, clipped, expected = fields
    if rows | columns | side_symbols | clipped < 0 or len(aps) % 2 or (side_symbols and not rows * columns):
        return "corrupt"
    declared = [formats.data.size(rows, 2 * columns)] if rows * columns else []
    if side_symbols:
        declared.append(formats.side.size(1, side_symbols))
    if (sizes := [*map(len, body)]) != declared:
        return "truncated" if sum(sizes) < sum(declared) else "oversized"
    if checked != expected:
        return "corrupt"
    payload = None
    if body:
        side = body[1] if side_symbols else b""
        payload = Payload(body[0], rows, columns, clipped, side, side_symbols, aps)
    return Message(run, epoch, sent_s, block, index, stamp, payload)


def _header(frame: Frame) -> list[Any] | Damage:
    if len(frame) < _PREFIX.size:
        return "truncated"
    if len(frame) > _MOST_HEADER_BYTES:
        return "oversized"
    sender, crc = _PREFIX.unpack_from(frame)
    header = frame[_PREFIX.size :]
    if zlib.crc32(header, sender) != crc:
        return "corrupt"
    try:
        fields = msgpack.unpackb(header, max_array_len=len(_MESSAGE_FIELDS), max_map_len=0)
    except (ValueError, msgpack.UnpackException):
        return "corrupt"
    return fields if type(fields) is list else "corrupt"
