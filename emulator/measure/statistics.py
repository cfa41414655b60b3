"""Percentiles and 95% confidence intervals of values [drop, UE].

The UEs of one drop are not independent, so the drop is the unit of every interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, stdtrit

from nodes.arrays import Array

_LEAST_CORRELATION = 0.1  # between the UEs of one drop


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


def share(hits: Array) -> Statistic:
    """Return the mean of values [drop, UE] from 0 to 1, such as the share of the UEs that are hit.

    A rare drop may hit all its UEs at once, and the drops so far may all have missed that. So the upper bound
    allows for one more drop of 1, and the lower bound for one of 0. If each drop is all or nothing, this is
    the interval of Clopper and Pearson.
    """
    per_drop = hits.mean(axis=1)
    value = float(per_drop.mean())
    if len(per_drop) < 2:
        return Statistic(value, None, None)
    low, high = _weighted_mean(np.append(per_drop, 0), 0.025), _weighted_mean(np.append(per_drop, 1), 0.975)
    return Statistic(value, min(low, value), max(high, value))


def _weighted_mean(values: Array, level: float) -> float:
    """Return a quantile of the mean of values from 0 to 1 under uniformly random weights.

    That mean is taken to have the beta distribution with the same two moments.
    """
    centre, variance = float(values.mean()), float(values.var()) / (len(values) + 1)
    if not variance:
        return centre
    size = centre * (1 - centre) / variance - 1
    return float(betaincinv(centre * size, (1 - centre) * size, level))


def percentile(values: Array, share: float, fail_together: bool = False) -> Statistic:
    """Return the value below which this `share` lies, between two order statistics that bound it.

    Their ranks are those for as many independent values as would scatter as the drops do, after Korn and
    Graubard. A bound that would lie beyond the most extreme value is not given. Where the UEs of a rare drop
    may `fail_together`, the scatter so far proves nothing, and each drop counts as one value.
    """
    value = float(np.quantile(values, share))
    if len(values) < 2:
        return Statistic(value, None, None)
    count = len(values) if fail_together else _independent_values(values, value, share)
    ranks = count * share + np.sqrt(count * share * (1 - share)) * np.linspace(-4, 4, 161)
    ranks = np.unique(np.clip(ranks, 1, count))
    chance_above = 1 - betainc(ranks, count - ranks + 1, share)  # that the value of this rank lies too high
    bounding_ranks = np.interp([0.025, 0.975], chance_above, ranks)
    low, high = np.quantile(values, bounding_ranks / (count + 1), method="weibull").tolist()
    # Few drops may happen to scatter too little, which must not decide whether there is a bound.
    count = min(count, values.size / (1 + _LEAST_CORRELATION * (values.shape[1] - 1)))
    return Statistic(
        value, low if (1 - share) ** count <= 0.025 else None, high if share**count <= 0.025 else None
    )


def _independent_values(values: Array, value: float, share: float) -> float:
    """Return how many independent values would tell the `share` below `value` as well as these drops do."""
    drops = len(values)
    variance = (values <= value).mean(axis=1).var(ddof=1) / drops
    count = min(values.size, share * (1 - share) / variance) if variance else values.size
    few_drops = (stdtrit(values.size - 1, 0.975) / stdtrit(drops - 1, 0.975)) ** 2
    return float(max(count * few_drops, drops))


def cdf(values: Array, points: int = 201) -> tuple[Array, Array, Array]:
    """Return the points of a CDF: values, the share at or below each, and the half-width of its interval."""
    x = np.quantile(values, np.linspace(0, 1, points))
    per_drop = np.stack([(values <= value).mean(axis=1) for value in x], axis=1)
    half_widths = _half_width(per_drop) if len(values) > 1 else np.zeros(points)
    return x, per_drop.mean(axis=0), half_widths
