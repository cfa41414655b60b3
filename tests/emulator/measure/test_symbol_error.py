import numpy as np
import pytest

from emulator.measure.symbol_error import symbol_error, wire_gain
from tests.cases import gaussian

BLOCKS = 40_000
ONE = np.ones(BLOCKS)


@pytest.mark.parametrize("symbols", [3, 4, 10])
@pytest.mark.parametrize("disturbance", ["gaussian", "constant modulus"])
def test_the_sinr_of_short_blocks_has_no_bias(symbols, disturbance):
    s, error = gaussian(np.random.default_rng(0), 2, BLOCKS, symbols)
    error = error if disturbance == "gaussian" else error / abs(error)
    assert symbol_error(s, 2j * (s + 0.1 * error), ONE, 2j * ONE).sinr.mean() == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("symbols", [1, 2])
def test_too_short_a_block_has_an_error_and_no_sinr(symbols):
    s = gaussian(np.random.default_rng(0), 1, symbols)
    error = symbol_error(s, s + 0.1, ONE[:1], ONE[:1])
    assert error.power == pytest.approx(0.01) and np.isnan(error.sinr).all()


def test_too_large_a_gain_cannot_raise_the_sinr_and_a_wrong_one_lowers_it():
    s, noise = gaussian(np.random.default_rng(0), 2, 2, 20_000)
    error = symbol_error(s, s + np.array([[10], [0]]) * noise, ONE[:2], ONE[:2], np.array([1000, 1 / 1.1]))
    assert error.sinr == pytest.approx([0.01, 100], rel=0.03)


def test_a_wire_s_gain_is_fitted_only_where_there_is_one():
    ideal, noise = gaussian(np.random.default_rng(0), 2, 1000, 20)
    assert (wire_gain(ideal + 0.1 * noise, ideal) == 1).all() and (wire_gain(ideal, ideal) == 1).all()
    assert wire_gain(0.01 * (ideal + 0.01 * noise), ideal) == pytest.approx(0.01, rel=0.02)
    assert not wire_gain(0 * ideal, ideal).any()
