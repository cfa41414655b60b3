import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.measure.reference import lmmse, relative_error
from emulator.scenario.network import CPU, Network
from emulator.theory.propositions import lmmse_stages
from nodes.algorithms.base import UndefinedError
from nodes.algorithms.builtin.oslp import Oslp
from nodes.algorithms.catalogue import BUILT_IN, instantiate
from nodes.algorithms.packing import SidePacker
from tests.cases import EXPECTED_SE, LINEAR, chain, problem, quality, reference_case, run

problems = st.builds(
    problem,
    st.integers(0, 2**32),
    st.integers(1, 7),
    st.integers(1, 4),
    st.integers(1, 6),
    st.floats(-10, 30),
)
SEQUENTIAL = [name for name in LINEAR if not name.startswith("centralized")]


@st.composite
def trees(draw, case):
    """Every AP sends to a later one or to the CPU."""
    return Network({ap: draw(st.sampled_from([*range(ap + 1, case.L), CPU])) for ap in range(case.L)})


@pytest.mark.parametrize(
    ("name", "algo"), [(name, algo) for name in EXPECTED_SE for algo in EXPECTED_SE[name]]
)
def test_se_matches_the_reference(name, algo):
    case = reference_case(name)
    se = quality(algo, case).se(1 - case.tau_p / case.tau_c).mean(axis=0)
    np.testing.assert_allclose(se, EXPECTED_SE[name][algo], rtol=0, atol=1e-8)


@given(problems, st.data(), st.sampled_from(["oslp", "oslp-alt", "centralized"]))
def test_theorem_1_holds_on_any_tree(case, data, algo):
    s_hat = run(algo, case, data.draw(trees(case))).output(case.y)
    assert relative_error(s_hat, lmmse(case.H_hat, case.Sigma, case.p, case.y)) < 1e-9


@given(problems, st.data(), st.sampled_from(["rls", "smr", "local-mmse", "centralized-mr"]))
def test_a_tree_gives_what_a_chain_gives(case, data, algo):
    tree = data.draw(trees(case))
    assert relative_error(run(algo, case, tree).output(case.y), run(algo, case).output(case.y)) < 1e-9
    np.testing.assert_allclose(quality(algo, case, tree).mse, quality(algo, case).mse, rtol=1e-8)


@given(problems, st.sampled_from(SEQUENTIAL))
def test_no_sequential_receiver_beats_oslp(case, algo):
    best, other = quality("oslp", case), quality(algo, case)
    assert (other.sinr <= best.sinr * (1 + 1e-9)).all()
    assert (other.mse >= best.mse * (1 - 1e-9)).all()


@given(problems)
def test_oslp_improves_with_each_ap_as_proposition_3_says(case):
    aps, responses = run("oslp", case).stages()
    stages = responses.quality(case.p)
    assert aps == [*range(case.L), CPU]
    assert (np.diff(stages.sinr, axis=0) >= -1e-9 * stages.sinr[1:]).all()
    receiver = Oslp(case.p, case.L)
    side, e, Gamma = receiver.start(), case.p, np.zeros(case.K)
    for ap in aps[:-1]:
        _, T, after = receiver.update(case.H_hat[ap], case.Sigma[ap], side)
        alpha = np.diag(T @ case.H_hat[ap] @ side["P"]).real
        side, e = after, e - alpha
        Gamma = Gamma + alpha * (Gamma + 1) ** 2 / (case.p - alpha * (Gamma + 1))
        np.testing.assert_allclose(stages.mse[ap], e, rtol=1e-7)
        np.testing.assert_allclose(stages.sinr[ap], Gamma, rtol=1e-6)


@given(problems, st.data())
def test_oslp_ignores_the_order(case, data):
    shuffled = chain(data.draw(st.permutations(range(case.L))))
    np.testing.assert_allclose(quality("oslp", case, shuffled).sinr, quality("oslp", case).sinr, rtol=1e-8)


@given(st.builds(problem, st.integers(0, 2**32), st.integers(3, 7), st.integers(1, 2), st.integers(3, 6)))
def test_nlmmse_does_not_ignore_the_order(case):
    backwards = quality("nlmmse", case, chain(reversed(range(case.L))))
    assert not np.allclose(backwards.sinr, quality("nlmmse", case).sinr, rtol=1e-4)


@given(problems, st.sampled_from(["oslp", "nlmmse"]))
def test_an_lmmse_estimate_has_mse_p_over_one_plus_sinr(case, algo):
    found = quality(algo, case)
    np.testing.assert_allclose(found.mse, case.p / (1 + found.sinr), rtol=1e-8)


@given(problems)
def test_smr_equals_centralised_mr(case):
    assert relative_error(run("smr", case).output(case.y), run("centralized-mr", case).output(case.y)) < 1e-12
    np.testing.assert_allclose(quality("smr", case).sinr, quality("centralized-mr", case).sinr, rtol=1e-9)


@given(problems)
def test_rls_ends_at_regularised_least_squares(case):
    G, z = case.H_hat.reshape(-1, case.K), case.y.reshape(case.L * case.N, -1)
    expected = np.linalg.solve(G.conj().T @ G + np.eye(case.K), G.conj().T @ z)
    assert relative_error(run("rls", case).output(case.y), expected) < 1e-8


@given(problems, st.sampled_from([name for name in LINEAR if name != "centralized-zf"]))
def test_quality_equals_the_propositions_as_printed(case, algo):
    """B̄ is read off the receiver's response to unit samples, and put into the paper's LN×LN formulas."""
    size, p = case.L * case.N, case.p
    B = run(algo, case).output(np.eye(size).reshape(case.L, case.N, size))
    G, noise = case.H_hat.reshape(size, case.K), np.zeros((size, size), dtype=complex)
    for ap in range(case.L):
        noise[ap * case.N : (ap + 1) * case.N, ap * case.N : (ap + 1) * case.N] = case.Sigma[ap]
    total = np.diag(B @ (noise + G * p @ G.conj().T) @ B.conj().T).real
    wanted = p * np.abs(np.diag(B @ G)) ** 2
    found = quality(algo, case)
    np.testing.assert_allclose(found.sinr, wanted / (total - wanted), rtol=1e-6)
    np.testing.assert_allclose(found.mse, p - 2 * np.diag(B @ G).real * p + total, rtol=1e-6)


@pytest.mark.parametrize(
    ("L", "N", "K", "snr_db"), [(2000, 2, 6, 30), (60, 1, 10, 120), (24, 4, 10, 130), (3, 2, 9, 100)]
)
def test_p_stays_hermitian_and_positive_on_long_chains_and_at_high_snr(L, N, K, snr_db):
    case = problem(3, L, N, K, snr_db)
    receiver = Oslp(case.p, L)
    side = receiver.start()
    for H_hat, Sigma in zip(case.H_hat, case.Sigma, strict=True):
        *_, side = receiver.update(H_hat, Sigma, side)
        assert (side["P"] == side["P"].conj().T).all()
        assert np.linalg.eigvalsh(side["P"]).min() > 0


def test_zero_forcing_is_undefined_with_too_few_antennas():
    with pytest.raises(UndefinedError, match="needs 5 antennas"):
        quality("centralized-zf", problem(0, 2, 2, 5))
    assert run("centralized-zf", problem(0, 4, 2, 5)).stages()[0] == [2, 3, CPU]


@pytest.mark.parametrize("algo", LINEAR)
def test_a_ue_without_a_path_has_sinr_zero(algo):
    case = problem(0, 4, 2, 3)
    case.H_hat[..., 1] = 0
    found = quality(algo, case)
    assert found.sinr[1] == 0
    assert found.mse[1] == pytest.approx(case.p[1])
    assert np.isfinite(found.sinr).all()


@pytest.mark.parametrize(
    ("algo", "symbols"),
    [("oslp", 25), ("oslp-alt", 25), ("rls", 25), ("nlmmse", 55), ("smr", 5), ("sgd", 0), ("local-mmse", 0)],
)
def test_side_information_packs_into_table_i_s_count(algo, symbols):
    case = problem(0, 1, 3, 5)
    receiver = instantiate(BUILT_IN[algo], case.p, 1, {})
    *_, side = receiver.update(case.H_hat[0], case.Sigma[0], receiver.start())
    packer = SidePacker(receiver)
    packed = packer.pack(side)
    assert (packed.shape, packed.dtype) == ((symbols,), float)
    for name, value in packer.unpack(packed).items():
        np.testing.assert_allclose(value, side[name], atol=1e-12)


@given(
    problems,
    st.sampled_from([name for name in LINEAR if name not in ("sgd", "local-mmse", "centralized-zf")]),
)
def test_the_side_information_gives_the_true_bias(case, algo):
    replayed = run(algo, case)
    np.testing.assert_allclose(replayed.gain(), np.diag(replayed.response().F), atol=1e-8)


@given(problems, st.data(), st.sampled_from(["oslp", "oslp-alt", "centralized"]))
def test_the_ledger_s_one_pass_gives_what_the_propositions_give(case, data, algo):
    tree = data.draw(trees(case))
    general = run(algo, case, tree).stages()[1].quality(case.p)
    quick = lmmse_stages(tree, case.H_hat, np.linalg.inv(np.linalg.cholesky(case.Sigma)), case.p)
    np.testing.assert_allclose([quick.sinr, quick.mse], [general.sinr, general.mse], rtol=1e-9)
