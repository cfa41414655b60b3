"""Means over blocks, with 95% intervals.

The block is the unit of an interval, since the symbols of a block share its channel, and blocks that repeat a
channel realisation count as one. docs/methods.md gives the coverage that was measured.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array, ratio

_USUAL_EXTREME = 2.0  # standard deviations above the mean, which Student's interval allows for by itself
_MOST_WIDENING = 1.5
_WIDENING_POWER = 3.5  # the least at which five blocks cover nine times in ten


@dataclass(frozen=True)
class Interval:
    """A figure with its bounds. Each is [K + 1]: for the UEs, and last for their mean. NaN is unknown."""

    value: Array
    low: Array
    high: Array


class BlockSums:
    """The sums and the extremes of some figures over the blocks. A figure is named by its row.

    Each array has a column for each UE, and a last one for the mean over the UEs.
    """

    def __init__(self, figures: int, ues: int) -> None:
        self.blocks = 0
        self.weight = np.float64(0)
        """The sum of the blocks' weights, which are 1 unless the blocks differ in size."""
        self.totals = np.zeros((figures, ues + 1))
        self._squares = np.zeros_like(self.totals)
        self.largest = np.full_like(self.totals, -np.inf)
        self.smallest = np.full_like(self.totals, np.inf)
        self.uses: Counter[Hashable] = Counter()
        """The blocks that each named channel realisation has served."""
        self._squared_uses = 0

    def add(self, by_ue: Array, realisation: Hashable | None, weight: float = 1) -> None:
        """Enter a block's figures [figures, K], and the name of its channel if others may have that too."""
        figures = np.concatenate([by_ue, by_ue.mean(axis=1, keepdims=True)], axis=1)
        self.blocks += 1
        self.weight += weight
        weighted = weight * figures
        self.totals += weighted
        self._squares += weighted * figures
        np.maximum(self.largest, figures, out=self.largest)
        np.minimum(self.smallest, figures, out=self.smallest)
        self._squared_uses += 1
        if realisation is not None:
            self._squared_uses += 2 * self.uses[realisation]
            self.uses[realisation] += 1

    @property
    def draws(self) -> float:
        """Kish's effective number of channels, which is lower where some were used more often than others."""
        return self.blocks**2 / max(self._squared_uses, 1)

    def mean(self, figure: int) -> Array:
        """Return one figure's mean over the blocks."""
        mean: Array = self.totals[figure] / self.weight
        return mean

    def variance(self, figure: int) -> Array:
        """Return the mean squared deviation of the blocks."""
        mean = self.mean(figure)
        # The difference is all rounding where the blocks are alike, so it is held to what their range allows.
        most = (self.largest[figure] - mean) * (mean - self.smallest[figure])
        variance: Array = np.maximum(np.minimum(self._squares[figure] / self.weight - mean**2, most), 0)
        return variance

    def step_beyond(self, figure: int) -> Array:
        """Return how far beyond the most extreme block so far a further one is taken to lie.

        That is one standard deviation, and more where so few blocks may show much too small a one.
        """
        deviation = np.sqrt(self.variance(figure) * self.blocks / np.float64(self.blocks - 1))
        step: Array = deviation * self.widening**_WIDENING_POWER
        return step

    @property
    def widening(self) -> float:
        """How much wider Student's interval is than the normal one, up to a limit."""
        from scipy.special import stdtrit

        return min(float(stdtrit(self.blocks - 1, 0.975)) / 1.96, _MOST_WIDENING)

    def next_largest(self, logarithm: int) -> Array:
        """Return a figure [K] in a block that is worse than any so far, from the sums of its logarithm."""
        figure: Array = np.exp(np.minimum(self.largest[logarithm] + self.step_beyond(logarithm), 300))[:-1]
        return figure

    def upper_bound(self, mean: Array, variance: Array, largest: Array, next_largest: Array) -> Array:
        """Return the upper bound on the mean of a positive figure that rare blocks may dominate.

        A short run has most likely missed those, and then shows both too small a mean and too small a spread.
        So the bound allows for one more block with the `next_largest` [K] value, on a logarithmic scale.
        """
        # The UEs' mean is worst in a block like the worst so far, with one more UE at its own worst.
        of_mean = min(largest[-1] + next_largest.max() / len(next_largest), next_largest.mean())
        unusual = np.append(next_largest, of_mean) - mean - _USUAL_EXTREME * np.sqrt(variance)
        unseen = np.fmax(unusual, 0) / (self.draws + 1)
        width = np.hypot(half_width(variance, self.draws), 1.96 * unseen)
        bound: Array = (mean + unseen) * np.exp(ratio(width, mean + unseen))
        return bound

    def positive(self, figure: int, next_largest: Array) -> Interval:
        """Return a figure's mean with an interval on a logarithmic scale, so that it stays above 0."""
        mean, variance = self.mean(figure), self.variance(figure)
        low = mean / np.exp(half_width(variance, self.draws) / mean)
        return Interval(mean, low, self.upper_bound(mean, variance, self.largest[figure], next_largest))


def with_mean(by_ue: Array) -> Array:
    """Return a figure [K] with its mean over the UEs appended."""
    return np.append(by_ue, by_ue.mean())


def half_width(variance: Array, draws: float) -> Array:
    """Return Student's half-width for a mean, from the mean squared deviation. One draw gives NaN."""
    from scipy.special import stdtrit

    width: Array = stdtrit(draws - 1, 0.975) * np.sqrt(np.maximum(variance, 0) / (draws - 1))
    return width
