"""Ethernet's frames and the single carrier's bandwidth on the virtual clock."""

import pytest

from emulator import Settings, compare, launch
from emulator.timing.ethernet import framed_bytes

SMALL = {"aps": 3, "antennas": 2, "ues": 2, "tau_c": 42, "blocks": 2, "probe": False, "in_process": True}


@pytest.mark.parametrize(
    ("size", "mtu", "on_the_wire"),
    [(1492, 1500, 1538), (1493, 1500, 1538 + 84), (1600, 1500, 1538 + 154), (5, 9000, 84), (5, None, 5)],
)
def test_a_message_pays_for_each_frame(size, mtu, on_the_wire):
    assert framed_bytes(size, mtu) == on_the_wire


def test_frames_add_to_a_link_s_rate_and_load():
    bare, framed = (launch(Settings(**SMALL, chunk=10, link_gbit=100, mtu=mtu)) for mtu in (None, 1500))
    more_gbit = 4 * 46 * 8 / 420  # four messages of one frame each, in a block of 420 ns
    for before, after in zip(bare.timing.links, framed.timing.links, strict=True):
        assert after.gbit_per_s == pytest.approx(before.gbit_per_s + more_gbit)
        assert after.load == pytest.approx(after.gbit_per_s / 100)
    assert framed.timing.tail_us > bare.timing.tail_us and "frames of up to 1,500 bytes" in str(framed)


def test_the_bandwidth_sets_the_loads_and_the_verdict_names_it():
    wide, narrow = (launch(Settings(**SMALL, link_gbit=100, bandwidth_mhz=mhz)) for mhz in (None, 20))
    assert narrow.timing.load == pytest.approx(wide.timing.load / 5)
    assert "a single carrier of 100 MHz" in str(wide) and "a single carrier of 20 MHz" in str(narrow)
    assert "single carrier" in str(compare(["smr"], Settings(**SMALL, link_gbit=100)))
