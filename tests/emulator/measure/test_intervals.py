import numpy as np
import pytest
from scipy import integrate, stats

from emulator.measure.rates import BitCounts
from emulator.measure.scorer import BlockScore, Direction
from emulator.measure.symbol_error import SymbolError, fitted_error
from emulator.measure.totals import Totals
from nodes.modulation import qam
from tests.cases import gaussian


def totals_of(runs, alphabet):
    return Totals(Direction(np.ones(runs), alphabet, "measured", 1, np.ones(1)))


def covered(interval, truth):
    return np.mean((interval.low < truth) & (truth < interval.high))


def exactly(sinr):
    return SymbolError(1 / sinr, sinr, sinr > 0)


def test_intervals_cover_the_truth_although_errors_come_by_the_block():
    """Each column is a run of its own: 60 blocks with an SINR of 1 or 10, and a wire that doubles
    the error.
    """
    rng, runs, symbols = np.random.default_rng(0), 400, 200
    sums, one = totals_of(runs, None), np.ones(runs)
    for _ in range(60):
        good = rng.random(runs) < 0.5
        s = gaussian(rng, runs, symbols)
        error, added = np.where(good, 0.1, 1)[:, None] ** 0.5 * gaussian(rng, 2, runs, symbols)
        wrong = rng.binomial(symbols, np.where(good, 0.001, 0.1))
        real, ideal = (fitted_error(s, s_hat, one)[1] for s_hat in (s + error + added, s + error))
        sums.add(BlockScore(1.0 + good, real.power, real, ideal, BitCounts(wrong, symbols, 0)))
    truths = {
        sums.se: 1.5,
        sums.mse: 1.1,
        sums.evm: 1.1**0.5,
        sums.sinr_db: 10 * np.log10(2.75),
        sums.wire_loss_db: 10 * np.log10(2),
        sums.ber: 0.0505,
    }
    for figure, truth in truths.items():
        assert 0.92 < covered(figure(), truth) < 0.99, figure


def test_twenty_blocks_cover_a_loss_and_a_ber_that_rare_blocks_make():
    """Two Rayleigh branches at 10 dB each, QPSK, and rounding noise 25 dB below the signal."""
    rng, runs, bits, fading = np.random.default_rng(0), 1000, 400, stats.gamma(2, scale=10)
    sums, zero = totals_of(runs, qam("qpsk")), np.zeros(runs)

    def rounded(sinr):
        return 1 / (1 / sinr + 10**-2.5)

    def ber(sinr):
        return stats.norm.sf(np.sqrt(rounded(sinr)))

    def mean(figure):
        return integrate.quad(lambda sinr: figure(sinr) * fading.pdf(sinr), 0, 500, points=[1, 10])[0]

    for sinr in fading.rvs((20, runs), rng):
        counts = BitCounts(rng.binomial(bits, ber(sinr)), bits, 0)
        sums.add(BlockScore(zero, zero, exactly(rounded(sinr)), exactly(sinr), counts))
    loss, errors = sums.wire_loss_db(), sums.ber()
    true_loss, true_ber = 10 * np.log10(20 / mean(rounded)), mean(ber)
    assert covered(loss, true_loss) > 0.92 and covered(errors, true_ber) > 0.92
    assert np.median(loss.high) < 1.5 * true_loss and np.median(errors.high) < 10 * true_ber


@pytest.mark.parametrize("laps", [1, 30])
def test_going_round_the_same_channels_does_not_narrow_the_interval(laps):
    sums, se, one = totals_of(1, None), np.random.default_rng(0).gamma(9, size=10), np.ones(1)
    for block in range(10 * laps):
        sums.add(BlockScore(se[[block % 10]], one, exactly(one), realisation=(0, block % 10)))
    interval = sums.se()
    assert (interval.low[0], interval.high[0]) == pytest.approx(
        stats.ttest_1samp(se, 0).confidence_interval()
    )
