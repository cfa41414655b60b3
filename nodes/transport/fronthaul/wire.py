"""The fronthaul's wire format.

A message is a header frame, then the data and then the side information, each in its number
format; empty frames are left out. The header frame is the sender (2 bytes), a CRC-32 of the rest
of the frame (4 bytes) and a msgpack list, which holds the checksum of the other frames.

A program's message adds two fields to that list: its place in its lane, and the names, kinds and shapes of
its arrays, which lie one after another in the two frames. The place has a fixed width, so that a message's
size does not depend on how the blocks happened to mix.

Under clusters, a receiver's first message of a block ends with a frame that says which rows and entries it
has (see `layout.py`). The list then has one more field, which is the size of that frame.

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
from xxhash import xxh3_64_intdigest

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
_BLANK_CHECKSUM = bytes(4)  # for a header of which only the size matters
_MOST_HEADER_BYTES = 1 << 16
_BEACON_FIELDS = [bytes, int, float, list]
_MESSAGE_FIELDS = [bytes, int, float, int, int, int, bytes, int, int, int, int, bytes]

Damage = Literal["corrupt", "truncated", "oversized"]


@dataclass(slots=True)
class Payload:
    """The content of one chunk of a block, in the link's number formats.

    Only the first chunk of a pass has side information and names its contributors.
    """

    data: Frame
    """A receiver's `rows` × `columns` complex symbols, or a program's arrays of data."""
    rows: int
    columns: int
    clipped: int = 0
    """The number of real symbols that the format could not hold."""
    side: Frame = b""
    side_symbols: int = 0
    contributors: bytes = b""
    """The APs whose signals are in it, as `pack_contributors` packs them."""
    parts: tuple[Part, ...] | None = None
    """A program's arrays, which take the place of the rows and columns."""
    block: int = 0
    """The block that a program's payload belongs to."""
    round: int = 0
    """The round of that block."""
    layout: bytes = b""
    """Under clusters: which rows and which entries of the side information a block has on this link."""

    @property
    def data_symbols(self) -> int:
        """The number of real symbols in the data."""
        if self.parts is None:
            return 2 * self.rows * self.columns
        return sum(part.symbols for part in self.parts if not part.side)


_EMPTY_PAYLOAD = Payload(b"", 0, 0)


@dataclass(slots=True)
class Message:
    """One chunk on its way over a link."""

    run: bytes
    epoch: int
    sent_s: float
    """The time on the sender's own clock. The receiving end moves it to its own clock."""
    number: int
    """The block or the turn of its pass."""
    index: int
    """The chunk's number in its pass."""
    stamp: int
    """The time on the logical clock, in slots."""
    payload: Payload | None
    """The content, or None to say that the chunk was lost on the way."""
    lane: Lane = Lane.OPENING


@dataclass(slots=True)
class Beacon:
    """A link's sign of life, which also says that in each lane all positions before `through` have left."""

    run: bytes
    epoch: int
    sent_s: float
    through: Sequence[int]


def checksum(frames: Frames) -> bytes:
    """Return the low 32 bits of XXH3, with each frame's hash as the seed of the next.

    That hash is quick enough to keep up with the fronthaul.
    """
    digest = 0
    for frame in frames:
        digest = xxh3_64_intdigest(frame, digest)
    return (digest & 0xFFFF_FFFF).to_bytes(4)


def encode(sender: int, items: Sequence[Message | Beacon]) -> list[Frames]:
    """Return the frames of each item.

    Here and in `decode` all checksums come first. A pass over a block's data pushes the interpreter out of
    the cache, so the headers are much quicker to handle side by side.
    """
    bodies = [_body_frames(item) for item in items]
    checksums = [*map(checksum, bodies)]
    return [
        [_encode_header(sender, item, body_checksum), *body]
        for item, body_checksum, body in zip(items, checksums, bodies, strict=True)
    ]


def sizes(sender: int, message: Message, formats: Formats) -> tuple[int, int]:
    """Return the bytes of a message's header and of its body in these formats, whichever it is in now."""
    payload = message.payload or _EMPTY_PAYLOAD
    body_bytes = _body_bytes(formats, payload.rows, payload.columns, payload.side_symbols, payload.parts)
    return len(_encode_header(sender, message, _BLANK_CHECKSUM)), sum(body_bytes) + len(payload.layout)


def _encode_header(sender: int, item: Message | Beacon, body_checksum: bytes) -> bytes:
    """Return an item's header frame, given the checksum of its other frames."""
    fields: tuple[object, ...]
    if isinstance(item, Beacon):
        fields = (item.run, item.epoch, item.sent_s, item.through)
    else:
        payload = item.payload or _EMPTY_PAYLOAD
        has_place = item.lane or payload.parts is not None
        fields = (
            item.run,
            item.epoch,
            item.sent_s,
            payload.block if has_place else item.number,
            item.index,
            item.stamp,
            payload.contributors,
            payload.rows,
            payload.columns,
            payload.side_symbols,
            payload.clipped,
            body_checksum,
        )
        if has_place:
            parts = [part.fields() for part in payload.parts] if payload.parts is not None else None
            fields += (_PLACE.pack(item.lane, payload.round, item.number), parts)
        elif payload.layout:
            fields += (len(payload.layout),)
    header = _pack(fields)
    sender &= _CPU_AS_SENDER
    packed: bytes = _PREFIX.pack(sender, zlib.crc32(header, sender)) + header
    return packed


def _body_bytes(
    formats: Formats, rows: int, columns: int, side_symbols: int, parts: Sequence[Part] | None
) -> tuple[int, int]:
    """Return the bytes of the data's frame and of the side information's, which are 0 for none."""
    if parts is None:
        return formats.data.size(rows, 2 * columns), formats.side.size(1, side_symbols) if side_symbols else 0
    data_bytes = side_bytes = 0
    for part in parts:
        if part.side:
            side_bytes += part.size(formats)
        else:
            data_bytes += part.size(formats)
    return data_bytes, side_bytes


def decode(messages: Sequence[Frames], formats: Formats) -> list[Message | Beacon | Damage]:
    """Return the item in each message, or what is wrong with it. No size is taken on a header's word."""
    checksums = [checksum(frames[1:]) for frames in messages]
    return [
        _decode_item(frames, body_checksum, formats)
        for frames, body_checksum in zip(messages, checksums, strict=True)
    ]


def sender_of(frames: Frames) -> int | None:
    """Return the node that a message came from, or None if it is too short to say.

    That number stands for the physical port, so damage leaves it alone.
    """
    header = frames[0]
    if len(header) < SENDER_BYTES:
        return None
    sender = header[0] | header[1] << 8
    return CPU if sender == _CPU_AS_SENDER else sender


def pack_contributors(*aps: int) -> bytes:
    """Return APs packed as a payload's contributors. An AP can add itself without reading the others."""
    return struct.pack(f"<{len(aps)}H", *aps)


def unpack_contributors(contributors: bytes) -> tuple[int, ...]:
    """Return the APs in a payload's contributors, which undoes `pack_contributors`."""
    return struct.unpack(f"<{len(contributors) // 2}H", contributors)


def as_train(messages: Sequence[Frames]) -> Frames:
    """Return several messages as one train, which ZeroMQ delivers all at once."""
    return [frame for frames in messages for frame in (b"", *frames)][1:]


def split_train(train: Frames) -> list[Frames]:
    """Return the messages in a train. A lone message is a train of one."""
    if all(train):
        return [train]
    return [list(frames) for is_message, frames in groupby(train, bool) if is_message]


def _body_frames(item: Message | Beacon) -> Frames:
    """Return the frames that follow an item's header: its data, side information and layout, unless empty."""
    if isinstance(item, Beacon) or item.payload is None:
        return []
    return [*filter(None, (item.payload.data, item.payload.side, item.payload.layout))]


def _decode_item(frames: Frames, body_checksum: bytes, formats: Formats) -> Message | Beacon | Damage:
    """Return the message or beacon in these frames, or what is wrong with them.

    `body_checksum` is that of the frames after the header, as they arrived. This runs for every message, so
    it is one function and passes its arguments by position.
    """
    fields = _decode_header(frames[0])
    if isinstance(fields, str):
        return fields
    body = frames[1:]
    types = [*map(type, fields)]
    if types == _BEACON_FIELDS:
        is_sound = not body and [*map(type, fields[-1])] == [int] * len(Lane)
        return Beacon(*fields) if is_sound else "corrupt"
    if types[: len(_MESSAGE_FIELDS)] != _MESSAGE_FIELDS:
        return "corrupt"
    (
        run,
        epoch,
        sent_s,
        block,
        index,
        stamp,
        contributors,
        rows,
        columns,
        side_symbols,
        clipped,
        stated_checksum,
        *further_fields,
    ) = fields
    any_negative = (rows | columns | side_symbols | clipped) < 0
    if any_negative or len(contributors) % 2:
        return "corrupt"

    layout_bytes = 0
    if len(further_fields) == 1:
        layout_bytes = further_fields.pop()
        if type(layout_bytes) is not int or layout_bytes < 1 or not columns:
            return "corrupt"
    if further_fields:
        place = _decode_place(further_fields)
        if place is None or rows or columns:
            return "corrupt"
        lane, round_number, number, parts = place
        if side_symbols != sum(part.symbols for part in parts or () if part.side):
            return "corrupt"
    else:
        if side_symbols and not (rows and columns) and not layout_bytes:
            return "corrupt"
        lane = _OPENING
        number = block
        parts = None

    data_bytes, side_bytes = _body_bytes(formats, rows, columns, side_symbols, parts)
    sizes = [*map(len, body)]
    if sizes != [*filter(None, (data_bytes, side_bytes, layout_bytes))]:
        return "truncated" if sum(sizes) < data_bytes + side_bytes + layout_bytes else "oversized"
    if body_checksum != stated_checksum:
        return "corrupt"

    payload = None
    if body or columns or parts is not None:  # under clusters, a chunk may have columns and no row
        data = body[0] if data_bytes else b""
        side = body[1 if data_bytes else 0] if side_bytes else b""
        payload = Payload(data, rows, columns, clipped, side, side_symbols, contributors)
        if layout_bytes:
            payload.layout = bytes(body[-1])
        if further_fields:
            payload.parts = parts
            payload.block = block
            payload.round = round_number
    return Message(run, epoch, sent_s, number, index, stamp, payload, lane)


def _decode_place(fields: list[Any]) -> tuple[Lane, int, int, tuple[Part, ...] | None] | None:
    """Return the lane, round, number and parts in a program's two fields, or None if they are not valid.

    The parts are None in a message that stands for a lost chunk.
    """
    if len(fields) != 2 or type(fields[0]) is not bytes or len(fields[0]) != _PLACE.size:
        return None
    lane, round_number, number = _PLACE.unpack(fields[0])
    parts = read_parts(fields[1])
    if lane >= len(Lane) or (parts is None and fields[1] is not None):
        return None
    return Lane(lane), round_number, number, parts


def _decode_header(frame: Frame) -> list[Any] | Damage:
    """Return the fields of a header frame once its CRC is checked, or what is wrong with it."""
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
