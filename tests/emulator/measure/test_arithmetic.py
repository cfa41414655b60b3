"""Counting an algorithm's arithmetic by running it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

from emulator import Receiver, Settings
from emulator.measure.downlink.long_term import long_term
from emulator.plan.plan import make_plan
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.network import CPU
from emulator.theory.long_term import long_term_shares, receivers_sample
from emulator.theory.sample import Sample
from emulator.timing.arithmetic import Arithmetic
from emulator.timing.recorder import LINKED, Recorder
from nodes.algorithms.base import ReceiverError
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS
from nodes.algorithms.costed import Costed
from nodes.transport.fronthaul.lanes import Lane
from tests.cases import WholeRadio

N, K, TAU_U = 3, 5, 20
EXAMPLES = Path(__file__).parents[3] / "examples"


def counted(**settings):
    plan = make_plan(Settings(**{"aps": 8, "antennas": N, "ues": K, "tau_c": K + TAU_U} | settings))
    scenario, shares = plan.scenario, None
    if plan.downlink:
        sample = Sample.of(SweptDrop.drawn(scenario, 0), 5)
        shares = long_term(plan.downlink.precoder, sample, scenario.network).shares
    sent = WholeRadio(scenario, plan.drops, plan.settings.modulation).probe()
    if plan.algorithm.traits.has_long_term:
        sample = receivers_sample(plan.receiver, SweptDrop.drawn(scenario, 0), 5)
        sent = replace(sent, known=long_term_shares(plan.receiver, sample, scenario.network))
    return Arithmetic(plan, scenario.network, sent, shares)


def traced(code):
    """The work of `code(H, P)`, where H [3, 5] is a node's own and P [5, 5] has come over a link."""
    rng, recorder = np.random.default_rng(0), Recorder(N)
    H, P = (rng.normal(size=(rows, K)) + 1j * rng.normal(size=(rows, K)) for rows in (N, K))
    owner = type("Mine", (Costed,), {"update": staticmethod(code)})()
    result = recorder.needed(
        recorder.call(owner, "update", [recorder.given(H), recorder.given(P, LINKED)], 1)
    )
    np.testing.assert_allclose(result, code(H, P))
    return recorder.work.macs[:2], list(recorder.uncounted)


def through_a_view(H, P):
    square = H.conj().T @ H
    square[0][...] += P[0]
    return square @ square


def into_a_plain_array(H, P):
    rows = np.zeros((2, K), complex)
    rows[0], rows[1] = H[0], P[0]
    return rows @ P


def accumulated(H, P):
    total = np.zeros(K, complex)
    for row in H:
        total += row
    return total


@pytest.mark.parametrize(
    ("code", "macs"),
    [
        (lambda H, P: H @ P, [0, 75]),
        (lambda H, P: H.conj().T.dot(H) + P, [75, 25]),
        (lambda H, P: (np.linalg.inv(P), H * 2)[1], [15, 0]),
        (lambda H, P: np.linalg.solve(P, H.T), [0, 125 / 3 + 75]),
        (lambda H, P: np.einsum("...nk,kj->...nj", H, P), [0, 75]),
        (lambda H, P: np.tensordot(H, P, 1), [0, 75]),
        (lambda H, P: H.real @ P.real, [0, 75 / 4]),
        (lambda H, P: np.linalg.eigh(P).eigenvectors, [0, 625]),
        (lambda H, P: np.exp(H) / 2, [75, 0]),
        (lambda H, P: H / P[0], [0, 30]),
        (lambda H, P: H * float(np.trace(P).real), [0, 20]),
        (lambda H, P: H * 2 if P[0, 0].real > -9 else H, [0, 15.25]),
        (lambda H, P: np.array([H[0], H[1]]) @ P, [0, 50]),
        (lambda H, P: np.asarray(H @ P), [0, 75]),
        (through_a_view, [75, 130]),
        (into_a_plain_array, [0, 50]),
        (accumulated, [15, 0]),
    ],
)
def test_operations_cost_what_the_manual_says_and_wait_for_what_they_use(code, macs):
    assert traced(code) == (pytest.approx(macs), [])


@pytest.mark.parametrize(
    "code",
    [
        lambda H, P: scipy.linalg.solve(P, H.T),
        lambda H, P: np.asarray(H) @ np.asarray(P),
        lambda H, P: np.sign(np.asarray(H).real @ np.asarray(P).real) * H,
        lambda H, P: (bare := np.asarray(H)) @ P + bare @ bare.T @ bare,
        lambda H, P: np.array([sum(x * x for x in row) for row in H.tolist()]),
        lambda H, P: np.array([complex(H[n, 0]) * complex(P[0, n]) for n in range(N)]),
        lambda H, P: np.linalg.matrix_power(P, 5),
        lambda H, P: np.frombuffer(H.data, complex) * 3,
    ],
)
def test_hidden_work_is_never_taken_for_free(code):
    assert "Mine.update: " in traced(code)[1][0]


def test_hidden_work_is_named_by_its_line():
    assert "scipy.linalg.inv(P)" in traced(lambda H, P: scipy.linalg.inv(P))[1][0]


@pytest.mark.parametrize(
    "algo", [*BUILT_IN, f"{EXAMPLES}/my_receiver.py:MyReceiver", f"{EXAMPLES}/my_program.py:Refining"]
)
def test_all_of_every_receiver_is_counted(algo):
    topology = "tree" if algo in ("oslp", "oslp-alt", "rls", "smr", "local-mmse", "cg", "ep") else "paper"
    # oos needs spare pilots, and its APs turn to the symbols only in the second inward pass.
    pilots, with_symbols = (2 * K, (Lane.ANSWER, 1)) if algo == "oos" else (K, (Lane.OPENING, 0))
    arithmetic = counted(
        algo=algo, topology=topology, modulation="16qam", side_wire="f32", tau_p=pilots, tau_c=pilots + TAU_U
    )
    node = CPU if algo.startswith(("centralized", "p-mmse")) else 1
    assert not arithmetic.uncounted and sum(arithmetic.work(node, *with_symbols)[2:]) >= N * K * TAU_U


@pytest.mark.parametrize("precoder", [*PRECODERS, f"{EXAMPLES}/my_precoder.py:Greedy"])
def test_all_of_every_precoder_is_counted(precoder):
    arithmetic, passes_on = counted(precoder=precoder, tau_d=10), precoder == "tmmse" or ":" in precoder
    own, linked, _, each = arithmetic.work(1, Lane.PRECODING, 1)
    assert (arithmetic.uncounted, linked, each) == ({}, 0, 10 * (N * K + K * K * passes_on)) and own


class Hidden(Receiver):
    def update(self, H_hat, Sigma, side):
        return None, scipy.linalg.solve(Sigma, H_hat).conj().T, side


def test_a_class_can_declare_what_cannot_be_counted():
    class Declared(Hidden):
        def multiply_adds(self, method, antennas, symbols):
            return (antennas * len(self.p), 7) if method == "update" else None

    assert counted(algo=Hidden).uncounted
    declared = counted(algo=Declared)
    assert (declared.uncounted, declared.work(1, Lane.OPENING, 0)) == ({}, [15, 7, N * K * TAU_U, K * TAU_U])


@pytest.mark.parametrize("cost", [-1, "many", (1, 2, 3), float("nan")])
def test_a_senseless_declaration_is_refused(cost):
    class Declared(Hidden):
        def multiply_adds(self, method, antennas, symbols):
            return cost

    with pytest.raises(ReceiverError, match="must return None, a number of at least 0, or two"):
        counted(algo=Declared)
