"""What the delivered symbols show: their error, their bit errors, and what the wire format cost.

Every interval is for 95%, and takes the block as its unit, since the symbols of a block share its channel.
Blocks that repeat a channel realisation count as one. docs/methods.md gives the coverage that was measured.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from emulator.measure.bit_counts import BitCounts
from emulator.measure.symbol_error import SymbolError
from nodes.arrays import Array, ratio
from nodes.modulation import Qam

_FIGURES = _SE, _MSE, _ERROR, _LOG_ERROR, _SINR, _IDEAL_SINR, _BER, _INFORMATION, _MOVING_SE = range(9)
_LOWEST_DB, _HIGHEST_DB, _STEP_DB = -100, 160, 0.1


@dataclass(frozen=True)
class Interval:
    """Each [K + 1]: for the UEs, and last for their mean. What is not known is NaN."""

    value: Array
    low: Array
    high: Array


class SymbolSums:
    """Sums over blocks. Errors are those of the unbiased estimate, relative to the UE's power."""

    def __init__(self, ues: int, qam: Qam | None) -> None:
        self._ues, self._qam = ues, qam
        self.blocks = self.bits = 0
        self._sums = np.zeros((len(_FIGURES), ues + 1))
        self._squares = np.zeros_like(self._sums)
        self._largest = np.full_like(self._sums, -np.inf)
        self._both_sinrs = np.zeros(ues + 1)
        self._sinr_counts = np.zeros((ues, round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB)), np.uint32)
        self._uses: Counter[tuple[int, int]] = Counter()
        self._squared_uses = 0

    def add(
        self,
        se: Array,
        mse: Array,
        error: SymbolError,
        ideal: SymbolError | None,
        counts: BitCounts | None,
        realisation: tuple[int, int] | None = None,
        moving_se: Array | None = None,
    ) -> None:
        """`ideal` is the error over exact links, and `moving_se` what was measured along a moving channel.

        `realisation` names a channel that other blocks may have too.
        """
        figures = np.zeros_like(self._sums)
        ues, log_error = figures[:, :-1], np.log(np.maximum(error.power, 1e-300))
        ues[_SE], ues[_MSE], ues[_SINR] = se, mse, error.sinr
        ues[_ERROR], ues[_LOG_ERROR] = error.power, log_error
        ues[_MOVING_SE] = np.nan if moving_se is None else moving_se
        if ideal is not None:
            ues[_IDEAL_SINR] = ideal.sinr
        if counts is not None:
            ues[_BER], ues[_INFORMATION] = counts.wrong / counts.bits, counts.information
            self.bits += counts.bits
        figures[:, -1] = ues.mean(axis=1)
        self.blocks += 1
        self._squared_uses += 1
        if realisation is not None:
            self._squared_uses += 2 * self._uses[realisation]
            self._uses[realisation] += 1
        self._sums += figures
        self._squares += figures**2
        np.maximum(self._largest, figures, out=self._largest)
        self._both_sinrs += figures[_SINR] * figures[_IDEAL_SINR]
        steps = np.where(error.heard, (-10 / np.log(10) * log_error - _LOWEST_DB) / _STEP_DB, 0)
        self._sinr_counts[
            np.arange(len(se)), np.clip(np.nan_to_num(steps), 0, self._sinr_counts.shape[1] - 1).astype(int)
        ] += 1

    @property
    def repeats(self) -> bool:
        """Whether some realisation has served more than one block."""
        return self._squared_uses > self.blocks

    @property
    def realisations(self) -> int:
        """The distinct ones, if the blocks named theirs."""
        return len(self._uses)

    @property
    def _draws(self) -> float:
        """Kish's effective number of channels, which is lower where some were used more often than others."""
        return self.blocks**2 / max(self._squared_uses, 1)

    def se(self, *, moving: bool = False) -> Interval:
        figure = _MOVING_SE if moving else _SE
        mean, width = self._mean(figure), half_width(self._variance(figure), self._draws)
        return Interval(mean, np.maximum(mean - width, 0), mean + width)

    def gmi(self, share: float) -> Interval:
        """For data that takes this `share` of a block. LLRs that mislead give a UE no less than 0."""
        if not self.bits or self._qam is None:
            return Interval(*np.full((3, self._ues + 1), np.nan))
        each = np.maximum(self._mean(_INFORMATION)[:-1], 0)
        mean, width = np.append(each, each.mean()), half_width(self._variance(_INFORMATION), self._draws)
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
        """[K]. At least this share of the blocks is as bad or worse, to a tenth of a dB.

        It is not known if it lies off the histogram's ends.
        """
        step = (self._sinr_counts.cumsum(axis=1) < share * self.blocks).sum(axis=1)
        known = (self._mean(_SINR)[:-1] > 0) & (step > 0) & (step < self._sinr_counts.shape[1] - 1)
        return np.where(known, _LOWEST_DB + (step + 0.5) * _STEP_DB, np.nan)

    def wire_loss_db(self) -> Interval:
        """The two SINRs are those of the same blocks, so most of their spread cancels.

        A wire costs most in the rare blocks of the highest SINR, and a run that has missed them shows both
        too small a loss and too small a spread. So the upper side takes the spread to be as much larger as
        the ideal SINR itself may be, and grows on the logarithmic scale of the ratio's excess over 1.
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
        """Clopper and Pearson's interval, for as many independent bits as would scatter as these
        blocks did.

        Most errors come from rare fades, so the upper bound allows for one more block that is worse than
        any so far. Where all blocks had one channel, the interval is that channel's. Where the
        units are drops, each UE is as likely as another to be badly placed, and one of them is.
        """
        if not self.bits:
            return Interval(*np.full((3, self._ues + 1), np.nan))
        draws = self._draws if self._draws > 1 else self.blocks
        ber, scatter = self._mean(_BER), (half_width(self._variance(_BER), draws) / 1.96) ** 2
        low, high = self._binomial(ber, scatter)
        if draws > 1:
            unseen = (self._next_worst_ber(of_drops) - ber) / (draws + 1)
            high = np.maximum(high, self._binomial(ber + unseen, scatter + unseen**2)[1])
        return Interval(ber, low, high)

    def _next_worst_ber(self, one_ue: bool) -> Array:
        """Of a block whose SINR in dB lies one standard deviation below the worst one's."""
        worst: Array = self._largest[_BER]
        if self._qam is None:
            return worst
        spread = np.sqrt(self._variance(_LOG_ERROR) * self.blocks / (self.blocks - 1))
        sinr = np.exp(-self._largest[_LOG_ERROR] - spread)
        each = np.maximum(worst, _gaussian_ber(self._qam, sinr))[:-1]
        return np.append(
            each, min(worst[-1] + each.max() / len(each), each.mean()) if one_ue else each.mean()
        )

    def _binomial(self, ber: Array, variance: Array) -> tuple[Array, Array]:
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
        """The mean squared deviation of the blocks."""
        variance: Array = np.maximum(self._squares[figure] / self.blocks - self._mean(figure) ** 2, 0)
        return variance

    def _positive(self, figure: int) -> Interval:
        """Taken on a logarithmic scale, so that it stays above 0."""
        mean = self._mean(figure)
        factor = np.exp(half_width(self._variance(figure), self._draws) / mean)
        return Interval(mean, mean / factor, mean * factor)


def half_width(variance: Array, draws: float) -> Array:
    """Student's half-width for the mean, from the mean squared deviation. One draw gives none."""
    from scipy.special import stdtrit

    width: Array = stdtrit(draws - 1, 0.975) * np.sqrt(np.maximum(variance, 0) / (draws - 1))
    return width


def _gaussian_ber(qam: Qam, sinr: Array) -> Array:
    """In Gaussian noise, counting the nearest neighbours."""
    from scipy.special import ndtr

    points = len(qam.points)
    ber: Array = 4 / qam.bits * (1 - points**-0.5) * ndtr(-np.sqrt(3 * sinr / (points - 1)))
    return ber
