"""An NR uplink through real processes: recordings, every kind of algorithm, and faults."""

import asyncio
import itertools
import json
import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from emulator import Estimator, InputError, RunError, Settings, Stripe, launch
from emulator.harness.account import RunAccount
from emulator.harness.observer import Observer
from emulator.plan.plan import make_plan
from nodes.algorithms.builtin.oslp_alt import OslpAlt
from tests.cases import ROOT, slow
from tests.command import fetch
from tests.nr.chain import CASES, SLOTS, stored

# Three tiles to a slot, of 10, 10 and 4 subcarriers.
SMALL = Settings(nr="prbs=2,tile=10,mcs=4", aps=3, antennas=2, ues=2, blocks=3, seed=1)
EXAMPLES = ROOT / "examples"


async def slots_of(settings):
    """Run a stripe, and return its report and each slot's tiles."""
    async with Stripe(settings) as stripe:
        report = await stripe.wait()
        tiles = [await stripe.block() for _ in range(report.blocks.sent)]
    return report, [tiles[first : first + report.nr.tiles] for first in range(0, len(tiles), report.nr.tiles)]


def sent_bits(settings, slot):
    """The transport blocks of a drawn slot, from a source that no stripe has touched."""
    plan = make_plan(settings)
    return RunAccount(plan, Observer()).radio.block(slot * plan.blocks_a_slot).slot_bits


@pytest.mark.parametrize(
    ("name", "file"), [("four_ues", "four_ues"), *(slow(name, f"{name}.npy") for name in CASES)]
)
async def test_a_recording_decodes_to_its_sent_bits(name, file):
    case = CASES[name]
    report, slots = await slots_of(Settings(iq=SLOTS / file, nr=case["nr"], ues=case["ues"]))
    assert np.array_equal([tiles[-1].transport_blocks for tiles in slots], stored(name)[2])
    assert all(tiles[-1].crc_ok.all() for tiles in slots)
    assert (report.nr.bler, report.check.passed, report.check.blocks) == (0, True, report.blocks.sent)
    assert os.getpid() not in [node.pid for node in report.nodes]


def numbers(report):
    """What a run must give alike in one process and in several."""
    links = [(link.data_symbols, link.side_symbols, link.messages) for link in report.links]
    return report.nr, links, [ue.ber for ue in report.ues]


def assert_counts_follow_the_formulas(report):
    for link in report.links:
        assert link.a_block == pytest.approx((link.table_data_symbols, link.table_side_symbols))
        assert not any(vars(link.irregular).values())


@pytest.mark.parametrize(
    "more",
    [
        {"chunk": 30, "adc_bits": 6, "estimator": f"{EXAMPLES}/my_estimator.py:ShrunkLs"},
        slow({"algo": "centralized", "topology": "tree", "aps": 5, "wire": "bfp9", "side_wire": "bfp9"}),
        slow({"algo": "cg", "params": {"iterations": 2}, "chunk": 60}),
        slow({"algo": "oslp-alt", "clusters": "strongest:2", "power_control": "fractional"}),
    ],
    ids=lambda more: more.get("algo", "estimator"),
)
async def test_processes_give_what_one_process_gives(more):
    settings = replace(SMALL, **more)
    report, _ = await slots_of(settings)
    assert report.check.passed and report.check.blocks == 9
    assert numbers(report) == numbers(launch(replace(settings, in_process=True)))
    assert_counts_follow_the_formulas(report)


@pytest.mark.parametrize(
    "algo",
    ["oslp", "oslp-alt", "nlmmse", "rls", "local-mmse", "centralized", "centralized-zf", "ep", "oos"],
)
def test_each_algorithm_decodes_and_sends_what_its_formula_says(algo):
    params = {"rank": 1} if algo == "oos" else None
    report = launch(replace(SMALL, algo=algo, params=params, blocks=1, power_mw=1000, in_process=True))
    assert (report.nr.bler, report.check.passed) == (0, True)
    assert_counts_follow_the_formulas(report)


def test_a_slot_on_a_link_is_what_a_hand_count_says():
    one_slot = replace(SMALL, blocks=1, in_process=True)
    elements, tiles, L, N, K = 12 * 24, 3, 3, 2, 2
    sequential = launch(one_slot)
    central = launch(replace(one_slot, algo="centralized"))
    assert (sequential.links[-1].data_symbols, sequential.links[-1].side_symbols) == (
        2 * K * elements,
        tiles * K**2,
    )
    assert (central.links[-1].data_symbols, central.links[-1].side_symbols) == (
        2 * L * N * elements,
        tiles * L * (2 * N * K + N**2),
    )
    assert central.fronthaul.saving == pytest.approx(0, abs=1e-12)
    assert [ue.sinr_measured_db for ue in central.ues] == pytest.approx(
        [ue.sinr_measured_db for ue in sequential.ues]
    )


async def test_a_killed_ap_costs_its_antennas_and_no_wrong_block_passes():
    # Two antennas alone cannot part three UEs.
    settings = Settings(nr="prbs=2,mcs=10", aps=2, antennas=2, ues=3, power_mw=1000, blocks=8, seed=1)
    report, slots = await slots_of(replace(settings, faults=["kill:ap1@2-6"]))
    passed = np.array([tiles[-1].crc_ok for tiles in slots])
    assert passed[:2].all() and passed[6:].all() and not passed[2:6].all()
    for slot, tiles in enumerate(slots):
        aps = ("ap2",) if 2 <= slot < 6 else ("ap1", "ap2")
        assert all(tile.contributors == aps for tile in tiles if tile.status != "lost")
        is_right = (tiles[-1].transport_blocks == sent_bits(settings, slot)).all(axis=1)
        assert is_right[passed[slot]].all()
    assert [ue.wrong_blocks for ue in report.nr.ues] == (~passed).sum(axis=0).tolist()
    assert report.check.passed and report.blocks.degraded >= 2 * report.nr.tiles

    _, never_there = await slots_of(replace(settings, faults=["kill:ap1@0"], blocks=6))
    assert np.array_equal(slots[5][-1].s_hat, never_there[5][-1].s_hat)


def metrics_of(url):
    families = text_string_to_metric_families(fetch(f"{url}metrics"))
    return {(row.name, row.labels.get("ue")): row.value for family in families for row in family.samples}


@pytest.mark.slow
async def test_an_ap_that_dies_within_a_slot_lets_no_wrong_block_pass_and_the_page_shows_the_rate():
    harness, calls = os.getpid(), itertools.count()

    class Mortal(OslpAlt):
        def update(self, H_hat, Sigma, side):
            if self.ap == 1 and os.getpid() != harness and next(calls) == 7:
                os.kill(os.getpid(), signal.SIGKILL)
            return super().update(H_hat, Sigma, side)

    settings = replace(SMALL, algo=Mortal, blocks=0, pace=50, dashboard_port=0, power_mw=1000)
    async with Stripe(settings) as stripe:
        tiles = [await stripe.block()]
        while tiles[-1].status != "degraded" or tiles[-1].crc_ok is None:
            tiles.append(await stripe.block())
        with pytest.raises(InputError, match=r"too late: \d+ slots"):
            await stripe.inject("kill:ap1@1")
        state = json.loads(await asyncio.to_thread(fetch, f"{stripe.dashboard_url}state"))
        metrics = await asyncio.to_thread(metrics_of, stripe.dashboard_url)
    nr = stripe.report.nr
    assert tiles[-1].contributors == ("ap1", "ap3") and tiles[-1].crc_ok.all()
    for slot, tile in enumerate(tiles[2::3]):
        assert (tile.transport_blocks == sent_bits(SMALL, slot))[tile.crc_ok].all()
        assert tile.status != "lost" or not tile.crc_ok.any()
    assert 0 < nr.lost_slots <= nr.ues[0].wrong_blocks < nr.slots
    assert {"bler", "rate"} <= {tile["id"] for tile in state["tiles"]}
    assert {"bler", "rate-over-time"} <= state["charts"].keys()
    sent, wrong = (metrics[f"stripe_ue_{name}transport_blocks_total", "ue1"] for name in ("", "wrong_"))
    assert metrics["stripe_ue_block_error_ratio", "ue1"] == pytest.approx(wrong / sent)
    for recent in ("", "recent_"):
        right = 1 - metrics[f"stripe_ue_{recent}block_error_ratio", "ue1"]
        rate = metrics[f"stripe_ue_{recent}decoded_bits_per_second", "ue1"]
        assert rate == pytest.approx(right * nr.transport_block_bits / 0.5e-3)


@pytest.mark.slow
async def test_a_lost_tile_is_an_erasure_that_the_code_repairs():
    settings = replace(SMALL, nr="prbs=12,mcs=4", power_mw=1000, blocks=4, faults=["drop:ap1-ap2,p=0.15"])
    report, slots = await slots_of(settings)
    assert report.blocks.lost and report.nr.lost_slots == 0
    for slot, tiles in enumerate(slots):
        assert np.array_equal(tiles[-1].transport_blocks, sent_bits(settings, slot))


@pytest.mark.slow
async def test_a_move_holds_from_its_slot_on():
    async with Stripe(replace(SMALL, blocks=0, pace=20, power_control="fractional")) as stripe:
        first = await stripe.move("ue1", (20, 5))
        while (await stripe.block()).number < 3 * first + 2:
            pass
    report = stripe.report
    assert report.moves[0].first_block == 3 * first and report.check.passed


@pytest.mark.slow
def test_an_estimator_that_does_not_return_meets_the_deadline(tmp_path):
    release = tmp_path / "release"

    class Stuck(Estimator):
        def estimate(self, Y, X):
            import time

            while not release.exists():
                time.sleep(0.05)
            return np.zeros((len(Y), len(X))), np.eye(len(Y))

    try:
        with pytest.raises(RunError, match="estimates of slot 0 took more than 5 s"):
            launch(replace(SMALL, estimator=Stuck, timeout_s=5))
    finally:
        release.touch()
