"""What a report says of faults depends on neither the length of the run nor its window."""

import os
import signal
from dataclasses import replace

import pytest

from emulator import Settings, Stripe, compare, launch
from emulator.report.files.reading import read_view
from emulator.report.page.content import page_state

SMALL = Settings(aps=4, ues=3, tau_c=100, blocks=30, probe=False, detect_s=0.3)
RAW = replace(SMALL, algo="centralized", link_gbit=180)
"""Its last link has a load of 114% with four APs, and of 86% with three."""


def here(settings, **more):
    return launch(replace(settings, in_process=True, **more))


def test_a_dead_ap_does_not_make_an_overloaded_stripe_keep_up():
    whole, without = here(RAW, blocks=2).timing, here(RAW, blocks=2, faults=["kill:ap1"]).timing
    report = launch(replace(RAW, faults=["kill:ap1@4"]))
    timing = report.timing
    assert (timing.keeps_up, timing.bottleneck, timing.load) == (False, "ap4-cpu", pytest.approx(whole.load))
    assert [(phase.first_block, phase.aps, phase.keeps_up) for phase in timing.phases] == [
        (0, 4, False),
        (4 + report.blocks.lost, 3, True),
    ]
    assert timing.phases[1].load == pytest.approx(without.load)
    assert timing.links[3].gbit_per_s == pytest.approx(whole.links[3].gbit_per_s)
    assert timing.links[3].blocks == timing.blocks == sum(phase.blocks for phase in timing.phases)
    assert "at a load of 114% in the phase from block 0" in str(report)


def test_the_verdict_under_a_rate_fault_is_the_same_in_a_longer_run():
    settings = replace(SMALL, link_gbit=100, faults=["rate:ap3-ap4@2-5,mbit=20000"])
    needed_gbit = here(settings, faults=[], blocks=2).timing.links[2].gbit_per_s
    for blocks in (6, 60):
        timing = launch(replace(settings, blocks=blocks)).timing
        assert (timing.keeps_up, timing.bottleneck) == (False, "ap3-ap4")
        assert timing.load == pytest.approx(needed_gbit / 20)
        assert [(phase.blocks, phase.keeps_up) for phase in timing.phases] == [
            (2, True),
            (3, False),
            (blocks - 5, True),
        ]


def test_an_overloaded_stripe_meets_no_deadline_however_short_the_run():
    report = here(RAW, blocks=3, deadline_us=50)
    assert report.timing.worst_tail_us < 50
    assert (report.timing.deadline_share, report.timing.deadline_blocks.overloaded) == (0, 3)
    assert "0% of the blocks meet the deadline of 50 µs: 3 late" in str(report)
    assert here(RAW, blocks=3, deadline_us=50, link_gbit=400).timing.deadline_share == 1


@pytest.mark.parametrize("window", [2, 8])
def test_blocks_that_the_window_lost_are_not_late(window):
    faults = ["freeze:ap2@4-16", "drop:ap3-ap4@20-23"]
    report = launch(replace(SMALL, link_gbit=100, deadline_us=50, window=window, faults=faults))
    blocks, (freeze, drop) = report.timing.deadline_blocks, report.faults
    assert (blocks.met, blocks.late, blocks.lost, blocks.lost_in_flight) == (27 - window, 0, 3, window)
    assert report.timing.deadline_share == blocks.met / (blocks.met + 3)
    assert (freeze.during.lost_in_flight, freeze.outage) == (window, False)
    assert (drop.during.lost_in_flight, drop.outage) == (0, True)
    assert "all 4 links" in str(report) and "bypass ap1-ap3" in str(report)
    assert [link.kind for link in report.links] == ["wired"] * 4 + ["bypass"]


@pytest.mark.parametrize("blocks", [4, 12])
def test_a_total_outage_is_no_recovery_and_costs_every_ue(tmp_path, blank_pictures, blocks):
    """The shorter one is over before a block is sent on the new routes."""
    settings = replace(SMALL, precoder="mmse", deadline_us=1e6, link_gbit=100, out=tmp_path)
    report = launch(replace(settings, faults=[f"cut:ap4-cpu@5-{5 + blocks}"]))
    [fault], served = report.faults, 1 - blocks / 30
    assert (fault.outage, fault.recovered_s, fault.time_to_recover_s) == (True, None, None)
    assert (fault.during.lost, fault.during.lost_in_flight, fault.during.downlink_lost) == (blocks, 0, blocks)
    assert (fault.during.se, fault.during.se_with_lost, fault.during.downlink_se_with_lost) == (None, 0, 0)
    for ue in (*report.ues, *report.downlink.ues, report.overall):
        assert ue.se_with_lost == pytest.approx(served * ue.se)
    assert report.timing.deadline_share == pytest.approx(served)
    text = str(report)
    assert f"outage of {blocks} blocks" in text and "recovered" not in text
    assert text.count("with lost as 0") >= 2
    page = str(page_state(read_view(tmp_path))["tables"])
    assert "with lost as 0" in page and f"outage of {blocks} blocks" in page


def test_too_few_aps_for_the_receiver_are_an_outage_too():
    [fault] = here(SMALL, algo="centralized-zf", antennas=1, faults=["cut:ap2-ap3@0-5"], blocks=8).faults
    assert fault.outage and fault.during.lost == 5


def test_each_direction_has_its_se_in_each_phase():
    settings = replace(SMALL, precoder="mmse", blocks=6)
    [fault], without = here(settings, faults=["kill:ap2@0-3"]).faults, here(settings, faults=["kill:ap2"])
    for phase, alone in ((fault.during, without), (fault.after, here(settings))):
        assert phase.downlink_se == pytest.approx(sum(ue.se for ue in alone.downlink.ues) / 3)
    assert "downlink predicted SE before" in str(without) and "nothing lost" in str(without)


def test_a_comparison_counts_lost_blocks_as_0_beside_its_means():
    result = compare(
        ["oslp"], replace(SMALL, blocks=8, faults=["kill:cpu@0-2"], precoder="mr", in_process=True)
    )
    [row] = result.results
    assert row.se_with_lost == pytest.approx(0.75 * row.se_mean)
    assert row.downlink_se_with_lost == pytest.approx(0.75 * row.downlink_se_mean)
    assert str(result).count("with lost") == 2


async def test_during_has_only_the_blocks_that_a_fault_could_hit():
    """The delay keeps the window full of blocks that have passed ap1 and its link."""
    settings = replace(SMALL, blocks=0, detect_s=0.5, faults=["delay:ap4-cpu,ms=40"])
    blocks = []

    async def read_until(status):
        blocks.append(await stripe.block())
        while blocks[-1].status != status:
            blocks.append(await stripe.block())

    async with Stripe(settings) as stripe:
        await read_until("complete")
        await stripe.inject("cut:ap1-ap2")
        await read_until("degraded")
        await stripe.heal("ap1-ap2")
        await read_until("complete")
        await stripe.inject("drop:ap1-ap2")
        await read_until("lost")
        await stripe.heal("ap1-ap2")
        await read_until("complete")
    _, cut, drop = stripe.report.faults
    hit = [*range(cut.during.first_block, cut.after.first_block)]
    hit += range(drop.during.first_block, drop.during.first_block + drop.during.blocks)
    assert hit == [block.number for block in blocks if block.status != "complete"]
    degraded = [block.se.mean() for block in blocks if block.status == "degraded"]
    assert cut.during.se == pytest.approx(sum(degraded) / len(degraded))


async def test_recovery_counts_from_the_failure_whoever_caused_it():
    async with Stripe(replace(SMALL, blocks=0, detect_s=0.5)) as stripe:
        await stripe.inject("freeze:ap1")
        await stripe.event("recovered")
        os.kill(stripe.pids["ap2"], signal.SIGSTOP)
        await stripe.event("recovered")
    injected, outside = stripe.report.faults
    assert injected.struck_s == injected.injected_s and outside.spec is None
    for fault in (injected, outside):
        assert fault.time_to_recover_s == fault.recovered_s - fault.struck_s
        assert fault.detected_s - fault.struck_s > 0.39
    assert outside.struck_s > injected.rerouted_s - 0.11


def test_a_failure_off_the_routes_needs_no_recovery():
    report = launch(replace(SMALL, faults=["cut:ap2-ap3", "kill:ap1@5"]))
    assert [fault.time_to_recover_s for fault in report.faults] == [None, None]
    assert report.blocks.lost == 0 and str(report).count("nothing lost") == 2
