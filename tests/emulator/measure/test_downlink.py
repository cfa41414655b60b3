"""The precoders, their long-term quantities and the measured bound, in one process."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from emulator import InputError, Precoder, Settings
from emulator.measure.downlink.long_term import long_term, matrices
from emulator.measure.in_process import InProcessStripe
from emulator.measure.rates import UatfSums, block_moments
from emulator.plan.briefing import briefing
from emulator.plan.plan import make_plan
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.network import CPU, Network
from emulator.theory.sample import Sample
from nodes.algorithms.base import ReceiverError
from nodes.algorithms.catalogue import PRECODERS, instantiate
from tests.cases import ROOT, WholeRadio, fading, gaussian

FILES = ROOT / "tests" / "downlink"
EXPECTED = json.loads((FILES / "expected_se.json").read_text())
SMALL = {"aps": 5, "ues": 3, "antennas": 2, "tau_c": 23}


def planned(realisations=50, **settings):
    plan = make_plan(Settings(**settings))
    sample = Sample.of(SweptDrop(0, plan.scenario, plan.drop, 0, 1), plan.drop.realisations or realisations)
    return plan, long_term(plan.downlink.precoder, sample, plan.scenario.network)


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("file", EXPECTED)
def test_the_prediction_is_the_reference_package_s(file, precoder):
    plan, terms = planned(channels=FILES / file, precoder=precoder)
    assert plan.scenario.downlink_share * np.log2(1 + terms.sinr) == pytest.approx(
        EXPECTED[file][precoder], abs=1e-10
    )
    assert sum(terms.ap_power.values()) == pytest.approx(plan.scenario.p.sum())


@pytest.mark.parametrize(
    "hops",
    [
        {0: 1, 1: 2, 2: CPU},
        {0: 2, 1: 2, 2: 4, 3: 4, 4: CPU},
        {0: 1, 1: CPU, 2: 4, 3: 4, 4: CPU},
        dict.fromkeys(range(3), CPU),
    ],
    ids=["chain", "tree", "forest", "star"],
)
def test_tmmse_solves_the_team_problem(hops):
    """Each AP has one of two channels, and knows those on its way to the CPU. That is plain least squares
    over one T for each AP and each thing that it can know.
    """
    rng, network, N, K = np.random.default_rng(1), Network(hops), 2, 3
    L, p = len(hops), rng.uniform(0.5, 2, K)
    choices, colour = 2 * gaussian(rng, L, 2, N, K), gaussian(rng, L, N, N)
    Sigma = np.eye(N) + colour @ colour.conj().mT
    states = list(itertools.product(range(2), repeat=L))
    H_hat = np.array([choices[range(L), state] for state in states])
    knows = {ap: [sender for sender, _ in network.segments((ap, CPU))] for ap in hops}
    unknowns = {}
    place = [
        [unknowns.setdefault((ap, *(x[j] for j in knows[ap])), len(unknowns)) for ap in range(L)]
        for x in states
    ]
    design = np.zeros((len(states), K + L * N, len(unknowns), N), complex)
    for at, ap in itertools.product(range(len(states)), range(L)):
        design[at, :K, place[at][ap]] = (H_hat[at, ap] * np.sqrt(p)).conj().T
        design[at, K + ap * N : K + (ap + 1) * N, place[at][ap]] = np.linalg.cholesky(Sigma[ap]).conj().T
    wanted = np.tile(np.eye(K + L * N, K), (len(states), 1))
    direct = np.linalg.lstsq(design.reshape(len(wanted), -1), wanted)[0].reshape(-1, N, K)[np.array(place)]

    precoder, order = instantiate(PRECODERS["tmmse"], p, L, {}), network.order
    next_hop = [order.index(hops[ap]) if hops[ap] != CPU else -1 for ap in order]
    shares = dict(zip(order, precoder.long_term(H_hat[:, order], Sigma[order], next_hop), strict=True))
    np.testing.assert_allclose(
        matrices(precoder, network, H_hat, Sigma, shares), direct[:, order], atol=1e-12
    )


@pytest.mark.parametrize("precoder", PRECODERS)
def test_an_ap_s_output_does_not_depend_on_the_channels_further_out(precoder):
    """`mmse` is the control: it gathers them first."""
    plan, terms = planned(**SMALL, precoder=precoder)
    network, radio = plan.scenario.network, WholeRadio(plan.scenario, plan.drops, "gaussian")
    stripe = InProcessStripe(
        [briefing(plan, node) for node in network.inputs], None, 4, plan.downlink.precoder
    )

    def radiated(changed):
        return stripe.radiated(
            network,
            lambda node: replace(radio.block(int(node in changed)).heard_by(node), known=terms.shares[node]),
        )

    before, after = radiated(()), radiated((0, 1))
    same = [np.array_equal(before[ap], after[ap]) for ap in range(5)]
    assert same == [False, False, *[precoder != "mmse"] * 3]


def test_one_back_off_holds_the_strongest_ap_to_the_limit():
    (_, free), (_, held), (_, loose) = (
        planned(**SMALL, precoder="tmmse", ap_power_mw=x) for x in (None, 2, 1e3)
    )
    assert max(held.ap_power.values()) == pytest.approx(0.002)
    assert held.rho / free.rho == pytest.approx([held.back_off] * 3)
    assert (held.sinr < free.sinr).all() and (loose.sinr == free.sinr).all()


@pytest.mark.parametrize("precoder", PRECODERS)
def test_a_ue_without_a_path_gets_nothing_and_costs_the_others_nothing(precoder):
    H = fading(0, 30, 3, 2, 3)
    common = {"csi": "perfect", "tau_c": 23, "tau_p": 3, "precoder": precoder}
    (_, three), (_, two) = planned(channels=H * [1, 1, 0], **common), planned(channels=H[..., :2], **common)
    assert three.sinr == pytest.approx([*two.sinr, 0])


def test_the_measured_bound_and_its_interval_follow_the_gain_s_spread():
    rng, rates, variances = np.random.default_rng(0), [], []
    sums = UatfSums(400)
    for _ in range(60):
        s = gaussian(rng, 400, 30)
        sums.add(block_moments(s, (2j + 0.3 * gaussian(rng, 400, 1)) * s + 0.4 * gaussian(rng, 400, 30)))
    rates, variances = sums.rate()
    assert rates.mean() == pytest.approx(np.log2(1 + 4 / 0.25), abs=0.02)
    assert variances.mean() / 60 == pytest.approx(rates.var(), rel=0.2)


def broken(**members):
    return type("Broken", (Precoder,), {"precode": lambda self, H_hat, *_: (H_hat, None)} | members)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (broken(precode=lambda self, H_hat, *_: H_hat.T), r"Broken.precode: it must return \(T, A\)"),
        (
            broken(precode=lambda self, H_hat, *_: (H_hat.T, None)),
            r"T has shape \(3, 2\), but must be \(2, 3\)",
        ),
        (broken(precode=lambda self, H_hat, *_: (0 * H_hat, None)), "radiates nothing"),
        (broken(precode=lambda self, H_hat, _, known: known["C"]), "Broken.precode raised KeyError"),
        (broken(long_term=lambda *_: [{}]), "one dict for each of 5 APs"),
        (broken(gather=lambda *_: {"M": np.tri(3)}, hermitian=("M",)), "is not Hermitian"),
        (
            broken(precode=lambda self, H_hat, *_: (H_hat / np.linalg.norm(H_hat), None), batched=True),
            "remove `batched = True`",
        ),
    ],
)
def test_a_precoder_is_held_to_its_interface(kind, words):
    with pytest.raises(ReceiverError, match=words):
        planned(**SMALL, precoder=kind)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tau_d": 5}, "--tau-d describes the downlink, and needs --precoder"),
        ({"precoder": "mr", "tau_d": 20}, "leaves no uplink symbol"),
        ({"precoder": "tmse"}, "did you mean 'tmmse'"),
        ({"precoder": "oslp"}, "that is for the uplink; use --algo"),
        ({"algo": "tmmse"}, "that is a precoder; use --precoder"),
        ({"precoder": broken(), "listen": "127.0.0.1"}, "--precoder FILE.py:Broken"),
    ],
)
def test_what_cannot_run_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        make_plan(Settings(**SMALL | settings))


def test_a_ue_that_is_sent_nothing_gets_no_power():
    class Scheduling(PRECODERS["local-mmse"]):
        def precode(self, H_hat, Sigma, known):
            return super().precode(H_hat, Sigma, known)[0] * (np.arange(len(self.p)) > 0), None

    plan, terms = planned(**SMALL, precoder=Scheduling)
    assert terms.rho[0] == 0 and terms.rho.sum() == pytest.approx(plan.scenario.p[1:].sum())
    assert sum(terms.ap_power.values()) == pytest.approx(terms.rho.sum())
