"""The delay that all UEs have in common at an AP, from its DMRS.

A delay turns the phase from one subcarrier to the next, which one estimate for a whole tile cannot follow.
"""

import math

import numpy as np

from nodes.arrays import Array, squared
from nodes.nr.pusch import Pusch

_SIGNIFICANCE = 5  # standard deviations of the noise's power, above which a delay counts as a path


def common_turn(pusch: Pusch, heard: Array) -> float:
    """Return the turn from one subcarrier to the next, in radians, at the paths' mean delay.

    `heard` [N, DMRS symbols, subcarriers] has had the sequence r taken off. The result is 0 if no path stands
    out of the noise.
    """
    dmrs = pusch.dmrs
    periods = pusch.subcarriers // dmrs.period
    covers = dmrs.covers(pusch.ues, dmrs.period)[:, : dmrs.length].reshape(pusch.ues, -1)
    by_period = heard.reshape(-1, dmrs.length, periods, dmrs.period).swapaxes(2, 3)
    channels = (covers @ by_period.reshape(-1, dmrs.ports, periods)).reshape(-1, periods)
    bins = 1 << (2 * periods + 8).bit_length()
    profile = squared(np.fft.fft(channels, bins)).sum(axis=0)
    floor = np.partition(profile, bins // 2)[bins // 2]
    paths = np.maximum(profile - floor * (1 + _SIGNIFICANCE / math.sqrt(len(channels))), 0)
    if not paths.any():
        return 0.0
    return float(np.angle(paths @ np.exp(2j * np.pi * np.arange(bins) / bins))) / dmrs.period
