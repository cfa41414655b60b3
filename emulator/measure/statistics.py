"""Percentiles and 95% confidence intervals of values [drop, UE].

The UEs of one drop are not independent, so the drop is the unit of every interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from nodes.arrays import Array


@dataclass(frozen=True)
class Statistic:
    """A single drop gives no interval."""

    value: float
    low: float | None
    high: float | None


def _half_width(per_drop: Array) -> Array:
    """Student's interval for the mean over the first axis."""
    drops = len(per_drop)
    width: Array = stdtrit(drops - 1, 0.975) * per_drop.std(axis=0, ddof=1) / np.sqrt(drops)
    return width


def mean(values: Array) -> Statistic:
    value = float(values.mean())
    if len(values) < 2:
        return Statistic(value, None, None)
    width = float(_half_width(values.mean(axis=1)))
    return Statistic(value, value - width, value + width)


def percentile(values: Array, share: float) -> Statistic:
    """Woodruff's interval: that of the CDF at the percentile, mapped back through the CDF."""
    value = float(np.quantile(values, share))
    below = (values <= value).mean(axis=1)
    if np.ptp(below) == 0:  # a single drop, or so few that they happen to agree, shows no spread
        return Statistic(value, None, None)
    width = float(_half_width(below))
    low, high = np.quantile(values, np.clip([share - width, share + width], 0, 1)).tolist()
    return Statistic(value, low, high)


def cdf(values: Array, points: int = 201) -> tuple[Array, Array, Array]:
    """Values, the share at or below each, and that share's half-width."""
    x = np.quantile(values, np.linspace(0, 1, points))
    per_drop = np.stack([(values <= value).mean(axis=1) for value in x], axis=1)
    return x, per_drop.mean(axis=0), _half_width(per_drop) if len(values) > 1 else np.zeros(points)
