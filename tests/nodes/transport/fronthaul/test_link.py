"""A cable and a receiving end, joined without a socket and driven by a made-up clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.impairment import Cable, Impairment, Place
from nodes.transport.fronthaul.inbound import Inbound
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.sequencer import Sequencer
from nodes.transport.fronthaul.wire import Beacon, Message, Payload
from nodes.transport.messages import Route

RUN = b"run!"
F64 = Formats.named()


def numbered(block, columns=4):
    return np.full((2, columns), block, dtype=complex).tobytes()


class Bench:
    def __init__(self, *impairments, window=4000, clock_offset_s=0.0):
        self.now = 0.0
        self.inbound = Inbound(RUN, aps=3, formats=F64)
        route = Route(2, 0, (1,), None, window, 1, 4, False, 0.0)
        self.inbound.reroute(route.epoch)
        self.queue = self.inbound.expect(
            route, 1, Lane.OPENING, 1, lambda block, index, payload: payload.columns == 4
        )
        self.cable = Cable(lambda frames: self.inbound.accept([frames], self.now + clock_offset_s))
        self.cable.impair(impairments)
        self.beacon()

    def send(self, block, epoch=2, run=RUN, columns=4):
        payload = Payload(numbered(block, columns), 2, columns, 0, bytes(24), 3, wire.pack_contributors(1))
        [frames] = wire.encode(1, [Message(run, epoch, self.now, block, 0, 0, payload)])
        self.cable.send(Place(Lane.OPENING, block, block), frames, self.now)

    def beacon(self):
        self.cable.send_beacon(*wire.encode(1, [Beacon(RUN, 2, self.now, self.cable.through)]))

    def stream(self, blocks, gap_s=0.0):
        for block in range(blocks):
            self.send(block)
            self.run_until(self.now + gap_s)
        self.run_until(1e6)
        self.beacon()
        self.beacon()
        return self.inbound.counters()[0]

    def run_until(self, end_s):
        while self.cable.due_s is not None and self.cable.due_s <= end_s:
            self.now = max(self.now, self.cable.due_s)
            self.cable.flush(self.now)
        self.now = end_s


def impairments(*kinds):
    one = st.builds(Impairment, st.sampled_from(kinds), st.integers(0, 1000), st.floats(0, 1))
    return st.lists(one, max_size=4)


@given(impairments("drop", "corrupt", "truncate", "oversize", "duplicate", "reorder"))
def test_every_position_comes_out_once_in_order_and_undamaged(faults):
    bench = Bench(*faults)
    counted = bench.stream(30)
    assert len(bench.queue) == 30
    assert all(m is None or m.payload.data == numbered(block) for block, m in enumerate(bench.queue))
    assert counted.lost == list(bench.queue).count(None) == 30 - counted.blocks
    assert (counted.data_symbols, counted.side_symbols) == (16 * counted.blocks, 3 * counted.blocks)


@given(impairments("duplicate", "reorder"))
def test_duplicates_and_reordering_lose_nothing(faults):
    assert Bench(*faults).stream(30).blocks == 30


@pytest.mark.parametrize(
    ("kind", "counter"),
    [
        ("drop", "lost"),
        ("corrupt", "corrupt"),
        ("truncate", "truncated"),
        ("oversize", "oversized"),
        ("duplicate", "duplicated"),
        ("reorder", "reordered"),
    ],
)
def test_each_irregularity_is_counted_at_its_configured_rate(kind, counter):
    counted = Bench(Impairment(kind, 5, 0.2)).stream(3000)
    assert getattr(counted, counter) / 3000 == pytest.approx(0.2, abs=0.025)


@pytest.mark.parametrize("offset_s", [0.0, -5000.0])
def test_delay_and_jitter_are_measured_without_a_shared_clock(offset_s):
    counted = Bench(Impairment("delay", delay_s=0.05, jitter_s=0.03), clock_offset_s=offset_s).stream(
        2000, 0.1
    )
    mean = counted.delay_s / 2000
    assert mean == pytest.approx(0.05, rel=0.03)
    assert np.sqrt(counted.delay_squared_s2 / 2000 - mean**2) == pytest.approx(0.03 / np.sqrt(3), rel=0.05)


@pytest.mark.parametrize("gap_s", [0.0, 1.0])
def test_rate_is_measured_whether_or_not_the_link_is_full(gap_s):
    counted = Bench(Impairment("rate", bits_per_s=1e5)).stream(50, gap_s)
    assert 8 * counted.intact_bytes / counted.busy_s == pytest.approx(1e5, rel=1e-6)


def test_beacons_pass_a_slow_link_without_declaring_its_queue_lost():
    bench = Bench(Impairment("delay", delay_s=60.0))
    bench.send(0)
    for _ in range(5):
        bench.beacon()
    [counted] = bench.inbound.counters()
    assert (counted.beacons, counted.lost, len(bench.queue)) == (6, 0, 0)


def test_healing_a_slow_link_releases_its_queue():
    bench = Bench(Impairment("rate", bits_per_s=1.0))
    bench.send(0)
    bench.cable.impair(())
    bench.send(1)
    assert [message.number for message in bench.queue] == [0, 1]


def test_nothing_crosses_a_cut():
    bench = Bench(Impairment("cut"))
    bench.send(0)
    assert bench.inbound.counters() == (LinkCounters(1),)


@pytest.mark.parametrize(
    ("message", "counter"),
    [
        ({"epoch": 1}, "stale"),
        ({"run": b"else"}, "stale"),
        ({"block": 8}, "stale"),
        ({"columns": 5}, "corrupt"),
    ],
)
def test_a_message_that_does_not_belong_is_counted_and_goes_no_further(message, counter):
    bench = Bench(window=8)
    bench.send(**{"block": 0} | message)
    [counted] = bench.inbound.counters()
    assert (getattr(counted, counter), counted.messages, counted.data_symbols, len(bench.queue)) == (
        1,
        1,
        0,
        0,
    )


def test_a_message_that_comes_after_it_was_given_up_is_stale():
    sequencer = Sequencer(first=0, reach=10)
    assert [sequencer.arrive(position, position) for position in (1, 2, 0)] == [
        "in order",
        "in order",
        "stale",
    ]
    assert list(sequencer.ready) == [None, 1, 2]


def test_wild_beacons_cannot_fill_the_memory():
    sequencer = Sequencer(first=0, reach=10)
    for _ in range(5):
        sequencer.witness(10**15)
    assert len(sequencer.ready) == 10
