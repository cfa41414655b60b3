import numpy as np

from emulator.measure.reference import lmmse, relative_error
from tests.cases import problem


def test_it_is_the_paper_s_centralised_receiver():
    case = problem(0, 3, 2, 4)
    G, Lambda = case.H_hat.reshape(6, 4), np.zeros((6, 6), dtype=complex)
    for ap in range(3):
        Lambda[2 * ap : 2 * ap + 2, 2 * ap : 2 * ap + 2] = case.Sigma[ap]
    Lambda += G * case.p @ G.conj().T
    expected = np.diag(case.p) @ G.conj().T @ np.linalg.inv(Lambda) @ case.y.reshape(6, -1)
    np.testing.assert_allclose(lmmse(case.H_hat, case.Sigma, case.p, case.y), expected, rtol=1e-10)


def test_an_error_in_a_weak_ue_counts_in_full():
    expected = np.array([[1.0, 1.0], [1e-4, 1e-4]])
    assert 0.0099 < relative_error(expected * [[1], [1.01]], expected) < 0.0101


def test_nan_never_passes():
    assert relative_error(np.array([[np.nan]]), np.ones((1, 1))) == np.inf
