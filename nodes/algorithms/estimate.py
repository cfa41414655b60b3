"""What an algorithm ends a block with."""

from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array


@dataclass(frozen=True, slots=True)
class Estimate:
    """ŝ [K, τu] = g s + disturbance. The decisions divide by `gain` [K], or with None scale to the sent
    power.

    `variance` [K, 1 or τu] is that of the error of ŝ / g, in W, where the algorithm knows it.
    """

    s_hat: Array
    gain: Array | None
    knows_gain: bool
    variance: Array | None


def linear_estimate(s_hat: Array, gain: Array | None, p: Array, *, is_lmmse: bool) -> Estimate:
    """An LMMSE estimate with the gain g has the SINR g / (1 − g)."""
    variance = None
    if is_lmmse and gain is not None:
        share = np.clip(gain.real, 1e-30, 1)
        variance = (p * (1 - share) / share)[:, None]
    return Estimate(s_hat, gain, gain is not None, variance)
