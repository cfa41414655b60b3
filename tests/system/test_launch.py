"""The paper's claims. Real processes count what crosses the links, and most numbers are found in process."""

import numpy as np
import pytest

from emulator import Settings, Stripe, audit, launch
from emulator.scenario.topology import shipped
from tests.cases import LINEAR, slow
from tests.command import SMALL, command, report_in_process, report_of, sabotage


async def test_the_default_stripe():
    outcome = await command("launch", "--aps", "24", "--algo", "oslp", "--blocks", "5", "--json")
    report = outcome.report
    assert (outcome.status, outcome.err) == (0, "")
    assert len({node["pid"] for node in report["nodes"]}) == 25
    assert len(report["links"]) == 24
    for link in report["links"]:
        assert (link["blocks"], link["data_symbols"], link["side_symbols"]) == (5, 5 * 39_800, 5 * 100)
        assert 1 < link["bytes"] / (8 * 5 * 39_900) < 1.01
    assert report["fronthaul"]["gbit_per_s"] == pytest.approx(39_900 * 64 / 20e-6 / 1e9, rel=0.01)
    assert (report["latency"]["counted_slots"], report["latency"]["model_slots"]) == (2013, 2013)
    assert report["blocks"] == {"sent": 5, "complete": 5, "degraded": 0, "lost": 0}
    assert report["check"]["passed"] and report["check"]["max_error"] < 1e-9


async def test_centralised_processing_ends_at_384000_symbols():
    report = await report_of(algo="centralized", blocks=1, probe=False)
    assert [link.data_symbols for link in report.links] == list(range(16_000, 384_001, 16_000))


@pytest.mark.slow
def test_the_measured_saving_at_60_aps_and_20_ues():
    report = report_in_process(aps=60, ues=20, blocks=1, probe=False)
    assert f"{report.fronthaul.saving:.1%}" == "91.7%"


@pytest.mark.parametrize("algo", ["oslp", "oslp-alt"])
@pytest.mark.parametrize(
    "case",
    [
        {"aps": 1},
        {"antennas": 1},
        {"ues": 1},
        {"ues": 7, "tau_p": 3},
        {"aps": 2, "antennas": 2, "ues": 9},
        {"ues": 4, "power_mw": [0.01, 2, 50, 1000]},
        {"aps": 12, "noise_dbm": -170},
        {"noise_dbm": 20},
    ],
    ids=str,
)
def test_theorem_1_by_the_paper_s_own_formula(tmp_path, algo, case):
    settings = {
        "aps": 5,
        "tau_c": 40,
        "blocks": 3,
        "algo": algo,
        "out": tmp_path,
        "save_signals": True,
    } | case
    report = report_in_process(**settings)
    assert report.check.max_error < 1e-9
    with np.load(tmp_path / "signals.npz") as saved:
        H_hat, Sigma, p, y, s_hat = (saved[key] for key in ("H_hat", "Sigma", "p", "y", "s_hat"))
    weighted = np.linalg.solve(Sigma, H_hat).conj().mT
    expected = np.linalg.solve(np.diag(1 / p) + (weighted @ H_hat).sum(axis=1), (weighted @ y).sum(axis=1))
    assert np.abs(s_hat - expected).max() < 1e-9 * np.abs(expected).max()


async def test_a_wrong_ap_fails_the_check(tmp_path):
    wrong = """
from nodes.datapath.sequential import SequentialAp
right = SequentialAp._compute
def compute(self, task, inputs, y):
    return right(self, task, inputs, y * (1.0001 if self._config.ap == 2 else 1))
SequentialAp._compute = compute
"""
    outcome = await command("launch", *SMALL, "--json", env=sabotage(tmp_path, wrong))
    assert (outcome.status, outcome.report["check"]["passed"]) == (1, False)
    assert "the check failed" in outcome.err


@pytest.mark.parametrize(
    "algo", [algo if algo in ("oslp", "nlmmse", "centralized") else slow(algo) for algo in LINEAR]
)
def test_counted_symbols_and_measured_mse(algo):
    """L=4, N=2, K=5 and τp=3, so that pilots are shared; the chunk does not divide τu=27."""
    blocks = 400
    report = report_in_process(
        algo=algo, aps=4, antennas=2, ues=5, tau_p=3, tau_c=30, chunk=20, blocks=blocks, sgd_step=1e-5, seed=3
    )
    side = {"oslp": 25, "oslp-alt": 25, "oslp-window": 25, "rls": 25, "nlmmse": 55, "smr": 5}.get(algo, 0)
    for after, link in enumerate(report.links, 1):
        data = 2 * 30 * 2 * after if algo.startswith(("centralized", "p-mmse")) else 2 * 5 * 27
        assert (link.data_symbols, link.side_symbols, link.messages) == (
            blocks * data,
            blocks * side,
            blocks * 2,
        )
        assert (link.table_data_symbols, link.table_side_symbols) == (data, side)
    assert report.check.passed
    assert report.latency.counted_slots == 27 + 4 - 1
    np.testing.assert_allclose(
        [ue.mse_measured for ue in report.ues], [ue.mse for ue in report.ues], rtol=0.15
    )
    assert report.stages[-1].se == pytest.approx([ue.se for ue in report.ues])


@pytest.mark.slow
def test_over_many_blocks_the_measured_mse_is_the_predicted_one():
    report = report_in_process(aps=6, tau_c=100, blocks=1000, check=False, probe=False)
    np.testing.assert_allclose(
        [ue.mse_measured for ue in report.ues], [ue.mse for ue in report.ues], rtol=0.04
    )


@pytest.mark.parametrize(("algo", "in_process"), [("oslp", True), ("oslp-alt", True), slow("oslp", False)])
@pytest.mark.parametrize("topology", shipped())
def test_every_shipped_topology(topology, algo, in_process):
    report = launch(Settings(topology=topology, algo=algo, tau_c=40, blocks=2, in_process=in_process))
    depths = {"two-stripes": 12, "tree": 12, "star": 1, "stadium": 18, "station": 12, "corridor": 100}
    depth = depths.get(topology, 24)
    assert (report.check.reference, report.check.passed, report.blocks.complete) == (
        "centralised LMMSE",
        True,
        2,
    )
    assert report.latency.counted_slots == 40 - report.config.tau_p + depth - 1


@pytest.mark.parametrize("algo", ["rls", "smr", "local-mmse", "centralized", "centralized-zf"])
async def test_other_receivers_merge_at_junctions(tmp_path, algo):
    report = await report_of(
        topology="tree", aps=7, algo=algo, tau_c=30, chunk=7, blocks=2, out=tmp_path, save_signals=True
    )
    assert report.blocks.complete == 2
    assert audit(tmp_path) == []


def test_store_and_forward_disagrees_with_the_model():
    report = report_in_process(aps=5, tau_c=50, blocks=1, store_and_forward=True)
    assert (report.latency.counted_slots, report.latency.model_slots) == (40 * 5, 44)


@pytest.mark.parametrize(("stored", "slots"), [(False, 12), (True, 30)])
async def test_a_paced_probe_takes_at_least_its_slots(stored, slots):
    report = await report_of(aps=3, tau_c=20, blocks=1, slot_ms=5, store_and_forward=stored)
    assert report.latency.wall_slots >= slots


async def test_a_host_that_cannot_keep_up_is_reported():
    report = await report_of(aps=3, tau_c=20, blocks=1, slot_ms=1e-4)
    assert "cannot keep up" in report.warnings[0]


async def test_the_seed_alone_fixes_the_numbers():
    async def second_block(**settings):
        async with Stripe(Settings(aps=3, tau_c=30, blocks=2, **settings)) as stripe:
            return [await stripe.block() for _ in range(2)][-1]

    plain = await second_block()
    for settings in (
        {"chunk": 1, "window": 1},
        {"probe": False, "algo": "centralized"},
        {"order": "reverse"},
    ):
        other = await second_block(**settings)
        np.testing.assert_array_equal(other.s, plain.s)
        np.testing.assert_allclose(other.s_hat, plain.s_hat, atol=1e-10)
    assert not np.allclose((await second_block(seed=1)).s, plain.s)


async def test_a_diverging_sgd_says_so_with_a_step_that_works():
    outcome = await command("launch", *SMALL, "--algo", "sgd")
    assert (outcome.status, "sgd diverges" in outcome.err) == (0, True)
    mended = await command("launch", *SMALL, "--algo", "sgd", *outcome.err.split()[-2:])
    assert (mended.status, mended.err) == (0, "")
    overflowing = await command("launch", *SMALL, "--algo", "sgd", "--sgd-step", "1e80")
    assert (overflowing.status, "overflowed; sgd diverges" in overflowing.err) == (1, True)
