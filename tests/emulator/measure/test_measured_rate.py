import numpy as np
import pytest
import scipy.integrate
from emulator.measure.measured_rate import fitted_error, measured_rate

from emulator.scenario.radio import draw_symbols
from nodes.modulation import qam
from tests.cases import gaussian


def measured(modulation, snr, shape, receiver=lambda heard: heard):
    rng, alphabet, p = np.random.default_rng(0), qam(modulation), np.full(shape[0], 0.04)
    unit, labels = draw_symbols(rng, shape, alphabet)
    s, s_hat = 0.2 * unit, (3 - 4j) * receiver(unit + gaussian(rng, *shape) / np.sqrt(snr))
    error = fitted_error(s, s_hat, p)
    return error, measured_rate(s, s_hat, p, error, labels, alphabet)


@pytest.mark.parametrize("snr", [0.3, 100])
@pytest.mark.parametrize("symbols", [6, 200])
def test_the_fitted_sinr_has_no_bias_whatever_the_gain(snr, symbols):
    error, _ = measured("gaussian", snr, (240_000 // symbols, symbols))
    assert error.sinr.mean() == pytest.approx(snr, rel=0.03)


def test_qpsk_carries_what_integration_gives():
    def loss(x):
        return np.exp(-((x - 2) ** 2) / 4) / np.sqrt(4 * np.pi) * np.logaddexp(0, -2 * x) / np.log(2)

    _, rate = measured("qpsk", 2, (4, 20_000))
    assert rate.mean() == pytest.approx(2 * (1 - scipy.integrate.quad(loss, -30, 30)[0]), rel=0.01)


def test_decisions_are_credited_with_no_more_than_their_bits_carry():
    def decided(heard):
        return qam("qpsk").points[qam("qpsk").decide(heard)]

    error, rate = measured("qpsk", 1000, (2, 500), decided)
    assert np.isnan(error.sinr).all() and rate.tolist() == [2, 2]
    wrong = 0.02275  # Q(2)
    capacity = 1 + wrong * np.log2(wrong) + (1 - wrong) * np.log2(1 - wrong)
    assert measured("qpsk", 4, (4, 20_000), decided)[1].mean() == pytest.approx(2 * capacity, rel=0.03)
