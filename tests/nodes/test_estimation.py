import numpy as np
import pytest

from emulator.measure.reference import ReferenceEstimator
from emulator.scenario.mmse import ChannelEstimator
from emulator.scenario.propagation import square_root
from nodes.estimation import pilot_book
from tests.cases import EXPECTED_SE, gaussian, reference_case


@pytest.mark.parametrize("name", EXPECTED_SE)
def test_error_covariance_matches_the_reference(name):
    case = reference_case(name)
    estimator = ChannelEstimator(case.R, case.p, case.pilots, case.tau_p)
    scale = np.abs(case.R_tilde).max(axis=(-1, -2), keepdims=True)
    np.testing.assert_allclose(estimator.R_tilde / scale, case.R_tilde / scale, atol=1e-9)
    np.testing.assert_allclose(estimator.Sigma, case.Sigma, atol=1e-9)


def test_pilots_are_orthogonal():
    book = pilot_book(7)
    np.testing.assert_allclose(book @ book.conj().T, 7 * np.eye(7), atol=1e-12)


def test_measured_error_has_the_predicted_covariance_under_contamination():
    case, rng, draws = reference_case("unequal_L5_N3_K7.mat"), np.random.default_rng(0), 20_000
    R = case.R[0]
    H = (square_root(R) @ gaussian(rng, draws, case.K, case.N, 1))[..., 0].mT
    Y = (H * np.sqrt(case.p)) @ pilot_book(case.tau_p)[case.pilots] + gaussian(rng, draws, case.N, case.tau_p)
    estimator = ChannelEstimator(R, case.p, case.pilots, case.tau_p)
    error = H - estimator.estimate(Y)
    measured = np.einsum("dmk,dnk->kmn", error, error.conj()) / draws
    scale = np.abs(estimator.R_tilde).max(axis=(-1, -2), keepdims=True)
    np.testing.assert_allclose(measured / scale, estimator.R_tilde / scale, atol=0.04)


def test_the_harness_s_own_estimator_agrees():
    case = reference_case("unequal_L5_N3_K7.mat")
    Y = gaussian(np.random.default_rng(1), case.L, case.N, case.tau_p)
    ours, theirs = (
        kind(case.R, case.p, case.pilots, case.tau_p) for kind in (ChannelEstimator, ReferenceEstimator)
    )
    np.testing.assert_allclose(ours.estimate(Y), theirs.estimate(Y), rtol=1e-9)
