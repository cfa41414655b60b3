"""The running sums of a run's block scores, and the figures that follow from them."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import IntEnum, auto

import numpy as np

from emulator.measure.intervals import BlockSums, Interval, half_width, with_mean
from emulator.measure.rates import LLR_SCALES, UatfSums, qam_rate_in_noise
from emulator.measure.scorer import BlockScore, Direction, StretchScores
from emulator.plan.se_method import is_predicted
from nodes.arrays import Array, ratio
from nodes.modulation import Qam

_FAR_TOO_SURE = 0.1, 0.05  # LLRs that lose this share of their best GMI, and so many bits a symbol
_LOWEST_DB, _HIGHEST_DB, _STEP_DB = -100, 160, 0.1


class _Row(IntEnum):
    """The figures of a block that are summed."""

    SE = 0
    SE_MEASURED = auto()
    INFORMATION = auto()
    BER = auto()
    MSE = auto()
    SINR = auto()
    IDEAL_SINR = auto()

    SCALED_ERROR = auto()
    """The error that is left at the best scale of the estimate, which is 1 / (1 + SINR)."""

    LOG_MSE = auto()
    LOG_ERROR = auto()

    LOG_DECISION_ERROR = auto()


@dataclass
class DropTotals:
    """The delivered blocks of one drop, and the sum [K] of their SE."""

    se: Array
    blocks: int = 0


@dataclass
class _SharedGain:
    """The blocks that share a mean gain, with the channels among them and their bound so far."""

    sums: UatfSums
    se: Array
    realisations: set[Hashable] = field(default_factory=set)


class StretchTotals:
    """The SINR and the bit errors against the place in the block. The arrays are [K, stretches]."""

    def __init__(self, direction: Direction) -> None:
        self._direction = direction
        self.starts, self.sizes = direction.stretches()
        self.first_symbol = direction.first_symbol
        self.blocks = 0
        self._sinr, self._error, self._wrong_bits = np.zeros((3, len(direction.p), len(self.starts)))

    def add(self, scores: StretchScores) -> None:
        """Enter the stretches of one block."""
        self.blocks += 1
        self._sinr += scores.error.sinr
        self._error += np.where(scores.error.heard, scores.error.power, np.inf)
        if scores.wrong_bits is not None:
            self._wrong_bits += scores.wrong_bits

    def sinr(self) -> Array:
        """Return the blocks' mean SINR or, where only the mean gain is known, that of all blocks together."""
        sinr: Array = self._sinr / self.blocks
        if self._direction.mean_gain_only:
            sinr = self.blocks / self._error
        return sinr

    def ber(self) -> Array:
        """Return the BER [K, stretches], which is NaN without a QAM."""
        bits = self._direction.qam.bits if self._direction.qam else np.nan
        ber: Array = self._wrong_bits / (self.blocks * self.sizes * bits)
        ber[list(self._direction.silent)] = np.nan
        return ber


class Totals:
    """The sums over the delivered blocks of one direction. Its memory does not grow with their number."""

    def __init__(self, direction: Direction) -> None:
        self.direction = direction
        self._ues, self._qam = len(direction.p), direction.qam
        self.sums = BlockSums(len(_Row), self._ues)
        self.bits = 0
        """The bits that each UE has sent."""
        self.by_drop: dict[int, DropTotals] = defaultdict(lambda: DropTotals(np.zeros(self._ues)))
        self.stretches = StretchTotals(direction) if direction.measures_along_block else None
        self._shrunk_information = np.zeros((2, self._ues, len(LLR_SCALES)))
        """The sums and the sums of squares of the information in the LLRs, at each smaller scale."""
        self._both_sinrs = np.zeros(self._ues + 1)
        self._sinr_counts = np.zeros((self._ues, round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB)), np.uint32)
        self._shared_gains: dict[tuple[int, Hashable], _SharedGain] = {}

    def add(self, score: BlockScore) -> Array:
        """Enter a block, and return its SE [K]. Under `uatf` that is the bound over its drop so far."""
        se = se_increase = score.se if score.se is not None else np.full(self._ues, np.nan)
        if score.moments is not None:
            shared = self._share_gain(score, score.moments)
            if self.direction.method == "uatf":
                before, blocks = shared.se, shared.sums.blocks
                se = shared.se = self.direction.share * shared.sums.rate(self._qam)[0]
                se_increase = blocks * se - (blocks - 1) * before
        self.by_drop[score.drop].blocks += 1
        self.by_drop[score.drop].se += score.weight * se_increase
        self._add_figures(score, se_increase)
        self._count_sinr(score)
        if self.stretches and score.stretches:
            self.stretches.add(score.stretches)
        return se

    def _share_gain(self, score: BlockScore, moments: Array) -> _SharedGain:
        """Enter a block among those that share one mean gain, which have the same drop and the same APs."""
        key = score.drop, score.aps
        if key not in self._shared_gains:
            self._shared_gains[key] = _SharedGain(UatfSums(self._ues), np.zeros(self._ues))
        shared = self._shared_gains[key]
        shared.sums.add(moments)
        if score.realisation is not None:
            shared.realisations.add(score.realisation)
        return shared

    def _add_figures(self, score: BlockScore, se: Array) -> None:
        """Enter a block's figures for each UE in the sums."""
        ues = np.zeros((len(_Row), self._ues))
        decision_error = score.error.power if score.decision_error is None else score.decision_error
        ues[_Row.SE] = se
        ues[_Row.SE_MEASURED] = np.nan if score.se_measured is None else score.se_measured
        ues[_Row.MSE] = score.mse
        ues[_Row.SINR] = score.error.sinr
        ues[_Row.SCALED_ERROR] = score.error.power / (1 + score.error.power)
        ues[_Row.LOG_MSE :] = np.log(np.maximum([score.mse, score.error.power, decision_error], 1e-300))
        if score.ideal_error is not None:
            ues[_Row.IDEAL_SINR] = score.ideal_error.sinr
        if score.bits is not None:
            ues[_Row.BER] = score.bits.wrong / score.bits.bits
            ues[_Row.INFORMATION] = score.bits.information
            self.bits += score.bits.bits
            if (shrunk := score.bits.shrunk_information) is not None:
                self._shrunk_information += score.weight * shrunk, score.weight * shrunk**2
        self.sums.add(ues, score.realisation, score.weight)
        self._both_sinrs += score.weight * with_mean(ues[_Row.SINR]) * with_mean(ues[_Row.IDEAL_SINR])

    def _count_sinr(self, score: BlockScore) -> None:
        """Enter 1 / EVM² in each UE's histogram, from which the percentiles are read."""
        sinr_db = -10 * np.log10(np.maximum(score.error.power, 1e-300))
        steps = np.fmax((sinr_db - _LOWEST_DB) / _STEP_DB, 0) * score.error.heard  # NaN becomes 0
        bins = np.minimum(steps, self._sinr_counts.shape[1] - 1).astype(int)
        self._sinr_counts[np.arange(self._ues), bins] += 1

    @property
    def blocks(self) -> int:
        return self.sums.blocks

    @property
    def repeats(self) -> bool:
        """Whether some channel realisation has served more than one block."""
        return self.sums.draws < self.blocks

    @property
    def realisations(self) -> int:
        """The number of distinct channel realisations, if the blocks named theirs."""
        return len(self.sums.uses)

    @property
    def mean_gains(self) -> int:
        """The number of mean gains that the use-and-then-forget bound has fitted to each UE."""
        return len(self._shared_gains)

    @property
    def se_sum(self) -> Array:
        """[K], each UE's SE summed over the blocks."""
        return self.sums.totals[_Row.SE, :-1].copy()

    def se(self) -> Interval:
        """Return the SE by the run's method."""
        if self.direction.method == "uatf":
            return self.uatf(self._qam)
        return self._spectral_efficiency(_Row.SE, predicted=is_predicted(self.direction.method))

    def se_measured(self) -> Interval:
        """Return the SE by the method `measured`, which is NaN in a run that did not measure it."""
        return self._spectral_efficiency(_Row.SE_MEASURED, predicted=False)

    def uatf(self, qam: Qam | None = None) -> Interval:
        """Return the use-and-then-forget bound, for Gaussian symbols or for those of `qam`."""
        if not self._shared_gains:
            return Interval(*np.full((3, self._ues + 1), np.nan))
        rate, variance, draws = np.zeros(self._ues), np.zeros(self._ues), 0
        for shared in self._shared_gains.values():
            own_rate, scatter = shared.sums.rate(qam)
            weight = shared.sums.blocks / self.blocks
            distinct = len(shared.realisations) or shared.sums.blocks
            rate += weight * own_rate
            variance += weight**2 * scatter / distinct
            draws += distinct
        width = half_width(variance * draws, np.float64(draws))
        # The mean of the UEs' widths holds for their mean however they are correlated.
        se, width = (self.direction.share * with_mean(x) for x in (rate, width))
        return Interval(se, np.maximum(se - width, 0), se + width)

    def llr_scales(self) -> Array:
        """Return the factor [K] at which the GMI takes each UE's LLRs: 1, unless they are far too sure."""
        if not self._shrunk_information.any():
            return np.ones(self._ues)
        shrunk = self._shrunk_information[0] / self.sums.weight
        best, (share, bits) = shrunk.max(axis=1), _FAR_TOO_SURE
        lost = best - self.sums.mean(_Row.INFORMATION)[:-1]
        return np.where(lost > np.maximum(share * best, bits), LLR_SCALES[shrunk.argmax(axis=1)], 1)

    def gmi(self) -> Interval:
        """Return the GMI of the receiver's own LLRs, in bit/s/Hz. A UE's is never below 0."""
        if not self.bits or self._qam is None:
            return Interval(*np.full((3, self._ues + 1), np.nan))
        mean, variance = self.sums.mean(_Row.INFORMATION), self.sums.variance(_Row.INFORMATION)
        worst = self.sums.smallest[_Row.INFORMATION].copy()
        if (rescaled := np.flatnonzero(self.llr_scales() < 1)).size:
            best = self._shrunk_information[0, rescaled].argmax(axis=1)
            mean[rescaled], squares = self._shrunk_information[:, rescaled, best] / self.sums.weight
            variance[rescaled] = np.maximum(squares - mean[rescaled] ** 2, 0)
            worst[rescaled] = mean[rescaled]
            worst[-1] = worst[:-1].mean()
            # The mean of the UEs' deviations holds for their mean however they are correlated.
            variance[-1] = np.sqrt(variance[:-1]).mean() ** 2
        mean = with_mean(np.maximum(mean[:-1], 0))
        return self._qam_rate(self._qam, mean, variance, worst, _Row.LOG_DECISION_ERROR)

    def mse(self) -> Interval:
        """Return the measured mean of |ŝ − s|²."""
        return self.sums.positive(_Row.MSE, self.sums.next_largest(_Row.LOG_MSE))

    def evm(self) -> Interval:
        """Return the RMS error over the RMS symbol, once each block is scaled for its least error.

        The bias that this leaves on average is removed, so one SINR in every block gives 1 / √SINR. A plain
        mean of 1 / SINR would not exist wherever the true gain can come close to 0.
        """
        next_largest = self.sums.next_largest(_Row.LOG_ERROR)
        error = self.sums.positive(_Row.SCALED_ERROR, next_largest / (1 + next_largest))
        return Interval(*(np.sqrt(x / (1 - x)) for x in (error.value, error.low, error.high)))

    def sinr_db(self) -> Interval:
        """Return the mean of the blocks' measured SINR, in dB."""
        next_largest = np.exp(self.sums.step_beyond(_Row.LOG_ERROR) - self.sums.smallest[_Row.LOG_ERROR])
        sinr = self.sums.positive(_Row.SINR, next_largest[:-1])
        return Interval(*(10 * np.log10(bound) for bound in (sinr.value, sinr.low, sinr.high)))

    def sinr_percentile_db(self, share: float) -> Array:
        """Return the SINR [K] that this share of the blocks does not exceed, to a tenth of a dB.

        It is NaN if it lies off the histogram's ends.
        """
        step = (self._sinr_counts.cumsum(axis=1) < share * self.blocks).sum(axis=1)
        known = (self.sums.mean(_Row.SINR)[:-1] > 0) & (step > 0) & (step < self._sinr_counts.shape[1] - 1)
        return np.where(known, _LOWEST_DB + (step + 0.5) * _STEP_DB, np.nan)

    def wire_loss_db(self) -> Interval:
        """Return how much lower the SINR is than over exact links.

        The two SINRs are those of the same blocks, so most of their spread cancels. A wire costs most in the
        rare blocks of the highest SINR, and a run that has missed them shows both too small a loss and too
        small a spread. So the upper side takes the spread to be as much larger as the ideal SINR itself may
        be, and grows on the logarithmic scale of the ratio's excess over 1.
        """
        real, ideal = self.sums.mean(_Row.SINR), self.sums.mean(_Row.IDEAL_SINR)
        covariance = self._both_sinrs / self.sums.weight / (real * ideal) - 1
        of_ideal = self.sums.variance(_Row.IDEAL_SINR) / ideal**2
        width = half_width(
            self.sums.variance(_Row.SINR) / real**2 + of_ideal - 2 * covariance, self.sums.draws
        )
        width *= np.sqrt(self.sums.widening)
        loss = ideal / real
        above = loss * width * np.exp(half_width(of_ideal, self.sums.draws))
        excess = np.maximum(loss - 1, above)
        high = loss + excess * np.expm1(ratio(above, excess))
        return Interval(*(10 * np.log10(bound) for bound in (loss, loss / np.exp(width), high)))

    def ber(self, *, of_drops: bool = False) -> Interval:
        """Return the BER, with Clopper and Pearson's interval.

        That is taken for as many independent bits as would scatter as these blocks did. Most errors come from
        rare fades, so the upper bound allows for one more block that is worse than any so far. Where all
        blocks had one channel, the interval is that channel's. With `of_drops` each entry was a whole drop;
        then each UE is as likely as another to be badly placed, and one of them is.
        """
        if not self.bits:
            return Interval(*np.full((3, self._ues + 1), np.nan))
        draws = self.sums.draws if self.sums.draws > 1 else self.blocks
        ber = self.sums.mean(_Row.BER)
        scatter = (half_width(self.sums.variance(_Row.BER), draws) / 1.96) ** 2
        low, high = self._binomial(ber, scatter)
        if draws > 1:
            unseen = (self._next_worst_ber(of_drops) - ber) / (draws + 1)
            high = np.maximum(high, self._binomial(ber + unseen, scatter + unseen**2)[1])
        return Interval(*map(self._over_senders, (ber, low, high)))

    def _over_senders(self, ber: Array) -> Array:
        """Return a BER [K + 1] that is unknown for the silent UEs, and whose mean leaves them out."""
        silent = list(self.direction.silent)
        ber = ber.copy()
        ber[silent] = np.nan
        if silent:
            ber[-1] = np.minimum(ber[-1] * self._ues / np.float64(self._ues - len(silent)), 1)
        return ber

    def _next_worst_ber(self, one_ue: bool) -> Array:
        """Return the BER of a block whose SINR is a step below the worst one's."""
        worst: Array = self.sums.largest[_Row.BER]
        if self._qam is None:
            return worst
        by_ue = np.fmax(
            worst[:-1], _gaussian_ber(self._qam, 1 / self.sums.next_largest(_Row.LOG_DECISION_ERROR))
        )
        by_ue[list(self.direction.silent)] = 0
        mean = by_ue.mean()
        if one_ue:
            mean = min(worst[-1] + by_ue.max() / len(by_ue), mean)
        return np.append(by_ue, mean)

    def _binomial(self, ber: Array, variance: Array) -> tuple[Array, Array]:
        """Return Clopper and Pearson's bounds, for as many bits as would give the BER this variance."""
        from scipy.special import betaincinv

        bits = self.bits * np.append(np.ones(self._ues), self._ues)
        bits = np.fmin(bits, np.where(variance > 0, ratio(ber * (1 - ber), variance), np.inf))
        wrong, right = ber * bits, (1 - ber) * bits
        return (
            np.where(wrong > 0, betaincinv(wrong, right + 1, 0.025), 0),
            np.where(right > 0, betaincinv(wrong + 1, right, 0.975), 1),
        )

    def _spectral_efficiency(self, figure: _Row, *, predicted: bool) -> Interval:
        """Return an SE with Student's interval, or with that of a QAM's rate if it is one."""
        mean, variance, share = self.sums.mean(figure), self.sums.variance(figure), self.direction.share
        if self._qam is not None and not predicted:
            worst = self.sums.smallest[figure] / share
            return self._qam_rate(self._qam, mean / share, variance / share**2, worst, _Row.LOG_ERROR)
        width = half_width(variance, self.sums.draws)
        return Interval(mean, np.maximum(mean - width, 0), mean + width)

    def _qam_rate(self, qam: Qam, mean: Array, variance: Array, worst: Array, log_error: _Row) -> Interval:
        """Return in bit/s/Hz a `mean` of the bits that a QAM symbol carries, whose `worst` block is given.

        Near saturation, what is lost is lost in rare fades, so the lower bound is an upper bound on the loss.
        """
        in_next_fade = qam_rate_in_noise(qam, np.nan_to_num(1 / self.sums.next_largest(log_error)))
        next_loss = qam.bits - np.minimum(worst[:-1], in_next_fade)
        low = qam.bits - self.sums.upper_bound(
            np.maximum(qam.bits - mean, 0), variance, qam.bits - worst, next_loss
        )
        high = mean + half_width(variance, self.sums.draws)
        return Interval(*(self.direction.share * np.clip(x, 0, qam.bits) for x in (mean, low, high)))


def _gaussian_ber(qam: Qam, sinr: Array) -> Array:
    """Return the BER of a QAM in Gaussian noise, counting the nearest neighbours."""
    from scipy.special import ndtr

    points = len(qam.points)
    ber: Array = 4 / qam.bits * (1 - points**-0.5) * ndtr(-np.sqrt(3 * sinr / (points - 1)))
    return ber
