"""Soft bits, and what they are worth."""

import numpy as np
import pytest
from scipy.special import logsumexp

from emulator.measure.rates import bit_counts
from nodes.modulation import BITS, qam
from nodes.soft_bits import soft_bits
from tests.cases import bicm_rate


def noisy(alphabet, variance, symbols=20_000):
    rng = np.random.default_rng(0)
    labels = rng.integers(len(alphabet.points), size=(1, symbols), dtype=np.uint8)
    return labels, alphabet.points[labels] + np.sqrt(variance / 2) * rng.normal(size=(1, 2 * symbols)).view(
        complex
    )


@pytest.mark.parametrize("modulation", BITS)
@pytest.mark.parametrize("variance", [3, 0.05, 1e-5])
def test_llrs_are_the_sums_over_all_points(modulation, variance):
    alphabet = qam(modulation)
    _, heard = noisy(alphabet, variance, 200)
    exponents = -(abs(heard[..., None] - alphabet.points) ** 2) / variance
    ones = [np.arange(len(alphabet.points)) >> shift & 1 == 1 for shift in reversed(range(alphabet.bits))]
    direct = np.stack(
        [logsumexp(exponents[..., x], -1) - logsumexp(exponents[..., ~x], -1) for x in ones], -1
    )
    found = soft_bits(alphabet, heard, np.array([[variance]]), unbiased=True, trusted=True)
    np.testing.assert_allclose(found, direct, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "256qam"])
@pytest.mark.parametrize("variance", [2, 0.2, 0.01])
@pytest.mark.parametrize(
    ("told", "gain"), [(None, 1), (0.01, 1), (None, 0.3)], ids=["blind", "too sure", "biased"]
)
def test_a_receiver_that_knows_less_learns_it_from_the_block(modulation, variance, told, gain):
    alphabet = qam(modulation)
    labels, heard = noisy(alphabet, variance)
    known = None if told is None else np.array([[told * variance]])
    llr = soft_bits(alphabet, gain * heard, known, unbiased=gain == 1, trusted=False)
    [information] = bit_counts(alphabet, labels, labels, llr).information
    assert information == pytest.approx(bicm_rate(alphabet, variance), abs=0.06)


@pytest.mark.parametrize("unbiased", [False, True])
@pytest.mark.parametrize("value", [0, 1e30, 1e200])
def test_a_senseless_estimate_gives_finite_llrs(unbiased, value):
    with np.errstate(all="ignore"):
        llr = soft_bits(qam("16qam"), np.full((1, 9), value, complex), None, unbiased=unbiased, trusted=False)
    assert np.isfinite(llr).all() and (value or abs(llr).max() < 1e-6)
