"""An NR slot on the virtual clock, against times and rates that are worked out by hand."""

import numpy as np
import pytest

from emulator import Settings, latency, launch

APS, ANTENNAS, UES = 3, 2, 2
SYMBOL_US = 1e6 * (2048 + 144) / 61.44e6  # of every symbol but the first, at 30 kHz
STRIPE = """format_version = 1
[[stripe]]
path_m = [[0, 0], [40, 0]]
aps = 3
[[ues]]
area_m = [[0, 5], [40, 10]]
count = 2
[hardware]
cable_ns_per_m = 0
hop_ns = 2000
ap_gmacs = 1e15
cpu_gmacs = 1e15
link_gbit = 1e15
"""


@pytest.fixture
def timed(tmp_path):
    """Runs slots on a stripe on which nothing takes time but hops of 2 µs, unless a setting says so."""
    (tmp_path / "stripe.toml").write_text(STRIPE)
    usual = {"topology": tmp_path / "stripe.toml", "antennas": ANTENNAS, "blocks": 1, "in_process": True}
    return lambda nr, **more: launch(Settings(**usual | more, nr=f"prbs=3,{nr}", check=False))


@pytest.mark.parametrize(("extra", "held_symbols", "after_dmrs"), [(0, 2, 11), (1, 10, 2)])
def test_data_waits_for_the_last_dmrs(timed, extra, held_symbols, after_dmrs):
    report = timed(f"dmrs_extra={extra},tile=24", blocks=2, deadline_us=7)  # with a narrower last tile
    timing, link = report.timing, report.timing.links[-1]
    assert [timing.first_us, timing.tail_us, timing.worst_tail_us] == pytest.approx([6, 6, 6])
    assert (timing.blocks, timing.deadline_blocks.met, timing.phases[0].blocks) == (2, 2, 2)
    assert [node.buffer_samples for node in timing.nodes] == [held_symbols * 36 * ANTENNAS] * APS + [None]
    counted = report.links[-1]
    assert link.gbit_per_s == pytest.approx(8 * counted.bytes / 1e6)
    side_bits, symbols = 64 * counted.side_symbols / 2, held_symbols + after_dmrs
    burst_bits = side_bits + (4 * counted.bytes - side_bits) * held_symbols / symbols
    assert link.peak_gbit_per_s == pytest.approx(burst_bits / (5e5 / 14), rel=0.03)
    assert "of the slots meet the deadline" in str(report) and "single carrier" not in str(report)


def test_a_symbol_s_subcarriers_arrive_together(timed):
    """With early DMRS the link has caught up, and the tail is the last symbol's messages and the hops."""
    report = timed("dmrs_extra=0", link_gbit=1, algo="smr")
    message_us = 8 * report.links[-1].bytes / report.links[-1].messages / 1e3
    assert report.timing.tail_us == pytest.approx((3 + APS - 1) * message_us + 6, rel=0.03)


def test_late_dmrs_leave_most_of_a_slot_to_be_sent(timed):
    report = timed("dmrs_extra=1", link_gbit=0.5, algo="smr", mtu=1500)
    link, timing = report.links[-1], report.timing
    slot_us = 8 * (link.bytes + 46 * link.messages) / 500
    assert timing.load == pytest.approx(slot_us / 500)
    by_hand_us = slot_us - 2 * SYMBOL_US + (APS - 1) * slot_us / link.messages + 6
    assert timing.tail_us == pytest.approx(by_hand_us, rel=0.01)
    assert sum(vars(timing.tail_split).values()) == pytest.approx(timing.tail_us)
    assert timing.nodes[0].buffer_samples > 10 * 36 * ANTENNAS / 2


def test_an_ap_s_fft_and_estimator_take_time(timed):
    fitted, least_squares = (
        timed("dmrs_extra=0", algo="centralized", ap_gmacs=1, estimator=name).timing for name in (None, "ls")
    )
    fft_us = ANTENNAS * 128 * np.log2(128) / 1e3
    assert fitted.tail_us == pytest.approx(fft_us + 6)
    assert fitted.first_us == pytest.approx(fitted.nodes[0].macs / 1e3 - 13 * fft_us + 6)
    assert least_squares.nodes[0].macs > fitted.nodes[0].macs > 14e3 * fft_us


def test_a_program_holds_the_whole_slot(timed):
    timing = timed("dmrs_extra=0", algo="cg", params={"iterations": 1}).timing
    assert timing.nodes[0].buffer_samples == 13 * 36 * ANTENNAS
    assert timing.tail_us >= 6


def test_phases_and_lost_slots_are_counted_in_slots(timed):
    report = timed("tile=12", blocks=3, faults=["cut:ap3-cpu@0-1", "kill:ap1@0-2"], deadline_us=100)
    assert [(phase.first_block, phase.blocks, phase.aps) for phase in report.timing.phases] == [
        (1, 1, 2),
        (2, 1, 3),
    ]
    assert (report.timing.deadline_blocks.met, report.timing.deadline_blocks.lost) == (2, 1)
    assert "from slot" in str(report)


def test_latency_tries_whole_ofdm_symbols():
    settings = Settings(aps=2, ues=2, nr="prbs=1,dmrs_extra=0", blocks=1, in_process=True)
    result = latency(settings, link_gbit=[1, 2])
    assert [row.chunk for row in result.results] == [12, 24, 48, 156, result.best_chunk]
    assert result.results[0].worst_tail_us < result.results[3].worst_tail_us
    assert result.results[0].model_tail_us is None and "over 1 slot each" in str(result)
