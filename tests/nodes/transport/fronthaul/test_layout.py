"""The frame that says which rows and entries a link carries under clusters."""

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.layout import Layout, read_layout
from nodes.transport.fronthaul.wire import Message, Payload

F64 = Formats.named()
positions = st.sets(st.integers(0, 30) | st.integers(0, 10**7)).map(lambda each: np.array(sorted(each), int))


@given(positions, positions)
def test_a_layout_survives_its_frame(rows, entries):
    read = read_layout(Layout(rows, entries).frame, len(rows), len(entries))
    assert (read.rows.tolist(), read.entries.tolist()) == (rows.tolist(), entries.tolist())


def test_a_layout_without_gaps_takes_a_few_bytes():
    assert len(Layout(np.arange(400), np.arange(160_000)).frame) < 12


@pytest.mark.parametrize(
    "steps", [[[1], [2]], [[-3], []], [[1, 0], []], [[1, 1.0], []], [[-(2**40)], []], [[-2]], [2, 0], "ab", 7]
)
def test_a_layout_that_disagrees_with_its_header_is_refused(steps):
    assert read_layout(msgpack.packb([[-2], []]), 2, 0) is not None
    assert read_layout(msgpack.packb(steps), 2, 0) is None


@pytest.mark.parametrize(("rows", "entries"), [([1, 5], [0, 7, 8]), ([], [3]), ([2], []), ([], [])])
def test_a_message_keeps_its_layout_and_is_counted_with_it(rows, entries):
    layout = Layout(np.array(rows, int), np.array(entries, int)).frame
    payload = Payload(bytes(48 * len(rows)), len(rows), 3, 0, bytes(8 * len(entries)), len(entries), b"\0\0")
    payload.layout = layout
    sent = Message(b"run!", 1, 0.5, 7, 0, 9, payload)
    [frames] = wire.encode(2, [sent])
    assert wire.decode([frames], F64) == [sent]
    assert sum(wire.sizes(2, sent, F64)) == sum(map(len, frames))
    damaged = [[*frames[:-1], layout[:-1]], [*frames[:-1], b"\x90" + layout[1:]], [*frames, b"x"]]
    assert wire.decode(damaged, F64) == ["truncated", "corrupt", "oversized"]


def test_a_later_chunk_without_rows_is_not_taken_for_a_loss():
    sent = Message(b"run!", 1, 0.5, 7, 1, 9, Payload(b"", 0, 3))
    assert wire.decode(wire.encode(2, [sent]), F64) == [sent]
