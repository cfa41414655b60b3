"""A sweep that draws failures: its outage against closed forms, and its SE against launches."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from emulator import InputError, Settings, launch, load, sweep
from emulator.measure import statistics
from emulator.report.availability import share_text
from emulator.scenario.scenario import build_scenario
from emulator.studies.monte_carlo.failures import Failures
from tests.command import command

SMALL = Settings(topology="ring", aps=5, ues=3, antennas=2, tau_c=40)
TINY = Settings(aps=3, ues=1, antennas=1, tau_c=10, algo="oslp")


def closed_form(topology, aps, a, c, bypass):
    """Return the probability that no AP reaches the CPU, if APs fail with `a` and cables with `c`."""
    if not bypass:
        return (1 - (1 - a) * (1 - c)) ** (2 if topology == "ring" else 1)
    # From one end, the first cut comes behind so many APs, all of which are dead.
    blocked = [((1 - c) * a) ** dead * c for dead in range(aps + 1)]
    if topology == "paper":
        return sum(blocked[:aps]) + ((1 - c) * a) ** aps
    two_cuts = sum(blocked[i] * blocked[j] for i in range(aps) for j in range(aps - i))
    return two_cuts + a**aps * (1 - c) ** aps * (1 - c + (aps + 1) * c)


def faults_of(failed):
    return [f"{'cut' if '-' in part else 'kill'}:{part}" for part in failed.split()]


def seed_with(settings, failures, pattern):
    """Return the first seed whose first drop has just these failures."""
    scenario = build_scenario(settings)
    return next(seed for seed in range(10**5) if failures.drawn(replace(scenario, seed=seed), 0) == pattern)


@pytest.mark.parametrize("bypass", [True, False])
@pytest.mark.parametrize("topology", ["paper", "ring"])
def test_the_drawn_failures_cut_every_ap_off_as_often_as_the_closed_form_says(topology, bypass):
    scenario, failures = build_scenario(replace(TINY, topology=topology)), Failures(0.4, 0.2, bypass)
    cut_off = sum(
        not failures.routes(scenario.network, failures.drawn(scenario, n)).order for n in range(2500)
    )
    assert binomtest(cut_off, 2500, closed_form(topology, 3, 0.4, 0.2, bypass)).pvalue > 0.01


@pytest.mark.slow
def test_the_outage_of_a_chain_and_a_ring_equals_the_closed_form():
    over = {"topology": ["paper", "ring"], "bypass": [True, False]}
    result = sweep(TINY, over, 200, 1, ap_failure=0.4, cable_failure=0.2, target_se=1e-9, workers=1)
    assert len(result.results) == 4
    for row in result.results:
        assert row.outage_low < closed_form(row.topology, 3, 0.4, 0.2, row.bypass) < row.outage_high
        exact = binomtest(round(200 * row.outage), 200).proportion_ci()
        assert (row.outage_low, row.outage_high) == pytest.approx((exact.low, exact.high))


@pytest.mark.slow
def test_a_drop_has_the_se_of_real_processes_with_its_faults():
    failures = Failures(0.2, 0.2, bypass=True)
    settings = replace(SMALL, algo="oslp", se="measured", wire="bfp6", modulation="16qam", precoder="mmse")
    settings = replace(settings, seed=seed_with(settings, failures, [1, (2, 3)]))
    samples = sweep(settings, None, 1, 3, ap_failure=0.2, cable_failure=0.2, workers=1).to_pandas("samples")
    assert set(samples.failed) == {"ap2 ap3-ap4"}
    report = launch(replace(settings, blocks=3, faults=faults_of(samples.failed[0]), detect_s=0.4))
    assert [node.turned_blocks for node in report.nodes] == [3, 0, 3, 0, 0, 0]
    assert list(samples.se) == pytest.approx([ue.se for ue in (*report.ues, *report.downlink.ues)], rel=1e-9)


def test_receivers_under_clusters_have_the_se_of_a_launch_without_the_failed_parts():
    settings = replace(SMALL, aps=6, ues=4, clusters="window:3", se="measured")
    settings = replace(settings, seed=seed_with(settings, Failures(0.2, 0, True), [0, 2]))
    algos = ["oslp-window", "lp-mmse"]
    samples = sweep(settings, {"algo": algos}, 1, 2, ap_failure=0.2, workers=1).to_pandas("samples")
    faulty = replace(settings, faults=["kill:ap1", "kill:ap3"], blocks=2, in_process=True)
    launched = [ue.se for algo in algos for ue in launch(replace(faulty, algo=algo)).ues]
    assert list(samples.se) == pytest.approx(launched, rel=1e-9)


@pytest.mark.parametrize("more", [{}, {"clusters": "strongest:2", "power_control": "fractional"}], ids=str)
def test_closed_forms_under_failures_give_what_the_receivers_own_code_gives(more):
    algos = ["oslp", "rls", "smr", "local-mmse", "nlmmse"]
    settings = replace(SMALL, topology="paper", aps=4, **more)
    short, long = (
        sweep(settings, {"algo": algos}, 3, 2, ap_failure=0.5, shortcuts=shortcuts, workers=1)
        for shortcuts in (True, False)
    )
    samples = short.to_pandas("samples")
    assert samples.failed.any() and (samples.se >= 0).all()
    for column in ("se", "nmse"):
        assert list(samples[column]) == pytest.approx(list(long.to_pandas("samples")[column]), rel=1e-7)


@pytest.mark.parametrize("se", ["predicted", "measured"])
def test_a_receiver_that_needs_more_aps_than_are_left_delivers_nothing(se):
    settings = replace(SMALL, topology="paper", aps=2, se=se)
    settings = replace(settings, seed=seed_with(settings, Failures(0.5, 0, True), [0]))
    zero_forcing, oslp = sweep(settings, {"algo": ["centralized-zf", "oslp"]}, 1, 2, ap_failure=0.5).results
    assert zero_forcing.se_mean == 0 < oslp.se_mean


def test_a_stripe_that_is_always_down_carries_no_information():
    settings = replace(TINY, tau_c=40, modulation="qpsk")
    result = sweep(settings, {"wire": ["bfp6", "f64"]}, 3, 2, cable_failure=1, target_se=0.1, workers=1)
    for row in result.results:
        assert (row.outage, row.se_mean, row.gmi, row.ber, row.gbit_per_s) == (1, 0, 0, 0.5, None)
    assert "no row carries any information" in str(result) and not result.warnings


def test_bounds_allow_for_a_total_failure_that_no_drop_has_met():
    settings = replace(TINY, tau_c=40, modulation="qpsk", power_mw=1000)
    sound, fallible = sweep(settings, None, 10, 2, cable_failure=[0, 1e-9], workers=1).results
    assert sound.gmi == fallible.gmi and fallible.gmi_low < 0.75 * sound.gmi < sound.gmi_low
    assert fallible.se_mean_low < 0.75 * sound.se_mean and fallible.ber_high > 0.15


@pytest.mark.slow
async def test_one_command_compares_topologies_names_the_costliest_parts_and_resumes(tmp_path):
    sizes = ("--aps", "6", "--ues", "2", "--antennas", "2", "--tau-c", "40", "--realizations", "2")
    flags = ("sweep", "--topology", "paper,ring", "--algo", "oslp", "--bypass", "yes,no", "--workers", "1")
    flags += (*sizes, "--ap-failure", "0.1", "--cable-failure", "0.1", "--out", tmp_path / "out")
    first = (await command(*flags, "--drops", "3", "--json")).report["results"]
    again = await command(*flags, "--drops", "4", "--target-se", "3")
    assert "Resuming" in again.err and "Outage: how often the predicted SE is below 3" in again.out
    result = load(tmp_path / "out")
    assert str(result) in again.out and (tmp_path / "out" / "outage.png").exists()
    assert first[0]["outage"] is None and len(result.to_pandas("parts")) == 2 * 12 + 2 * 13

    chain, _, ring, _ = result.results
    worst = chain.parts[0]
    assert (worst.part, worst.aps_lost, worst.outage) == ("ap6-cpu", 6, 1)
    whole = sweep(Settings(aps=6, ues=2, antennas=2, tau_c=40, algo="oslp"), None, 4, 2, workers=1).results[0]
    assert worst.se_loss == pytest.approx(whole.se_mean) and chain.gbit_per_s == whole.gbit_per_s
    assert all((loss.se_loss > 0) == ("-" not in loss.part) for loss in ring.parts)
    samples = result.to_pandas("samples")
    assert (
        samples[samples.topology == "ring"].se.values >= samples[samples.topology == "paper"].se.values - 1e-9
    ).all()


@pytest.mark.parametrize(("whole_drop", "single_ue"), [(0.01, 0.0), (0.01, 0.02), (0.0, 0.05), (0.1, 0.1)])
def test_the_interval_of_the_outage_covers_where_the_ues_of_a_drop_fail_together(whole_drop, single_ue):
    rng = np.random.default_rng(0)
    hits = (rng.random((500, 100, 1)) < whole_drop) | (rng.random((500, 100, 10)) < single_ue)
    truth = 1 - (1 - whole_drop) * (1 - single_ue)
    assert np.mean([share.low <= truth <= share.high for share in map(statistics.share, hits)]) >= 0.94


def test_a_small_or_nearly_whole_share_is_not_rounded_away():
    shares = (0, 0.000012, 0.0123, 0.5, 0.99996, 1)
    assert list(map(share_text, shares)) == ["0%", "0.0012%", "1.2%", "50.0%", "99.9960%", "100%"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ap_failure": 1.5}, "--ap-failure must be"),
        ({"cable_failure": [0.1, float("nan")]}, "--cable-failure must be"),
        ({"ap_failure": []}, "has no value"),
        ({"ap_failure": 0.1, "min_errors": 5}, "would stop a row at its first failed drops"),
        ({"target_se": 0}, "--target-se must be"),
        ({"over": {"bypass": [False]}}, "nothing fails in this sweep"),
        ({"over": {"ap_failure": [0.1]}, "ap_failure": 0.2}, "given both"),
    ],
)
def test_impossible_failures_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        sweep(replace(TINY, tau_c=40, modulation="qpsk"), **arguments)


@pytest.mark.usefixtures("blank_pictures")
@pytest.mark.parametrize(("target_se", "warns"), [(1.7, False), (1.9, True)])
def test_a_target_above_what_the_qam_carries_gets_a_warning(target_se, warns):
    result = sweep(replace(TINY, modulation="qpsk"), drops=2, realizations=1, workers=1, target_se=target_se)
    assert any("qpsk carries at most 1.80" in warning for warning in result.warnings) == warns
