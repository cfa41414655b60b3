"""The running sums of a run's block scores, and the figures and intervals that follow from them.

Every interval is for 95%, and takes the block as its unit, since the symbols of a block share its channel.
Blocks that repeat a channel realisation count as one. docs/methods.md gives the coverage that was measured.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from emulator.measure.rates import UatfSums
from emulator.measure.scorer import BlockScore, Direction, StretchScores
from nodes.arrays import Array, ratio
from nodes.modulation import Qam

_FIGURES = _SE, _MSE, _ERROR, _LOG_ERROR, _SINR, _IDEAL_SINR, _BER, _INFORMATION, _SE_MEASURED = range(9)
_LOWEST_DB, _HIGHEST_DB, _STEP_DB = -100, 160, 0.1


@dataclass(frozen=True)
class Interval:
    """A figure with its bounds. Each is [K + 1]: for the UEs, and last for their mean. NaN is unknown."""

    value: Array
    low: Array
    high: Array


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
        bits = self._direction.qam.bits if self._direction.qam else np.nan
        ber: Array = self._wrong_bits / (self.blocks * self.sizes * bits)
        return ber


class Totals:
    """The sums over the delivered blocks of one direction. Its memory does not grow with their number."""

    def __init__(self, direction: Direction) -> None:
        self.direction = direction
        self._ues, self._qam = len(direction.p), direction.qam
        self.blocks = 0
        self.bits = 0
        """The bits that each UE has sent."""
        self.by_drop: dict[int, DropTotals] = defaultdict(lambda: DropTotals(np.zeros(self._ues)))
        self.stretches = StretchTotals(direction) if direction.measures_along_block else None
        self._sums = np.zeros((len(_FIGURES), self._ues + 1))
        self._squares = np.zeros_like(self._sums)
        self._largest = np.full_like(self._sums, -np.inf)
        self._both_sinrs = np.zeros(self._ues + 1)
        self._sinr_counts = np.zeros((self._ues, round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB)), np.uint32)
        self._uses: Counter[Hashable] = Counter()
        self._squared_uses = 0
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
        self.by_drop[score.drop].se += se_increase
        self._add_figures(score, se_increase)
        self._count_use(score.realisation)
        self._count_sinr(score)
        if self.stretches and score.stretches:
            self.stretches.add(score.stretches)
        return se

    def _share_gain(self, score: BlockScore, moments: Array) -> _SharedGain:
        key = score.drop, score.aps
        if key not in self._shared_gains:
            self._shared_gains[key] = _SharedGain(UatfSums(self._ues), np.zeros(self._ues))
        shared = self._shared_gains[key]
        shared.sums.add(moments)
        if score.realisation is not None:
            shared.realisations.add(score.realisation)
        return shared

    def _add_figures(self, score: BlockScore, se: Array) -> None:
        figures = np.zeros_like(self._sums)
        ues = figures[:, :-1]
        decision_error = score.error.power if score.decision_error is None else score.decision_error
        ues[_SE] = se
        ues[_MSE] = score.mse
        ues[_SINR] = score.error.sinr
        ues[_ERROR] = score.error.power
        ues[_LOG_ERROR] = np.log(np.maximum(decision_error, 1e-300))
        ues[_SE_MEASURED] = np.nan if score.se_measured is None else score.se_measured
        if score.ideal_error is not None:
            ues[_IDEAL_SINR] = score.ideal_error.sinr
        if score.bits is not None:
            ues[_BER] = score.bits.wrong / score.bits.bits
            ues[_INFORMATION] = score.bits.information
            self.bits += score.bits.bits
        figures[:, -1] = ues.mean(axis=1)
        self.blocks += 1
        self._sums += figures
        self._squares += figures**2
        np.maximum(self._largest, figures, out=self._largest)
        self._both_sinrs += figures[_SINR] * figures[_IDEAL_SINR]

    def _count_use(self, realisation: Hashable | None) -> None:
        """Keep the sum of the squared numbers of blocks that each channel realisation has served."""
        self._squared_uses += 1
        if realisation is not None:
            self._squared_uses += 2 * self._uses[realisation]
            self._uses[realisation] += 1

    def _count_sinr(self, score: BlockScore) -> None:
        """Enter 1 / EVM² in each UE's histogram, from which the percentiles are read."""
        sinr_db = -10 * np.log10(np.maximum(score.error.power, 1e-300))
        steps = np.nan_to_num(np.where(score.error.heard, (sinr_db - _LOWEST_DB) / _STEP_DB, 0))
        bins = np.clip(steps, 0, self._sinr_counts.shape[1] - 1).astype(int)
        self._sinr_counts[np.arange(self._ues), bins] += 1

    @property
    def repeats(self) -> bool:
        """Whether some realisation has served more than one block."""
        return self._squared_uses > self.blocks

    @property
    def realisations(self) -> int:
        """The number of distinct channel realisations, if the blocks named theirs."""
        return len(self._uses)

    @property
    def mean_gains(self) -> int:
        """The number of mean gains that the use-and-then-forget bound has fitted to each UE."""
        return len(self._shared_gains)

    @property
    def se_sum(self) -> Array:
        """[K], each UE's SE summed over the blocks."""
        return self._sums[_SE, :-1].copy()

    @property
    def _draws(self) -> float:
        """Kish's effective number of channels, which is lower where some were used more often than others."""
        return self.blocks**2 / max(self._squared_uses, 1)

    def se(self) -> Interval:
        """Return the SE by the run's method."""
        if self.direction.method == "uatf":
            return self.uatf(self._qam)
        return self._non_negative(_SE)

    def se_measured(self) -> Interval:
        return self._non_negative(_SE_MEASURED)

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
        se, width = (self.direction.share * np.append(x, x.mean()) for x in (rate, width))
        return Interval(se, np.maximum(se - width, 0), se + width)

    def gmi(self) -> Interval:
        """Return the GMI of the receiver's own LLRs, in bit/s/Hz. A UE's is never below 0."""
        if not self.bits or self._qam is None:
            return Interval(*np.full((3, self._ues + 1), np.nan))
        by_ue = np.maximum(self._mean(_INFORMATION)[:-1], 0)
        mean = np.append(by_ue, by_ue.mean())
        width = half_width(self._variance(_INFORMATION), self._draws)
        share = self.direction.share
        return Interval(*(share * np.clip(x, 0, self._qam.bits) for x in (mean, mean - width, mean + width)))

    def mse(self) -> Interval:
        return self._positive(_MSE)

    def evm(self) -> Interval:
        error = self._positive(_ERROR)
        return Interval(np.sqrt(error.value), np.sqrt(error.low), np.sqrt(error.high))

    def sinr_db(self) -> Interval:
        sinr = self._positive(_SINR)
        return Interval(*(10 * np.log10(bound) for bound in (sinr.value, sinr.low, sinr.high)))

    def sinr_percentile_db(self, share: float) -> Array:
        """Return the SINR [K] that this share of the blocks does not exceed, to a tenth of a dB.

        It is NaN if it lies off the histogram's ends.
        """
        step = (self._sinr_counts.cumsum(axis=1) < share * self.blocks).sum(axis=1)
        known = (self._mean(_SINR)[:-1] > 0) & (step > 0) & (step < self._sinr_counts.shape[1] - 1)
        return np.where(known, _LOWEST_DB + (step + 0.5) * _STEP_DB, np.nan)

    def wire_loss_db(self) -> Interval:
        """Return how much lower the SINR is than over exact links.

        The two SINRs are those of the same blocks, so most of their spread cancels. A wire costs most in the
        rare blocks of the highest SINR, and a run that has missed them shows both too small a loss and too
        small a spread. So the upper side takes the spread to be as much larger as the ideal SINR itself may
        be, and grows on the logarithmic scale of the ratio's excess over 1.
        """
        real, ideal = self._mean(_SINR), self._mean(_IDEAL_SINR)
        covariance = self._both_sinrs / self.blocks / (real * ideal) - 1
        of_ideal = self._variance(_IDEAL_SINR) / ideal**2
        width = half_width(self._variance(_SINR) / real**2 + of_ideal - 2 * covariance, self._draws)
        loss = ideal / real
        above = loss * width * np.exp(half_width(of_ideal, self._draws))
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
        draws = self._draws if self._draws > 1 else self.blocks
        ber = self._mean(_BER)
        scatter = (half_width(self._variance(_BER), draws) / 1.96) ** 2
        low, high = self._binomial(ber, scatter)
        if draws > 1:
            unseen = (self._next_worst_ber(of_drops) - ber) / (draws + 1)
            high = np.maximum(high, self._binomial(ber + unseen, scatter + unseen**2)[1])
        return Interval(ber, low, high)

    def _next_worst_ber(self, one_ue: bool) -> Array:
        """Return the BER of a block whose SINR in dB is one standard deviation below the worst one's."""
        worst: Array = self._largest[_BER]
        if self._qam is None:
            return worst
        spread = np.sqrt(self._variance(_LOG_ERROR) * self.blocks / (self.blocks - 1))
        sinr = np.exp(-self._largest[_LOG_ERROR] - spread)
        by_ue = np.fmax(worst, _gaussian_ber(self._qam, sinr))[:-1]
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

    def _mean(self, figure: int) -> Array:
        mean: Array = self._sums[figure] / self.blocks
        return mean

    def _variance(self, figure: int) -> Array:
        """Return the mean squared deviation of the blocks."""
        variance: Array = np.maximum(self._squares[figure] / self.blocks - self._mean(figure) ** 2, 0)
        return variance

    def _non_negative(self, figure: int) -> Interval:
        """Return a figure's mean with Student's interval, which is cut off at 0."""
        mean, width = self._mean(figure), half_width(self._variance(figure), self._draws)
        return Interval(mean, np.maximum(mean - width, 0), mean + width)

    def _positive(self, figure: int) -> Interval:
        """Return a figure's mean with an interval on a logarithmic scale, so that it stays above 0."""
        mean = self._mean(figure)
        factor = np.exp(half_width(self._variance(figure), self._draws) / mean)
        return Interval(mean, mean / factor, mean * factor)


def half_width(variance: Array, draws: float) -> Array:
    """Return Student's half-width for a mean, from the mean squared deviation. One draw gives NaN."""
    from scipy.special import stdtrit

    width: Array = stdtrit(draws - 1, 0.975) * np.sqrt(np.maximum(variance, 0) / (draws - 1))
    return width


def _gaussian_ber(qam: Qam, sinr: Array) -> Array:
    """Return the BER of a QAM in Gaussian noise, counting the nearest neighbours."""
    from scipy.special import ndtr

    points = len(qam.points)
    ber: Array = 4 / qam.bits * (1 - points**-0.5) * ndtr(-np.sqrt(3 * sinr / (points - 1)))
    return ber
