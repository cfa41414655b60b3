"""The scorer on made-up blocks whose true SINR and rate are known. Each row stands for a block."""

import numpy as np
import pytest
import scipy.integrate

from emulator.measure.rates import qam_rate_in_noise
from emulator.measure.scorer import Delivered, Direction, Output, Scorer, Sent
from emulator.measure.symbol_error import ErrorsAgainstGain, Gain, jointly_fitted_gain
from emulator.measure.totals import Totals
from emulator.scenario.radio import draw_symbols
from nodes.modulation import qam
from tests.cases import bicm_rate, gaussian


def direction(rows, symbols, modulation="gaussian", method="measured", coherence=None):
    moves = coherence is not None
    coherence = coherence if moves else np.ones(symbols)
    return Direction(
        np.full(rows, 0.04), qam(modulation), method, 1, coherence, moves=moves, measures_along_block=moves
    )


def scored(modulation, snr, shape, receiver=lambda heard: heard, *, weak=False, coherence=None):
    """A block that arrives with the gain 3 − 4j, which fades by the `coherence`, in Gaussian noise."""
    rng = np.random.default_rng(0)
    unit, labels = draw_symbols(rng, shape, qam(modulation))
    noise = gaussian(rng, *shape) / np.sqrt(snr)

    def estimate(signal):
        return (3 - 4j) * receiver(signal + noise)

    output = Output(
        estimate(unit * (1 if coherence is None else coherence)), lambda sign: estimate(sign * unit)
    )
    sent = Sent(0.2 * unit, labels, np.full(shape[0], 1e-9 if weak else 1e9))
    with np.errstate(all="ignore"):
        return Scorer(direction(*shape, modulation, coherence=coherence)).score(sent, Delivered(output))


@pytest.mark.parametrize("snr", [0.3, 100])
@pytest.mark.parametrize("symbols", [6, 200])
@pytest.mark.parametrize("weak", [False, True])
def test_the_sinr_has_no_bias_whatever_the_gain(snr, symbols, weak):
    score = scored("gaussian", snr, (240_000 // symbols, symbols), weak=weak)
    assert score.error.sinr.mean() == pytest.approx(snr, rel=0.03)


@pytest.mark.parametrize("snr", [0.05, 100])
def test_a_gain_from_a_still_channel_leaves_no_bias_on_a_fading_one(snr):
    coherence = np.linspace(1, 0.5, 40)
    score = scored("gaussian", snr, (40_000, 40), coherence=coherence)
    assert score.error.sinr.mean() == pytest.approx(snr * np.mean(coherence**2), rel=0.04)


@pytest.mark.parametrize("modulation", ["gaussian", "qpsk", "64qam"])
@pytest.mark.parametrize("snr", [0.5, 30])
def test_a_channel_that_hardly_moves_has_the_rate_of_a_still_one(modulation, snr):
    still, moving = (
        scored(modulation, snr, (300, 200), coherence=coherence).se.mean()
        for coherence in (None, np.linspace(1, 1 - 1e-9, 200))
    )
    assert moving == pytest.approx(still, abs=0.015)


def test_a_weak_signal_is_measured_far_below_what_a_fit_can_see():
    """A gain that is fitted to 100 symbols is off by a hundred times this SINR."""
    score = scored("gaussian", 1e-4, (40, 100), weak=True)
    assert score.error.sinr == pytest.approx(1e-4, rel=0.4)
    assert score.se.mean() == pytest.approx(np.log2(1 + 1e-4), rel=0.05)


def test_a_joint_fit_finds_a_weak_ue_s_gain_beside_a_strong_one_or_falls_back():
    s = gaussian(np.random.default_rng(0), 2, 30)
    mixed = np.array([[1e-3j, 50], [0, 2]]) @ s
    assert jointly_fitted_gain(s, mixed).value == pytest.approx([1e-3j, 2])
    twins = s[[0, 0]]  # as when every UE is given the same payload
    assert jointly_fitted_gain(twins, 3 * twins).value == pytest.approx([3, 3])


@pytest.mark.parametrize("symbols", [3, 4, 10])
@pytest.mark.parametrize("disturbance", ["gaussian", "constant modulus"])
def test_the_sinr_of_short_blocks_with_a_known_gain_has_no_bias(symbols, disturbance):
    one = np.ones(40_000)
    s, error = gaussian(np.random.default_rng(0), 2, len(one), symbols)
    error = error if disturbance == "gaussian" else error / abs(error)
    errors = ErrorsAgainstGain(s, 2j * (s + 0.1 * error), one, Gain(2j * one, 0 * one), np.ones(symbols))
    assert errors.whole().sinr.mean() == pytest.approx(100, rel=0.02)


def test_too_short_a_block_has_no_sinr_and_a_single_symbol_no_evm():
    two, one = (scored("qpsk", 100, (20_000, symbols)) for symbols in (2, 1))
    assert np.isnan(two.error.sinr).all() and np.isnan(one.error.sinr).all() and two.se is None
    assert two.error.power.mean() == pytest.approx(0.01, rel=0.03) and np.isnan(one.error.power).all()


def test_no_scaling_changes_the_sinr_and_an_estimate_of_zeros_has_none():
    plain = scored("gaussian", 0.01, (2, 20_000), weak=True).error
    assert plain.sinr == pytest.approx([0.01] * 2, rel=0.03)
    for factor in (1000, 0.01):
        scaled = scored("gaussian", 0.01, (2, 20_000), lambda heard, by=factor: by * heard, weak=True)
        assert scaled.error.sinr == pytest.approx(plain.sinr)
    for weak in (False, True):
        silent = scored("qpsk", 100, (2, 50), lambda heard: 0 * heard, weak=weak)
        assert not (silent.error.sinr.any() or silent.error.heard.any() or silent.se.any())
        assert silent.error.power == pytest.approx(1)


def test_qpsk_carries_what_integration_gives():
    def loss(x):
        return np.exp(-((x - 2) ** 2) / 4) / np.sqrt(4 * np.pi) * np.logaddexp(0, -2 * x) / np.log(2)

    expected = 2 * (1 - scipy.integrate.quad(loss, -30, 30)[0])
    assert scored("qpsk", 2, (4, 20_000)).se.mean() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "256qam"])
def test_the_rate_of_a_qam_at_an_sinr_is_the_integral(modulation):
    alphabet, sinr = qam(modulation), np.array([0.01, 1, 20, 300])
    expected = [bicm_rate(alphabet, 1 / each) for each in sinr]
    assert qam_rate_in_noise(alphabet, sinr) == pytest.approx(expected, rel=1e-3)
    assert qam_rate_in_noise(alphabet, np.array([0, 1e15])) == pytest.approx([0, alphabet.bits], abs=1e-9)


@pytest.mark.parametrize("coherence", [None, np.linspace(1, 1 - 1e-12, 500)], ids=["still", "moving"])
def test_decisions_are_credited_with_no_more_than_their_bits_carry(coherence):
    def decided(heard):
        return qam("qpsk").points[qam("qpsk").decide(heard)]

    score = scored("qpsk", 1000, (2, 500), decided, coherence=coherence)
    assert np.isnan(score.error.sinr).all() and score.se == pytest.approx([2, 2], abs=1e-9)
    wrong = 0.02275  # Q(2)
    capacity = 1 + wrong * np.log2(wrong) + (1 - wrong) * np.log2(1 - wrong)
    assert scored("qpsk", 4, (4, 20_000), decided).se.mean() == pytest.approx(2 * capacity, rel=0.03)


def test_use_and_then_forget_counts_the_gain_s_spread_and_its_interval_covers():
    """Each row is a run of its own, whose first 60 blocks are one drop and whose last 60 another."""
    rng, runs = np.random.default_rng(0), 400
    way = direction(runs, 30, method="uatf")
    scorer, totals = Scorer(way), Totals(way)
    for drop, mean_gain in enumerate((2j, -1)):
        for _ in range(60):
            unit = gaussian(rng, runs, 30)
            heard = (mean_gain + 0.3 * gaussian(rng, runs, 1)) * unit + 0.4 * gaussian(rng, runs, 30)
            totals.add(scorer.score(Sent(0.2 * unit), Delivered(Output(heard), drop=drop)))
    truths, se = np.log2(1 + np.array([4, 1]) / 0.25), totals.se()
    by_drop = [totals.by_drop[drop].se / 60 for drop in (0, 1)]
    assert np.mean(by_drop, axis=1) == pytest.approx(truths, abs=0.03)
    assert se.value[:-1] == pytest.approx(np.mean(by_drop, axis=0))
    assert se.value[:-1] == pytest.approx(totals.se_sum / 120)
    assert 0.92 < np.mean((se.low < truths.mean()) & (truths.mean() < se.high)) < 0.99
