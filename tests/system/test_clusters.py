"""Clusters in whole runs: the book's values, the score over all UEs, and a receiver's long-term step."""

import json
from dataclasses import replace

import numpy as np
import pytest

from emulator import Estimator, InputError, Receiver, RunError, Settings, Stripe, audit, launch, load, sweep
from emulator.inputs.validation import validated
from emulator.plan.algorithms import find_algorithm
from emulator.report.figures.registry import all_charts
from emulator.studies.monte_carlo.drop_work import run_drops
from emulator.studies.monte_carlo.points import make_points
from tests.cases import ROOT, slow
from tests.command import report_of

FILES = ROOT / "tests" / "clusters"
EXPECTED = json.loads((FILES / "expected_se.json").read_text())

WORLD = Settings(aps=6, antennas=2, ues=5, tau_p=2, tau_c=42, power_mw=500, clusters="strongest:2")
SMALL = replace(WORLD, blocks=3, in_process=True, probe=False)


def se_of(ues):
    return np.array([ue.se for ue in ues])


def swept(settings, algo, realisations, shortcuts=True):
    """The SE and the MSE over the power [2, K] that a sweep gives for its first drop, without its workers."""
    [point] = make_points([validated(settings)], [find_algorithm(algo)], 1, realisations, shortcuts)
    return np.array(run_drops(point.batch([0]))[0][0][:2])


def without_ue2(gains, pilots):
    """Each UE has its three strongest APs, but the second has none, and the third AP serves nobody."""
    serves = gains >= np.sort(gains, axis=0)[-3]
    serves[:, 1] = serves[2] = False
    return serves


@pytest.mark.slow
@pytest.mark.parametrize("algo", EXPECTED["L24_N2_K10.mat"])
async def test_real_processes_give_the_reference_se(algo):
    report = await report_of(channels=FILES / "L24_N2_K10.mat", clusters="file", algo=algo, probe=False)
    assert report.check.passed and len({node.pid for node in report.nodes}) == 25
    assert se_of(report.ues) == pytest.approx(EXPECTED["L24_N2_K10.mat"][algo], rel=0, abs=1e-8)


@pytest.mark.parametrize("algo", ["oslp", "centralized", *EXPECTED["L24_N2_K10.mat"]])
def test_a_sweep_gives_the_reference_se(algo):
    expected = EXPECTED["L24_N2_K10.mat"].get(algo, EXPECTED["L24_N2_K10.mat"]["oslp-alt"])
    se, _ = swept(Settings(channels=FILES / "L24_N2_K10.mat", clusters="dcc"), algo, None)
    assert se == pytest.approx(expected, rel=0, abs=1e-8)


@pytest.mark.parametrize(
    "key", [key if "predicted" in key else slow(key) for key in EXPECTED["L24_N2_K10_statistics.mat"]]
)
def test_the_statistics_give_the_books_se(key):
    algo, method = key.split()
    settings = Settings(channels=FILES / "L24_N2_K10_statistics.mat", clusters="dcc", se=method)
    se, _ = swept(settings, algo, 4000 if method == "predicted" else 1000)
    assert se == pytest.approx(EXPECTED["L24_N2_K10_statistics.mat"][key], rel=0.05, abs=0.05)


@pytest.mark.parametrize("clusters", ["all", "window:5"])
def test_with_every_ue_in_every_cluster_p_mmse_is_centralised_lmmse(clusters, tmp_path, blank_pictures):
    s_hat = []
    for algo, rule in (("p-mmse", clusters), ("centralized", "all")):
        launch(replace(SMALL, algo=algo, clusters=rule, out=tmp_path / algo, save_signals=True))
        s_hat.append(np.load(tmp_path / algo / "signals.npz")["s_hat"])
    assert np.linalg.norm(s_hat[0] - s_hat[1]) < 1e-9 * np.linalg.norm(s_hat[1])


@pytest.mark.parametrize("algo", ["oslp", "rls", "smr", "centralized-mr"])
def test_a_closed_form_gives_what_the_receivers_own_code_does(algo):
    settings = replace(WORLD, clusters=without_ue2, rician_db=3)
    assert swept(settings, algo, 8) == pytest.approx(swept(settings, algo, 8, shortcuts=False), rel=1e-9)


@pytest.mark.parametrize("algo", ["oslp", "p-mmse"])
def test_the_figures_after_an_ap_are_those_of_a_stripe_that_ends_there(algo):
    settings = replace(SMALL, algo=algo, topology="two-stripes")
    whole = launch(settings)
    shorter = launch(replace(settings, faults=[f"kill:ap{ap}" for ap in range(3, 7)]))
    [after_ap2] = [stage for stage in whole.stages if stage.ap == "ap2"]
    assert after_ap2.se == pytest.approx(se_of(shorter.ues), abs=1e-9)


def test_the_prediction_counts_an_unserved_ue_that_shares_the_pilot():
    """All APs hear both UEs alike. The one that is not served adds up over the APs, as noise would not."""
    places = {"ue_positions": [[60, 60], [60, 61]], "aps": 12, "ues": 2, "antennas": 4, "tau_p": 1}
    first_alone = lambda gains, pilots: np.tile([True, False], (12, 1))  # noqa: E731
    report = launch(replace(SMALL, **places, clusters=first_alone, tau_c=400, blocks=40))
    ue = report.ues[0]
    assert ue.se < 1.3 and ue.mse == pytest.approx(ue.mse_measured, rel=0.1)
    assert ue.sinr_db == pytest.approx(ue.sinr_measured_db, abs=1)


def test_the_downlinks_prediction_counts_the_ues_that_an_ap_does_not_serve():
    ues = launch(replace(SMALL, precoder="mmse", tau_c=82, blocks=150, check=False)).downlink.ues
    assert se_of(ues) == pytest.approx([ue.se_measured for ue in ues], rel=0.15, abs=0.08)


@pytest.mark.parametrize(
    "changes",
    [
        {"algo": "oslp", "precoder": "tmmse"},
        {"algo": "centralized-zf", "se": "measured", "power_mw": 0.05},
        {"algo": "p-mmse", "se": "uatf"},
        {"algo": "lp-mmse", "topology": "tree", "aps": 9},
        {"algo": "ep"},
        {"algo": f"{ROOT}/examples/my_receiver.py:MyReceiver"},
        {"precoder": "mr", "clusters": lambda gains, pilots: gains < 0},
    ],
    ids=" ".join,
)
def test_a_ue_that_no_ap_serves_gets_an_se_of_0(changes):
    report = launch(replace(replace(SMALL, clusters=without_ue2, modulation="qpsk"), **changes))
    ue = report.ues[1]
    assert (ue.se, ue.gmi, ue.sinr_measured_db) == (0, 0, None) and 0.3 < ue.ber < 0.7
    assert ue.mse in (None, pytest.approx(ue.power_mw / 1000))
    assert report.check.passed and "NaN" not in report.to_json()
    assert report.clusters.aps[1] == () and "an SE of 0 counts in the means" in str(report)
    if report.downlink:
        assert report.downlink.check.passed and report.downlink.ues[1].se == 0


def test_max_min_evens_out_the_ues_that_are_served():
    settings = replace(WORLD, clusters=without_ue2, power_control="max-min", tau_p=5)
    se, _ = swept(settings, "oslp", 2000)
    assert se[1] == 0 and np.delete(se, 1) == pytest.approx(np.delete(se, 1).mean(), rel=0.1)


@pytest.mark.parametrize("algo", ["p-mmse", "lp-mmse"])
@pytest.mark.parametrize(
    "changes",
    [
        {"topology": "ring", "faults": ["cut:ap3-ap4@0-2"]},
        {"wire": "bfp10", "csi": "perfect"},
        {"estimator": "ls", "adc_bits": 4},
    ],
    ids=str,
)
def test_saved_signals_pass_the_audit(algo, changes, tmp_path, blank_pictures, few_means):
    report = launch(replace(SMALL, algo=algo, out=tmp_path, save_signals=True, link_gbit=400, **changes))
    assert report.check.passed and not audit(tmp_path) and load(tmp_path).clusters == report.clusters
    assert not [warning for warning in report.warnings if "could not be counted" in warning]


@pytest.fixture
def few_means(monkeypatch):
    """Long-term means over 100 realisations, which is quicker."""
    monkeypatch.setattr("emulator.plan.capacity._LONG_TERM_BYTES", 0)


def test_the_audit_notices_other_weights(tmp_path, blank_pictures, few_means):
    launch(replace(SMALL, algo="lp-mmse", out=tmp_path, save_signals=True))
    saved = dict(np.load(tmp_path / "signals.npz"))
    np.savez(tmp_path / "signals.npz", **saved | {"known/0/0/a": 2 * saved["known/0/0/a"]})
    assert "block 0 is off" in audit(tmp_path)[0]


def test_p_mmse_refuses_an_estimator_that_gives_only_sigma():
    class Own(Estimator):
        def estimate(self, Y, X):
            return Y @ X.conj().T, np.eye(len(Y))

    with pytest.raises(InputError, match="needs the error covariance of each UE"):
        launch(replace(SMALL, algo="p-mmse", estimator=Own))
    with pytest.raises(InputError, match="needs the error covariance of each UE"):
        sweep(replace(WORLD, algo="p-mmse", estimator=Own))


class Averaged(Receiver):
    """Maximum ratio combining, divided by the mean gain of the APs that are up."""

    def long_term(self, H_hat, Sigma, next_hop):
        assert self.H.shape == H_hat.shape and self.serves.shape == (len(next_hop), len(self.p))
        gain = (H_hat.conj() * self.H).sum(axis=(1, 2)).mean(axis=0).real
        return [{"scale": 1 / np.maximum(gain, 1e-9), "ap": ap} for ap in self.ap]

    def update(self, H_hat, Sigma, side):
        assert self.known["ap"] == self.ap
        return None, self.known["scale"][:, None] * H_hat.conj().T, side


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["lp-mmse", Averaged])
async def test_the_long_term_shares_are_renewed_when_an_ap_dies_and_when_a_ue_moves(algo, few_means):
    settings = replace(WORLD, algo=algo, precoder="local-tmmse", blocks=12, window=1, probe=False)
    async with Stripe(replace(settings, faults=["kill:ap2@2"], pace=20)) as stripe:
        await stripe.move("ue1", (0, 0), block=10)
        while (block := await stripe.block()).number < 9:
            pass
        report = await stripe.wait()
    assert report.check.passed and report.downlink.check.passed and report.long_term.computed == 3
    assert "ap1" in report.clusters.aps[0]
    from_the_start = launch(replace(settings, faults=["kill:ap2"], in_process=True, blocks=10))
    until_then = launch(replace(settings, faults=["kill:ap2"], in_process=True, blocks=9))
    assert block.se == pytest.approx(10 * se_of(from_the_start.ues) - 9 * se_of(until_then.ues), abs=1e-9)


@pytest.mark.parametrize("algo", ["lp-mmse", Averaged])
def test_a_sweep_has_the_long_term_shares_of_a_launch(algo, few_means):
    report = launch(replace(SMALL, algo=algo, se="measured"))
    assert swept(replace(WORLD, se="measured"), algo, 3)[0] == pytest.approx(se_of(report.ues), abs=1e-12)


def test_lp_mmse_tells_each_ap_one_weight_for_each_of_its_ues(few_means):
    report = launch(replace(SMALL, algo="lp-mmse"))
    assert report.long_term.symbols == 2 * sum(map(len, report.clusters.aps))
    assert not any(link.side_symbols for link in report.links)


def test_weights_from_a_few_realisations_are_warned_of():
    report = launch(Settings(channels=FILES / "L24_N2_K10.mat", algo="lp-mmse", in_process=True, probe=False))
    assert "fitted to the same 6 channel realisations" in report.warnings[0]


def test_a_bad_long_term_result_names_the_method(few_means):
    class Short(Averaged):
        def long_term(self, H_hat, Sigma, next_hop):
            return [{}]

    with pytest.raises(RunError, match=r"Short\.long_term: .*one dict for each of 6 APs"):
        launch(replace(SMALL, algo=Short))


def test_a_class_keeps_its_own_attributes_of_these_names():
    class Older(Receiver):
        long_term: bool = False
        known = 2.0

        def update(self, H_hat, Sigma, side):
            return None, self.known * H_hat.conj().T, side

    report = launch(replace(SMALL, algo=Older, params={"long_term": True}))
    assert report.check.passed and report.long_term is None


@pytest.mark.slow
def test_a_sweep_runs_over_rules_and_functions_and_draws_the_load(tmp_path, blank_pictures):
    rules = [
        "all",
        "window:2",
        lambda gains, pilots: gains > 0,
        lambda gains, pilots: gains == gains.max(axis=0),
    ]
    result = sweep(replace(WORLD, algo="oslp-window", out=tmp_path), {"clusters": rules}, 3, 4, workers=1)
    rows = {row.clusters: row for row in result.results}
    assert list(rows) == ["all", "window:2", "lambda", "lambda (2)"]
    assert rows["lambda"].se_mean == pytest.approx(rows["all"].se_mean)
    assert rows["all"].se_mean > rows["window:2"].se_mean > rows["lambda (2)"].se_mean
    # The data on the last link does not shrink, but the side information does.
    assert rows["all"].symbols == 2 * 5 * 40 + 25 > rows["window:2"].symbols >= 2 * 5 * 40
    points = [series for series in all_charts("sweep", result)["load"].series if series.kind == "points"]
    assert [(series.x[0], series.y[0]) for series in points] == [
        (r.symbols, r.se_median) for r in rows.values()
    ]
    assert (tmp_path / "load-p5.png").exists() and load(tmp_path).results == result.results
