import struct
import zlib

import msgpack
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.lanes import CPU, Lane
from nodes.transport.fronthaul.parts import Kind, Part, pack_integers, unpack_integers
from nodes.transport.fronthaul.wire import Message, Payload
from tests.nodes.transport.test_wire import anything

PARTS = (Part("q", Kind.SIGNED, False, True, 3, (2, 5)), Part("M", Kind.HERMITIAN, True, True, 0, (2, 2)))
SENT = Message(
    b"run!", 1, 0.5, 70, 0, 9, Payload(bytes(8), 0, 0, 0, bytes(32), 4, b"", PARTS, 6, 2), Lane.TURN
)


@given(st.integers(1, 32), st.booleans(), st.data())
def test_integers_take_exactly_their_bits(bits, signed, data):
    low = -(2 ** (bits - 1)) * signed
    values = [low, low + 2**bits - 1, *data.draw(st.lists(st.integers(low, low + 2**bits - 1), max_size=20))]
    packed = pack_integers(np.array(values, float), bits)
    text = "".join(f"{value % 2**bits:0{bits}b}" for value in values)
    assert packed == int(text + "0" * (-len(text) % 8), 2).to_bytes(-(-len(text) // 8))
    assert unpack_integers(packed, len(values), bits, signed).tolist() == values


def test_a_program_s_message_survives_and_is_counted_from_its_parts():
    [frames] = wire.encode(CPU, [SENT])
    [got] = wire.decode([frames], Formats.named())
    assert (got, wire.sender_of(frames), got.payload.data_symbols) == (SENT, CPU, 20)


@given(st.integers(0, 1), st.integers(1, 4), anything)
def test_a_header_cannot_claim_other_symbols_than_its_frames_hold(part, field, value):
    [(header, *body)] = wire.encode(0, [SENT])
    fields = msgpack.unpackb(header[6:])
    fields[-1][part][field] = value
    forged = msgpack.packb(fields)
    [got] = wire.decode([[struct.pack("<HI", 0, zlib.crc32(forged, 0)) + forged, *body]], Formats.named())
    assert isinstance(got, str) or [p.size(Formats.named()) for p in got.payload.parts] == [8, 32]
