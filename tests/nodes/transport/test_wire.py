import pickle
import struct
import tracemalloc
import zlib

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Beacon, Message, Payload, checksum
from nodes.transport.messages import NOTICES, ORDERS, BlockResult, Configure, PlugIn
from nodes.transport.records import MalformedError
from tests.cases import gaussian

F64 = Formats.named()


def encode(sender, item):
    return wire.encode(sender, [item])[0]


def decode(frames):
    return wire.decode([frames], F64)[0]


anything = st.recursive(
    st.none() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary(max_size=8) | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=12),
)


def frames(columns):
    data = gaussian(np.random.default_rng(0), 3, columns).tobytes()
    payload = Payload(data, 3, columns, 0, np.arange(9.0).tobytes(), 9, wire.pack_contributors(4, 2))
    return [bytes(frame) for frame in encode(2, Message(b"run!", 1, 0.5, 7, 0, 9, payload))]


def is_damaged(message):
    assert decode(message) in ("corrupt", "truncated", "oversized")


def is_malformed(packed):
    with pytest.raises(MalformedError):
        NOTICES.decode(packed)


def peak_bytes(assertion, received):
    tracemalloc.start()
    try:
        assertion(received)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_message_survives_with_all_its_fields():
    payload = Payload(bytes(range(96)), 2, 3, 5, bytes(32), 4, wire.pack_contributors(0, 300))
    sent = Message(b"run!", 1, 0.5, 7, 2, 9, payload)
    assert (decode(encode(258, sent)), wire.sender_of(encode(258, sent))) == (sent, 258)


def test_the_sizes_of_a_message_are_those_of_its_frames():
    header, *body = frames(5)
    assert wire.sizes(2, decode([header, *body]), F64) == (len(header), sum(map(len, body)))


@given(st.lists(st.lists(st.binary(min_size=1, max_size=4), min_size=1, max_size=4), min_size=1, max_size=5))
def test_a_train_comes_apart_into_its_messages(messages):
    assert wire.split_train(wire.as_train(messages)) == messages


@pytest.mark.parametrize(
    "item", [Beacon(b"run!", 3, 1.5, [12] * len(Lane)), Message(b"run!", 3, 1.5, 4, 1, 0, None)]
)
def test_items_without_numbers_are_one_frame(item):
    sent = encode(1, item)
    assert (len(sent), decode(sent)) == (1, item)


@given(st.sampled_from([1, 700]), st.data())
def test_any_flipped_bits_are_refused(columns, data):
    damaged = [bytearray(frame) for frame in frames(columns)]
    frame = damaged[data.draw(st.integers(0, 2))]
    for bit in data.draw(st.sets(st.integers(0, 8 * len(frame) - 1), min_size=1, max_size=3)):
        frame[bit // 8] ^= 1 << bit % 8
    assert decode([bytes(frame) for frame in damaged]) == "corrupt"


@given(st.sampled_from([1, 700]), st.integers(1, 2), st.integers(1, 48))
def test_wrong_lengths_are_told_apart(columns, which, amount):
    short, long = frames(columns), frames(columns)
    short[which], long[which] = short[which][:-amount], long[which] + bytes(amount)
    assert (decode(short), decode(long)) == ("truncated", "oversized")


@given(st.data())
def test_swapped_words_change_the_checksum(data):
    words = np.arange(5000, dtype="<u8")
    first, second = data.draw(st.lists(st.integers(0, 4999), min_size=2, max_size=2, unique=True))
    swapped = words.copy()
    swapped[[first, second]] = second, first
    assert checksum([swapped.tobytes()]) != checksum([words.tobytes()])


@given(st.lists(st.binary(max_size=80), min_size=1, max_size=4))
def test_noise_is_refused_in_bounded_memory(noise):
    assert peak_bytes(is_damaged, noise) < 100_000


@given(st.sampled_from([7, 8, 9, 11]), anything)
def test_a_forged_header_with_a_true_crc_is_refused_in_bounded_memory(place, value):
    header, *body = frames(2)
    fields = msgpack.unpackb(header[6:])
    fields[place] = [value] if value == fields[place] else value
    forged = msgpack.packb(fields)
    message = [struct.pack("<HI", 2, zlib.crc32(forged, 2)) + forged, *body]
    assert peak_bytes(is_damaged, message) < 100_000


def test_control_records_survive_with_their_arrays():
    R = np.asfortranarray(gaussian(np.random.default_rng(0), 2, 3, 3))
    sent = Configure(
        b"run!",
        None,
        2,
        3,
        20,
        2,
        np.ones(2),
        np.arange(2),
        R,
        None,
        "qpsk",
        "f64",
        "f64",
        0.1,
        (),
        (PlugIn("algo", "oslp", "{}"),),
    )
    got = ORDERS.decode(ORDERS.encode(sent))
    np.testing.assert_array_equal(got.R, R)
    assert (got.ap, got.plug_ins[0].built_in, got.pilots.tolist()) == (None, "oslp", [0, 1])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize(
    "change",
    [{b"kind": b"O", b"type": [["", "|O"]]}, {b"type": "|O"}, {b"data": None, b"shape": [10**5, 10**5]}, {}],
)
def test_a_hostile_array_is_neither_unpickled_nor_allocated(tmp_path, change):
    array = {
        b"nd": True,
        b"type": "<c16",
        b"kind": b"",
        b"shape": [1],
        b"data": pickle.dumps(Trap(tmp_path / "x")),
    }
    packed = msgpack.packb([BlockResult.__name__, [1, 0, [0], array | change, None, None, 0, 0.0]])
    assert peak_bytes(is_malformed, packed) < 100_000
    assert not (tmp_path / "x").exists()


@given(st.binary(max_size=60) | anything.map(lambda fields: msgpack.packb(["BlockResult", fields])))
def test_a_damaged_control_message_is_refused_in_bounded_memory(packed):
    assert peak_bytes(is_malformed, packed) < 20_000_000


@pytest.mark.parametrize("seed", range(20))
def test_negated_samples_change_the_checksum(seed):
    samples = np.random.default_rng(seed).standard_normal(2 * 10 * 1990)
    negated = samples.copy()
    negated[1024 * seed : 1024 * (seed + 1)] *= -1
    assert checksum([negated.tobytes()]) != checksum([samples.tobytes()])
