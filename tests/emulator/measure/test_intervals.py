from dataclasses import astuple

import numpy as np
import pytest
from scipy import integrate, stats

from emulator.measure import statistics
from emulator.measure.drop_figures import Figure, over_drops
from emulator.measure.rates import BitCounts, qam_rate_in_noise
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
        sums.evm: (1 / np.mean([1 / 1.2, 1 / 3]) - 1) ** 0.5,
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


@pytest.mark.parametrize("blocks", [5, 20])
def test_a_short_run_covers_a_saturated_rate_and_errors_that_deep_fades_make(blocks):
    """Three Rayleigh branches at 10 dB each, where QPSK loses next to nothing but in rare fades."""
    rng, runs, alphabet = np.random.default_rng(0), 500, qam("qpsk")
    fading = stats.gamma(3, scale=10)
    sums, quantiles = totals_of(runs, alphabet), fading.ppf((np.arange(20_000) + 0.5) / 20_000)
    for sinr in fading.rvs((blocks, runs), rng):
        rate = qam_rate_in_noise(alphabet, sinr)
        sums.add(BlockScore(rate, 1 / sinr, exactly(sinr), bits=BitCounts(0 * rate, 400, rate)))
    scaled_error, rate = np.mean(1 / (1 + quantiles)), qam_rate_in_noise(alphabet, quantiles).mean()
    truths = {
        sums.gmi: rate,
        sums.se: rate,
        sums.mse: 1 / 20,
        sums.evm: np.sqrt(scaled_error / (1 - scaled_error)),
    }
    for figure, truth in truths.items():
        with np.errstate(all="ignore"):
            interval = figure()
        assert np.mean(~(interval.low > truth) & ~(interval.high < truth)) >= 0.9, figure
        assert np.isfinite(interval.high).mean() > 0.9


@pytest.mark.parametrize("drops", [5, 20])
@pytest.mark.parametrize("share", [0.05, 0.1, 0.5])
def test_a_percentile_over_few_drops_is_covered_or_has_no_bound(drops, share):
    rng = np.random.default_rng(0)
    samples = 0.4 * rng.standard_normal((400, drops, 1)) + rng.standard_normal((400, drops, 10))
    bounds = np.array([astuple(statistics.percentile(values, share))[1:] for values in samples], float)
    truth = np.hypot(0.4, 1) * stats.norm.ppf(share)
    assert np.mean(~(bounds[:, 0] > truth) & ~(bounds[:, 1] < truth)) >= 0.92
    # Fifty values cannot show where the lowest tenth ends with any certainty, and two hundred can.
    assert (np.isfinite(bounds).all(axis=1).mean() > 0.8) == (drops == 20 or share == 0.5)


def test_a_sweep_s_gmi_is_covered_near_saturation():
    """Each drop's SINR is log-normal, so that a few UEs make all the loss."""
    rng, alphabet = np.random.default_rng(0), qam("qpsk")
    sinr = 10 ** rng.normal(1.6, 0.4, size=(150, 10, 4))
    values = np.ones((150, 10, len(Figure), 4))
    values[:, :, Figure.GMI] = qam_rate_in_noise(alphabet, sinr.ravel()).reshape(sinr.shape)
    values[:, :, Figure.ERROR], truth = 1 / sinr, values[:, :, Figure.GMI].mean()
    rows = [over_drops(drops, alphabet, 1) for drops in values]
    assert np.mean([row["gmi_low"] <= truth <= row["gmi_high"] for row in rows]) >= 0.9
    assert np.median([row["gmi_low"] for row in rows]) > 1.8
