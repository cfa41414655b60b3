"""What an algorithm ends a block with."""

from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array


@dataclass(frozen=True, slots=True)
class Estimate:
    """A block's estimate ŝ = g s + disturbance, with what the algorithm knows of its error."""

    s_hat: Array
    """ŝ, [K, τu]."""

    gain: Array | None
    """g, [K], by which the decisions divide. With None they scale ŝ to the sent power."""

    knows_gain: bool
    """The algorithm has stated the gain, so that ŝ / g can be taken as unbiased."""

    variance: Array | None
    """The variance of the error of ŝ / g in W, [K, 1] or [K, τu], where the algorithm knows it."""

    llr: Array | None = None
    """The algorithm's own soft bits [K, τu, bits], if it has made them. ŝ is then their mean symbol."""


def linear_estimate(s_hat: Array, gain: Array | None, p: Array, *, is_lmmse: bool) -> Estimate:
    """Return a linear receiver's estimate for the powers `p`.

    Only LMMSE gives the variance: an estimate with the gain g then has the SINR g / (1 − g).
    """
    variance = None
    if is_lmmse and gain is not None:
        share = np.clip(gain.real, 1e-30, 1)
        variance = (p * (1 - share) / share)[:, None]
    return Estimate(s_hat, gain, knows_gain=gain is not None, variance=variance)
