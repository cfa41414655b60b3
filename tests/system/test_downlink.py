"""The downlink, over real processes wherever more than a number is at stake."""

import csv
import json

import numpy as np
import pytest

from emulator import Precoder, RunError, Settings, Stripe, audit, compare, launch, sweep
from emulator.report.files.reading import read_view
from emulator.report.page.content import page_state
from emulator.report.page.metrics import exposition
from nodes.algorithms.catalogue import PRECODERS
from tests.cases import ROOT, fading, slow
from tests.command import command, report_in_process, sabotage

FILES = ROOT / "tests" / "downlink"
EXPECTED = json.loads((FILES / "expected_se.json").read_text())
EXAMPLE = f"{ROOT / 'examples' / 'my_precoder.py'}:Greedy"
SMALL = {"aps": 4, "ues": 3, "antennas": 2, "tau_c": 43}


@pytest.mark.parametrize(
    ("file", "precoders", "in_process"),
    [("L6_N2_K5.npz", "all", True), ("L24_N4_K10.npz", "tmmse", True), slow("L6_N2_K5.npz", "all", False)],
)
def test_the_reference_files_give_their_se(file, precoders, in_process):
    settings = Settings(channels=FILES / file, blocks=5, in_process=in_process)
    reports = compare(settings=settings, precoders=precoders)
    assert [report.config.precoder for report in reports] == (
        list(PRECODERS) if precoders == "all" else [precoders]
    )
    for report in reports:
        config, downlink = report.config, report.downlink
        assert [ue.se for ue in downlink.ues] == pytest.approx(EXPECTED[file][config.precoder], abs=1e-8)
        assert (downlink.check.passed, downlink.check.blocks) == (True, 5)
        gathers, K, L = config.precoder == "mmse", config.ues, config.aps
        assert [(link.data_symbols, link.side_symbols) for link in downlink.links] == [
            *[(0, 5 * K * K)] * L * gathers,
            *[(5 * 2 * K * 100, 0)] * L,
        ]
        assert downlink.latency.counted_slots == downlink.latency.model_slots == 100 + L - 1 + L * gathers
        assert all(
            link.a_block == (link.table_data_symbols, link.table_side_symbols) for link in report.links
        )
    assert "tmmse" in str(reports).rpartition("precoder")[2]


@pytest.mark.slow
async def test_the_ues_measure_what_is_predicted_and_more_closely_with_more_blocks():
    sums, heard = [], []
    async with Stripe(
        Settings(**SMALL | {"aps": 6}, precoder="tmmse", blocks=600, modulation="qpsk")
    ) as stripe:
        report = await stripe.wait()
        for _ in range(600):
            downlink = (await stripe.block()).downlink
            heard.append((downlink.s, downlink.y))
            sums.append((abs(downlink.x) ** 2).sum(axis=1).mean(axis=-1))

    def direct(blocks):
        s, y = (np.hstack(each) for each in zip(*blocks, strict=True))
        gain = np.vecdot(s, y) / np.vecdot(s, s)
        return 20 / 43 * np.log2(1 + abs(gain) ** 2 / (abs(y - gain[:, None] * s) ** 2).mean(axis=1))

    predicted = np.array([ue.se for ue in report.downlink.ues])
    assert [ue.se_measured for ue in report.downlink.ues] == pytest.approx(direct(heard), rel=1e-9)
    assert direct(heard) == pytest.approx(predicted, rel=0.05)
    short = np.mean([abs(direct(heard[at : at + 15]) - predicted) for at in range(0, 600, 15)])
    assert abs(direct(heard) - predicted).mean() < short / 2
    assert [ap.power_mw for ap in report.downlink.aps] == pytest.approx(1000 * np.mean(sums, axis=0))
    assert all(ap.power_mw == pytest.approx(ap.predicted_power_mw, rel=0.15) for ap in report.downlink.aps)
    assert all(ue.bits == 24_000 and ue.ber < 0.05 for ue in report.downlink.ues)
    assert (report.downlink.long_term.computed, report.downlink.long_term.symbols) == (1, 6 * 9)


def test_the_uplink_keeps_its_channels_and_has_what_remains_of_the_block():
    alone, both = (
        report_in_process(**SMALL, blocks=3, **more) for more in ({}, {"precoder": "mr", "tau_d": 30})
    )
    assert [ue.se for ue in both.ues] == pytest.approx([ue.se * 10 / 40 for ue in alone.ues], rel=1e-12)
    assert (alone.downlink, len(alone.links), both.links[0].a_block) == (None, 4, (60, 9))


def test_the_stripe_goes_on_transmitting_and_says_who_radiated(tmp_path):
    faults = ["kill:ap2@8-24", "drop:ap4-ap3@28-32"]
    settings = Settings(**SMALL, precoder="tmmse", blocks=36, faults=faults, window=4, chunk=7)
    report = launch(Settings(**vars(settings) | {"out": tmp_path, "save_signals": True}))
    downlink, signals = report.downlink, np.load(tmp_path / "signals.npz")
    assert (downlink.check.passed, downlink.long_term.computed, audit(tmp_path)) == (True, 3, [])
    rows = list(csv.DictReader((tmp_path / "blocks.csv").read_text().splitlines()))
    told = [(row["silent"], row["stale"]) for row in rows]
    assert told[:8] == [("", "0")] * 8 and told[12:24] == [("ap2", "0")] * 12
    assert told[24:] == [("", "0")] * 4 + [("ap1 ap2 ap3", "1")] * 4 + [("", "0")] * 4
    assert (downlink.spans[-2].first_block, downlink.spans[-2].blocks, downlink.spans[-2].stale) == (
        28,
        4,
        True,
    )
    assert (signals["downlink_x"].any(axis=(2, 3)) == signals["radiated"]).all()
    assert signals["downlink_x"][12:24].shape == (12, 4, 2, 20) and report.blocks.complete == 20
    view = read_view(tmp_path)
    assert all(page_state(view)["charts"][name]["data"] for name in ("downlink", "powers"))
    assert 'stripe_node_radiated_watts{node="ap4"}' in exposition(view).decode()


@pytest.mark.parametrize(
    "settings",
    [
        {"precoder": "tmmse", "topology": "tree", "aps": 8, "algo": "cg", "params": {"iterations": 2}},
        {"precoder": "mmse", "wire": "bfp6", "side_wire": "bfp8", "algo": "centralized", "chunk": 6},
        {"precoder": EXAMPLE, "params": {"share": 0.4}, "csi": "perfect", "ap_power_mw": 1},
        {
            "precoder": "local-tmmse",
            "aps": None,
            "channels": np.array([fading(n, 3, 4, 2, 3) for n in range(2)]),
            "axes": "drop,block,ap,antenna,ue",
        },
    ],
    ids=["tree", "bits", "own", "drops"],
)
def test_it_works_with_the_rest(settings):
    report = launch(Settings(**SMALL | settings, blocks=6))
    downlink = report.downlink
    assert (report.check.passed, downlink.check.passed, downlink.blocks.complete) == (True, True, 6)
    assert downlink.latency.counted_slots == downlink.latency.model_slots
    if "wire" in settings:
        assert downlink.links[-1].bytes < downlink.links[-1].data_symbols * 4
    if "ap_power_mw" in settings:
        assert max(ap.predicted_power_mw for ap in downlink.aps) == pytest.approx(1)
        assert downlink.params == {"share": 0.4}
    assert downlink.long_term.computed == 1 + ("axes" in settings)


def test_a_sweep_gives_a_launch_s_prediction_for_a_class_from_a_cell():
    class Whitened(Precoder):
        def long_term(self, H_hat, Sigma, next_hop):
            return [{"weight": 1 + at} for at in range(len(next_hop))]

        def precode(self, H_hat, Sigma, known):
            return known["weight"] * np.linalg.solve(Sigma, H_hat), None

    report = launch(Settings(**SMALL, precoder=Whitened, blocks=2))
    over = {"precoder": [Whitened, "local-mmse"], "algo": ["local-mmse"]}
    result = sweep(Settings(**SMALL), over, drops=1, realizations=1000, workers=1)
    assert [(row.algo, row.precoder, row.tau_d) for row in result.results] == [
        ("local-mmse", None, 20),
        ("Whitened", "Whitened", 20),
        ("local-mmse", "local-mmse", 20),
    ]
    assert result.results[1].se_mean == pytest.approx(
        np.mean([ue.se for ue in report.downlink.ues]), rel=1e-12
    )


@pytest.mark.slow
def test_long_term_work_that_never_ends_meets_its_deadline():
    class Waiting(Precoder):
        def precode(self, H_hat, Sigma, known):
            import threading

            threading.Event().wait(30)

    with pytest.raises(RunError, match="long-term quantities of Waiting took more than 3 s"):
        launch(Settings(**SMALL, precoder=Waiting, timeout_s=3))


@pytest.mark.slow
async def test_the_check_finds_an_ap_that_radiates_something_else(tmp_path):
    code = """
from nodes.datapath.downlink import Precoding
plain = Precoding.prepare
def prepare(self):
    plain(self)
    self.T = self.T * (1 + 1e-6 * (self.view.ap == 1))
Precoding.prepare = prepare
"""
    flags = "--aps 3 --ues 3 --tau-c 23 --blocks 2 --precoder tmmse"
    outcome = await command("launch", *flags.split(), env=sabotage(tmp_path, code))
    assert (outcome.status, "the downlink's check failed" in outcome.err) == (1, True)


def test_a_comparison_says_whose_powers_and_bounds_its_downlink_has():
    settings = Settings(
        **SMALL | {"ues": 1},
        modulation="qpsk",
        power_control="max-min",
        blocks=3,
        probe=False,
        noise_dbm=-120,
        in_process=True,
    )
    result = compare(["oslp", "smr"], settings, precoders=["mr"])
    downlink = str(result).partition("\nprecoder")[2]
    assert result.results[0].downlink_ber == 0 and "0.0e+00" not in downlink and " <" in downlink
    assert "the max-min powers of oslp" in downlink
