"""The fronthaul's wire format.

A message is a header frame, then the data and then the side information, each in its number
format; empty frames are left out. The header frame is the sender (2 bytes), a CRC-32 of the rest
of the frame (4 bytes) and a msgpack list, which holds the checksum of the other frames.

A program's message adds two fields to that list: its place in its lane, and the names, kinds and shapes of
its arrays, which lie one after another in the two frames. The place has a fixed width, so that a message's
size does not depend on how the blocks happened to mix.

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
from nodes.transport.fronthaul.lanes import CPU, Lane
from nodes.transport.fronthaul.parts import MOST_PARTS, Part, read_parts
from nodes.transport.sockets import Frame, Frames

SENDER_BYTES = 2
_PREFIX = struct.Struct("<HI")
_PLACE = struct.Struct("<BHQ")  # the lane, the round, and the number in the lane
_CPU_AS_SENDER = 0xFFFF
_pack = msgpack.Packer().pack  # packb would make a packer, with a large buffer, for each header
_OPENING = Lane.OPENING  # an enum's member is slow to look up
RUN_BYTES = 4
_NO_CHECKSUM = checksum([b"-"])
_MOST_HEADER_BYTES = 1 << 16
_BEACON_FIELDS = [bytes, int, float, list]
_MESSAGE_FIELDS = [bytes, int, float, int, int, int, bytes, int, int, int, int, bytes]

Damage = Literal["corrupt", "truncated", "oversized"]


@dataclass(slots=True)
class Payload:
    """One chunk of a block: `rows` × `columns` complex symbols, in the link's number format.

    Only the first has side information and names the contributing APs, as `naming` does. `clipped`
    counts the real symbols that the format could not hold. A program's has `parts` in place of rows and
    columns, and says which `round` of which `block` it belongs to.
    """

    data: Frame
    rows: int
    columns: int
    clipped: int = 0
    side: Frame = b""
    side_symbols: int = 0
    contributors: bytes = b""
    parts: tuple[Part, ...] | None = None
    block: int = 0
    round: int = 0

    @property
    def data_symbols(self) -> int:
        if self.parts is None:
            return 2 * self.rows * self.columns
        return sum(part.symbols for part in self.parts if not part.side)


_NOTHING = Payload(b"", 0, 0)


@dataclass(slots=True)
class Message:
    """Chunk `index` of the block or turn `number`. Without a payload it says that this was lost on the way.

    `stamp` is the logical clock in slots, and `sent_s` the time on the sender's own clock.
    The receiving end moves that to its own clock.
    """

    run: bytes
    epoch: int
    sent_s: float
    number: int
    index: int
    stamp: int
    payload: Payload | None
    lane: Lane = Lane.OPENING


@dataclass(slots=True)
class Beacon:
    """A link's sign of life, which also says that in each lane all positions before `through` have left."""

    run: bytes
    epoch: int
    sent_s: float
    through: Sequence[int]


def encode(sender: int, items: Sequence[Message | Beacon]) -> list[Frames]:
    """The frames of each item.

    Here and in `decode` all checksums come first. A pass over a block's data pushes the interpreter
    out of the cache, so the headers are much quicker to handle side by side.
    """
    bodies = [_body(item) for item in items]
    checksums = [*map(checksum, bodies)]
    return [
        [_header_of(sender, item, checked), *body]
        for item, checked, body in zip(items, checksums, bodies, strict=True)
    ]


def size(sender: int, message: Message, formats: Formats) -> int:
    """The bytes that it would take in these formats, whichever its frames are in."""
    p = message.payload or _NOTHING
    body = _body_bytes(formats, p.rows, p.columns, p.side_symbols, p.parts)
    return len(_header_of(sender, message, _NO_CHECKSUM)) + sum(body)


def _header_of(sender: int, item: Message | Beacon, checked: bytes) -> bytes:
    fields: tuple[object, ...]
    if isinstance(item, Beacon):
        fields = (item.run, item.epoch, item.sent_s, item.through)
    else:
        payload = item.payload or _NOTHING
        placed = item.lane or payload.parts is not None
        fields = (
            item.run,
            item.epoch,
            item.sent_s,
            payload.block if placed else item.number,
            item.index,
            item.stamp,
            payload.contributors,
            payload.rows,
            payload.columns,
            payload.side_symbols,
            payload.clipped,
            checked,
        )
        if placed:
            parts = [part.fields() for part in payload.parts] if payload.parts is not None else None
            fields += (_PLACE.pack(item.lane, payload.round, item.number), parts)
    header, sender = _pack(fields), sender & _CPU_AS_SENDER
    packed: bytes = _PREFIX.pack(sender, zlib.crc32(header, sender)) + header
    return packed


def _body_bytes(
    formats: Formats, rows: int, columns: int, side_symbols: int, parts: Sequence[Part] | None
) -> tuple[int, int]:
    """Of the data, and of the side information."""
    if parts is None:
        return formats.data.size(rows, 2 * columns), side_symbols and formats.side.size(1, side_symbols)
    sizes = [0, 0]
    for part in parts:
        sizes[part.side] += part.size(formats)
    return sizes[False], sizes[True]


def decode(messages: Sequence[Frames], formats: Formats) -> list[Message | Beacon | Damage]:
    """The item in each message, or what is wrong with it. No size is taken on a header's word."""
    checksums = [checksum(frames[1:]) for frames in messages]
    return [_item(frames, checked, formats) for frames, checked in zip(messages, checksums, strict=True)]


def sender_of(frames: Frames) -> int | None:
    """The link that a message came in on. It stands for the physical port, so damage leaves it alone."""
    header = frames[0]
    if len(header) < SENDER_BYTES:
        return None
    return CPU if (sender := header[0] | header[1] << 8) == _CPU_AS_SENDER else sender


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
    return [*filter(None, (payload.data, payload.side))]


def _item(frames: Frames, checked: bytes, formats: Formats) -> Message | Beacon | Damage:
    fields, body = _header(frames[0]), frames[1:]
    if isinstance(fields, str):
        return fields
    types = [*map(type, fields)]
    if types == _BEACON_FIELDS:
        whole = not body and [*map(type, fields[-1])] == [int] * len(Lane)
        return Beacon(*fields) if whole else "corrupt"
    if types[: len(_MESSAGE_FIELDS)] != _MESSAGE_FIELDS:
        return "corrupt"
    run, epoch, sent_s, block, index, stamp, aps, rows, columns, side_symbols, clipped, expected, *more = (
        fields
    )
    if rows | columns | side_symbols | clipped < 0 or len(aps) % 2:
        return "corrupt"
    lane, turn, number, parts = _OPENING, 0, block, None
    if more:
        if (place := _place(more)) is None or rows or columns:
            return "corrupt"
        lane, turn, number, parts = place
        if side_symbols != sum(part.symbols for part in parts or () if part.side):
            return "corrupt"
    elif side_symbols and not rows * columns:
        return "corrupt"
    data_bytes, side_bytes = _body_bytes(formats, rows, columns, side_symbols, parts)
    if (sizes := [*map(len, body)]) != [*filter(None, (data_bytes, side_bytes))]:
        return "truncated" if sum(sizes) < data_bytes + side_bytes else "oversized"
    if checked != expected:
        return "corrupt"
    payload = None
    if body or parts is not None:
        data, side = body[0] if data_bytes else b"", body[-1] if side_bytes else b""
        payload = Payload(data, rows, columns, clipped, side, side_symbols, aps)
        if more:
            payload.parts, payload.block, payload.round = parts, block, turn
    return Message(run, epoch, sent_s, number, index, stamp, payload, lane)


def _place(fields: list[Any]) -> tuple[Lane, int, int, tuple[Part, ...] | None] | None:
    """A program's two fields: the lane, the round, the number, and the parts unless it is lost."""
    if len(fields) != 2 or type(fields[0]) is not bytes or len(fields[0]) != _PLACE.size:
        return None
    (lane, turn, number), parts = _PLACE.unpack(fields[0]), read_parts(fields[1])
    if lane >= len(Lane) or (parts is None and fields[1] is not None):
        return None
    return Lane(lane), turn, number, parts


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
        fields = msgpack.unpackb(header, max_array_len=MOST_PARTS, max_map_len=0)
    except (ValueError, msgpack.UnpackException):
        return "corrupt"
    return fields if type(fields) is list else "corrupt"
