"""LLRs from an estimate and what its receiver knows of it, without the symbols that were sent."""

import math
from functools import cache

import numpy as np

from nodes.arrays import Array, ratio, squared
from nodes.modulation import Qam

_LEAST_VARIANCE, _MOST_VARIANCE = 1e-12, 1e12
_STRETCH_SYMBOLS, _MOST_STRETCHES = 100, 8
_BINS, _REACH = 512, 2.5  # of the parts' sizes, at a mean power of 1


def soft_bits(
    qam: Qam, unit: Array, variance: Array | None, *, unbiased: bool, trusted: bool, moving: bool = False
) -> Array:
    """[K, n, bits] in single precision, for estimates [K, n] that are scaled to symbols of unit power.

    `variance` [K, 1 or n] is that of their error, if the receiver knows it. Unless it is `trusted`, it is
    raised where the block shows it to be too small. An estimate that is not `unbiased` gets its gain fitted.
    On a `moving` channel nothing is trusted.
    """
    if moving:
        return _in_motion(qam, unit, variance, unbiased)
    if not unbiased:
        gain, variance = _fitted(qam, unit)
        unit = ratio(unit, gain)
    elif variance is None or not trusted:
        variances, distances = _distances(qam)
        seen = qam.distance(unit)[:, None]
        shown = np.exp(np.interp(np.log(np.maximum(seen, 1e-300)), distances, variances))
        if variance is None:
            variance = shown
        else:
            told = np.maximum(variance.mean(axis=-1, keepdims=True), _LEAST_VARIANCE)
            expected = np.exp(np.interp(np.log(told), variances, distances))
            variance = variance + np.where(
                seen > expected * (1 + 2 / math.sqrt(unit.shape[-1])), shown - told, 0
            )
    assert variance is not None
    # An estimate of nothing but zeros says nothing.
    variance = np.where(np.vecdot(unit, unit).real[:, None] > 0, variance, _MOST_VARIANCE)
    with np.errstate(all="ignore"):
        llrs = qam.llrs(unit.astype(np.complex64), np.clip(variance, _LEAST_VARIANCE, _MOST_VARIANCE))
    return llrs if np.isfinite(llrs.sum()) else np.nan_to_num(llrs, posinf=0, neginf=0)


def _in_motion(qam: Qam, unit: Array, variance: Array | None, unbiased: bool) -> Array:
    """The gain and the error change along the block, so each stretch is judged apart.

    What the receiver knew at the pilots holds while a stretch bears it out. After that both are fitted.
    """
    count, llrs = min(max(unit.shape[1] // _STRETCH_SYMBOLS, 1), _MOST_STRETCHES), []
    for places in np.array_split(np.arange(unit.shape[1]), count):
        own = np.ascontiguousarray(unit[:, places])
        told = variance if variance is None or variance.shape[1] == 1 else variance[:, places]
        stale = ~_borne_out(qam, own, told) if unbiased else np.ones(len(own), bool)
        llrs.append(np.empty((*own.shape, qam.bits), np.float32))
        if stale.any():
            llrs[-1][stale] = soft_bits(qam, own[stale], None, unbiased=False, trusted=False)
        if not stale.all():
            kept = None if told is None else told[~stale]
            llrs[-1][~stale] = soft_bits(qam, own[~stale], kept, unbiased=True, trusted=False)
    return np.concatenate(llrs, axis=1)


def _borne_out(qam: Qam, unit: Array, variance: Array | None) -> Array:
    """[K]: whether the estimates are as near to the points as `variance` says, or well within their cells."""
    variances, distances = _distances(qam)
    near = np.full(len(unit), (qam.levels[1] - qam.levels[0]) ** 2 / 24)
    if variance is not None:
        told = np.log(np.maximum(variance.mean(axis=-1), _LEAST_VARIANCE))
        near = np.maximum(
            near, np.exp(np.interp(told, variances, distances)) * (1 + 1 / math.sqrt(unit.shape[1]))
        )
    holds: Array = qam.distance(unit) <= near
    return holds


@cache
def _distances(qam: Qam) -> tuple[Array, Array]:
    """The logarithms of some variances, and of the mean squared distance to the nearest point at each."""
    variances = np.geomspace(_LEAST_VARIANCE, _MOST_VARIANCE, 481)
    z = np.linspace(-6, 6, 601)
    weights = np.exp(-(z**2) / 2)
    heard = qam.levels[:, None] + np.sqrt(variances / 2)[:, None, None] * z
    # A symbol with both parts alike has twice the squared distance of one part.
    each = qam.distance((1 + 1j) * heard.transpose(0, 2, 1))
    return np.log(variances), np.log(each @ weights / weights.sum())


def _fitted(qam: Qam, unit: Array) -> tuple[Array, Array]:
    """Each [K, 1]: the likeliest gain, and the variance of the error once that is divided out."""
    gains, variances, likelihoods = _candidates(qam)
    amplitude = np.sqrt(squared(unit).mean(axis=-1, keepdims=True))
    sizes = np.abs(ratio(np.hstack([unit.real, unit.imag]), amplitude))
    bins = np.fmin(sizes * (_BINS / _REACH), _BINS - 1).astype(int)
    counts = np.array([np.bincount(row, minlength=_BINS) for row in bins], np.float32)
    best = (counts @ likelihoods).argmax(axis=1)[:, None]
    return amplitude * gains[best], variances[best]


@cache
def _candidates(qam: Qam) -> tuple[Array, Array, Array]:
    """Gains and variances that give a mean power near 1, and for each bin the log-likelihood of each."""
    ratios, scales = np.meshgrid(10 ** (np.arange(-20, 40.5) / 10), np.linspace(0.88, 1.12, 25))
    variances, gains = 1 / ratios.ravel(), (scales * np.sqrt(ratios / (1 + ratios))).ravel()
    centres, noise = (np.arange(_BINS)[:, None] + 0.5) * (_REACH / _BINS), variances * gains**2
    likelihoods = np.full((_BINS, len(gains)), -np.inf)
    for level in qam.levels:
        likelihoods = np.logaddexp(likelihoods, -((centres - gains * level) ** 2) / noise)
    return gains, variances, (likelihoods - np.log(noise) / 2).astype(np.float32)
