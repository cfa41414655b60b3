"""Percentiles and 95% confidence intervals of values [drop, UE].

The UEs of one drop are not independent, so the drop is the unit of every interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from nodes.arrays import Array


@dataclass(frozen=True)
class Statistic:
    """A value with its 95% confidence interval. A single drop gives no interval, and both ends are None."""

    value: float
    low: float | None
    high: float | None


def _half_width(per_drop: Array) -> Array:
    """Return the half-width of Student's 95% interval for the mean over the first axis."""
    drops = len(per_drop)
    width: Array = stdtrit(drops - 1, 0.975) * per_drop.std(axis=0, ddof=1) / np.sqrt(drops)
    return width


def mean(values: Array) -> Statistic:
    """Return the mean of values [drop, UE], with Student's interval over the drops."""
    value = float(values.mean())
    if len(values) < 2:
        return Statistic(value, None, None)
    width = float(_half_width(values.mean(axis=1)))
    return Statistic(value, value - width, value + width)


def percentile(values: Array, share: float) -> Statistic:
    """Return the value that this `share` of the values [drop, UE] lie below, with Woodruff's interval.

    That is the interval of the CDF at the percentile, mapped back through the CDF.
    """
    value = float(np.quantile(values, share))
    below = (values <= value).mean(axis=1)
    if np.ptp(below) == 0:  # a single drop, or so few that they happen to agree, shows no spread
        return Statistic(value, None, None)
    width = float(_half_width(below))
    low, high = np.quantile(values, np.clip([share - width, share + width], 0, 1)).tolist()
    return Statistic(value, low, high)


def cdf(values: Array, points: int = 201) -> tuple[Array, Array, Array]:
    """Return the points of a CDF: values, the share at or below each, and the half-width of its interval."""
    x = np.quantile(values, np.linspace(0, 1, points))
    per_drop = np.stack([(values <= value).mean(axis=1) for value in x], axis=1)
    half_widths = _half_width(per_drop) if len(values) > 1 else np.zeros(points)
    return x, per_drop.mean(axis=0), half_widths
