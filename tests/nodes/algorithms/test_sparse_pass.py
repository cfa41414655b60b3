"""A pass over a few UEs at each AP, held to plain formulas on random trees with random clusters."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.measure import reference
from emulator.measure.window_reference import WindowReference
from emulator.scenario.clusters import without_gaps
from emulator.scenario.network import CPU, Network
from emulator.theory.propositions import replay
from nodes.algorithms.catalogue import BUILT_IN, instantiate
from nodes.algorithms.view import ApView
from nodes.front_end import Estimates
from tests.cases import chain, problem


@st.composite
def clustered(draw, trees=True, snr_db=(-40, 10, 50)):
    """A problem with a network and clusters. `served` has the estimates that the APs have."""
    L, N, K = draw(st.integers(1, 7)), draw(st.integers(1, 3)), draw(st.integers(1, 6))
    seed = draw(st.integers(0, 999))
    case, rng = problem(seed, L, N, K, draw(st.sampled_from(snr_db))), np.random.default_rng(seed)
    order = rng.permutation(L).tolist()
    case.network = chain(order)
    if trees and draw(st.booleans()):
        case.network = Network({ap: int(rng.choice([CPU, *order[:row]])) for row, ap in enumerate(order)})
    case.serves = rng.random((L, K)) < 0.4
    case.served = case.H_hat * case.serves[:, None]
    return case


def replayed(algo, case, **overrides):
    receiver = instantiate(BUILT_IN[algo], case.p, case.L, overrides)
    views = replace(ApView.without_statistics(case.L, case.K), serves=case.serves)
    return replay(receiver, case.network, case.served, case.Sigma, views, Estimates(case.H_hat, case.Sigma))


@given(clustered())
def test_the_window_and_its_reference_give_lmmse_up_to_where_a_ues_aps_end(case):
    network, whitening = case.network, reference.whitener(case.Sigma)
    expected = np.zeros((case.K, case.L, case.N), complex)
    for ue in np.flatnonzero(case.serves.any(axis=0)):
        own_aps = set(np.flatnonzero(case.serves[:, ue]))
        aps = next((aps for aps in map(network.behind, network.order) if own_aps <= set(aps)), network.order)
        expected[ue, aps] = reference.lmmse_matrix(case.served[aps], whitening[aps], case.p)[ue]
    inputs = {node: network.inputs[node] for node in (*network.order, CPU)}
    for V in (
        WindowReference(case.serves, inputs).matrix(case.served, whitening, case.p),
        replayed("oslp-window", case).matrix(),
    ):
        assert reference.relative_error(V.reshape(case.K, -1), expected.reshape(case.K, -1)) < 1e-7


@pytest.mark.parametrize("algo", ["oslp-window", "oslp-alt", "smr", "local-mmse", "sgd"])
@settings(max_examples=15)
@given(data=st.data())
def test_every_figure_is_that_of_the_recursion_over_all_ues(algo, data):
    case = data.draw(clustered(trees=algo != "sgd", snr_db=[0]))
    sparse = replayed(algo, case)
    V = sparse.matrix()
    if algo != "oslp-window":
        dense = replayed(algo, case, works_on="all")
        np.testing.assert_allclose(V, dense.matrix(), atol=1e-10)
        np.testing.assert_allclose(sparse.stages()[1].F, dense.stages()[1].F, atol=1e-10)
    np.testing.assert_allclose(sparse.output(case.y), np.einsum("kln,lnt->kt", V, case.y), atol=1e-10)
    response = sparse.response()
    np.testing.assert_allclose(response.F, np.einsum("kln,lni->ki", V, case.H_hat), atol=1e-10)
    noise = np.einsum("klm,lmn,kln->k", V, case.Sigma, V.conj()).real
    np.testing.assert_allclose(response.noise, noise, atol=1e-10)
    nodes, quality = sparse.stage_qualities(case.p)
    assert nodes == sparse.stages()[0]
    np.testing.assert_allclose(quality.mse, sparse.stages()[1].quality(case.p).mse, rtol=1e-9)


def test_a_ues_aps_are_widened_to_where_its_branches_meet():
    tree = Network({0: 1, 1: 4, 2: 3, 3: 4, 4: 5, 5: CPU})
    serves = np.array([[1, 1, 0], [0, 0, 0], [1, 0, 1], [0, 0, 0], [0, 0, 0], [0, 1, 0]], bool)
    aps = [np.flatnonzero(of_ue).tolist() for of_ue in without_gaps(serves, tree).T]
    assert aps == [[0, 1, 2, 3, 4], [0, 1, 4, 5], [2]]
