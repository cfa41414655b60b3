"""What the delivered symbols show: their error, their bit errors, and what the wire format cost.

Every interval is for 95%, and takes the block as its unit, since the symbols of a block share its channel.
"""

from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array, ratio

_FIGURES = _SE, _MSE, _ERROR, _SINR, _IDEAL_SINR, _BER = range(6)
_LOWEST_DB, _HIGHEST_DB, _STEP_DB = -60, 160, 0.1


@dataclass(frozen=True)
class Interval:
    """Each [K + 1]: for the UEs, and last for their mean. What is not known is NaN."""

    value: Array
    low: Array
    high: Array


class SymbolSums:
    """Sums over blocks. Errors are those of the unbiased estimate, relative to the UE's power."""

    def __init__(self, p: Array) -> None:
        self._p = p
        self.blocks = self.bits = 0
        self._sums = np.zeros((len(_FIGURES), len(p) + 1))
        self._squares = np.zeros_like(self._sums)
        self._both_sinrs = np.zeros(len(p) + 1)
        self._sinr_counts = np.zeros((len(p), round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB)), np.uint32)

    def add(
        self,
        se: Array,
        s: Array,
        s_hat: Array,
        scale: Array,
        ideal: tuple[Array, Array] | None,
        wrong_bits: tuple[Array, int] | None,
    ) -> None:
        """`ideal` is ŝ and its scale over exact links, and `wrong_bits` each UE's errors in so many bits."""
        figures = np.zeros_like(self._sums)
        ues, error = figures[:, :-1], self._error(s, s_hat, scale)
        ues[_SE], ues[_MSE], ues[_ERROR], ues[_SINR] = se, _power(s_hat - s), error, ratio(scale != 0, error)
        if ideal is not None:
            ues[_IDEAL_SINR] = ratio(ideal[1] != 0, self._error(s, *ideal))
        if wrong_bits is not None:
            ues[_BER] = wrong_bits[0] / wrong_bits[1]
            self.bits += wrong_bits[1]
        figures[:, -1] = ues.mean(axis=1)
        self.blocks += 1
        self._sums += figures
        self._squares += figures**2
        self._both_sinrs += figures[_SINR] * figures[_IDEAL_SINR]
        steps = (10 * np.log10(np.maximum(ues[_SINR], 1e-30)) - _LOWEST_DB) / _STEP_DB
        self._sinr_counts[
            np.arange(len(se)), np.clip(steps, 0, self._sinr_counts.shape[1] - 1).astype(int)
        ] += 1

    def se(self) -> Interval:
        mean, width = self._mean(_SE), self._width(self._variance(_SE))
        return Interval(mean, np.maximum(mean - width, 0), mean + width)

    def mse(self) -> Interval:
        return self._positive(_MSE)

    def evm(self) -> Interval:
        error = self._positive(_ERROR)
        return Interval(np.sqrt(error.value), np.sqrt(error.low), np.sqrt(error.high))

    def sinr_db(self) -> Interval:
        sinr = self._positive(_SINR)
        return Interval(*(10 * np.log10(bound) for bound in (sinr.value, sinr.low, sinr.high)))

    def sinr_percentile_db(self, share: float) -> Array:
        """[K]. At least this share of the blocks is as bad or worse, to a tenth of a dB."""
        step = (self._sinr_counts.cumsum(axis=1) < share * self.blocks).sum(axis=1)
        return np.where(self._mean(_SINR)[:-1] > 0, _LOWEST_DB + (step + 0.5) * _STEP_DB, np.nan)

    def wire_loss_db(self) -> Interval:
        """The two SINRs are those of the same blocks, so most of their spread cancels."""
        real, ideal = self._mean(_SINR), self._mean(_IDEAL_SINR)
        covariance = (self._both_sinrs - self.blocks * real * ideal) / (self.blocks - 1)
        variance = (
            self._variance(_SINR) / real**2
            + self._variance(_IDEAL_SINR) / ideal**2
            - 2 * covariance / (real * ideal)
        )
        loss, width = 10 * np.log10(ideal / real), 10 / np.log(10) * self._width(variance)
        return Interval(loss, loss - width, loss + width)

    def ber(self) -> Interval:
        """Clopper and Pearson's interval, for as many independent bits as would scatter as these
        blocks did.
        """
        from scipy.special import betaincinv

        if not self.bits:
            return Interval(*np.full((3, len(self._p) + 1), np.nan))
        ber, bits = self._mean(_BER), self.bits * np.append(np.ones(len(self._p)), len(self._p))
        scatter = (self._width(self._variance(_BER)) / 1.96) ** 2
        bits = np.fmin(bits, np.where(scatter > 0, ber * (1 - ber) / scatter, np.inf))
        wrong, right = ber * bits, (1 - ber) * bits
        low = np.where(wrong > 0, betaincinv(wrong, right + 1, 0.025), 0)
        return Interval(ber, low, np.where(right > 0, betaincinv(wrong + 1, right, 0.975), 1))

    def _mean(self, figure: int) -> Array:
        mean: Array = self._sums[figure] / self.blocks
        return mean

    def _variance(self, figure: int) -> Array:
        variance: Array = (self._squares[figure] - self.blocks * self._mean(figure) ** 2) / (self.blocks - 1)
        return variance

    def _width(self, variance: Array) -> Array:
        """Student's half-width for the mean. One block gives none."""
        from scipy.special import stdtrit

        width: Array = stdtrit(self.blocks - 1, 0.975) * np.sqrt(np.maximum(variance, 0) / self.blocks)
        return width

    def _positive(self, figure: int) -> Interval:
        """Taken on a logarithmic scale, so that it stays above 0."""
        mean = self._mean(figure)
        factor = np.exp(self._width(self._variance(figure)) / mean)
        return Interval(mean, mean / factor, mean * factor)

    def _error(self, s: Array, s_hat: Array, scale: Array) -> Array:
        amplitude = np.sqrt(self._p)
        return _power((scale * amplitude)[:, None] * s_hat - s) / self._p


def _power(symbols: Array) -> Array:
    power: Array = np.vecdot(symbols, symbols).real / symbols.shape[-1]
    return power
