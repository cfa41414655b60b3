"""LLRs from an estimate and what its receiver knows of it, without the symbols that were sent."""

import math
from functools import cache

import numpy as np

from nodes.arrays import Array, ratio, squared
from nodes.modulation import Qam

_LEAST_VARIANCE = 1e-12
_MOST_VARIANCE = 1e12
_STRETCH_SYMBOLS = 100
_MOST_STRETCHES = 8
# The histogram of the real parts' magnitudes, at a mean power of 1, to which a gain is fitted.
_BINS = 512
_LARGEST_MAGNITUDE = 2.5


def soft_bits(
    qam: Qam, unit: Array, variance: Array | None, *, unbiased: bool, trusted: bool, moving: bool = False
) -> Array:
    """Return LLRs [K, n, bits] in single precision, for estimates `unit` [K, n] of symbols of unit power.

    `variance` [K, 1 or n] is that of their error, if the receiver knows it. Unless it is `trusted`, it is
    raised where the block shows it to be too small. An estimate that is not `unbiased` gets its gain fitted.
    On a `moving` channel nothing is trusted.
    """
    if moving:
        return _soft_bits_in_motion(qam, unit, variance, unbiased)
    if not unbiased:
        gain, variance = _fitted_gain_and_variance(qam, unit)
        unit = ratio(unit, gain)
    elif variance is None or not trusted:
        variance = _checked_variance(qam, unit, variance)
    # An estimate of nothing but zeros says nothing.
    variance = np.where(np.vecdot(unit, unit).real[:, None] > 0, variance, _MOST_VARIANCE)
    with np.errstate(all="ignore"):
        llrs = qam.llrs(unit.astype(np.complex64), np.clip(variance, _LEAST_VARIANCE, _MOST_VARIANCE))
    return llrs if np.isfinite(llrs.sum()) else np.nan_to_num(llrs, posinf=0, neginf=0)


def _checked_variance(qam: Qam, unit: Array, variance: Array | None) -> Array:
    """Return the variance [K, 1 or n], raised where the estimates lie too far from the points for it.

    Without a `variance`, the result is the one that their distance from the points implies.
    """
    log_variances, log_distances = _distance_table(qam)
    distance = qam.distance(unit)[:, None]
    implied_variance: Array = np.exp(
        np.interp(np.log(np.maximum(distance, 1e-300)), log_distances, log_variances)
    )
    if variance is None:
        return implied_variance
    mean_variance = np.maximum(variance.mean(axis=-1, keepdims=True), _LEAST_VARIANCE)
    expected_distance = np.exp(np.interp(np.log(mean_variance), log_variances, log_distances))
    too_far = distance > expected_distance * (1 + 2 / math.sqrt(unit.shape[-1]))
    raised_variance: Array = variance + np.where(too_far, implied_variance - mean_variance, 0)
    return raised_variance


def _soft_bits_in_motion(qam: Qam, unit: Array, variance: Array | None, unbiased: bool) -> Array:
    """Return the LLRs of a block along which the gain and the error change, judging each stretch apart.

    What the receiver knew at the pilots holds while a stretch agrees with it. Otherwise both are fitted.
    """
    stretches = min(max(unit.shape[1] // _STRETCH_SYMBOLS, 1), _MOST_STRETCHES)
    llrs_by_stretch = []
    for columns in np.array_split(np.arange(unit.shape[1]), stretches):
        estimates = np.ascontiguousarray(unit[:, columns])
        stretch_variance = variance
        if variance is not None and variance.shape[1] != 1:
            stretch_variance = variance[:, columns]
        if unbiased:
            outdated = ~_agrees_with_variance(qam, estimates, stretch_variance)
        else:
            outdated = np.ones(len(estimates), bool)
        llrs = np.empty((*estimates.shape, qam.bits), np.float32)
        if outdated.any():
            llrs[outdated] = soft_bits(qam, estimates[outdated], None, unbiased=False, trusted=False)
        if not outdated.all():
            valid_variance = None if stretch_variance is None else stretch_variance[~outdated]
            llrs[~outdated] = soft_bits(
                qam, estimates[~outdated], valid_variance, unbiased=True, trusted=False
            )
        llrs_by_stretch.append(llrs)
    return np.concatenate(llrs_by_stretch, axis=1)


def _agrees_with_variance(qam: Qam, unit: Array, variance: Array | None) -> Array:
    """Return for each UE, [K], whether its estimates are as near to the points as `variance` says.

    Estimates that lie well within their decision cells always agree.
    """
    log_variances, log_distances = _distance_table(qam)
    allowed_distance = np.full(len(unit), (qam.levels[1] - qam.levels[0]) ** 2 / 24)
    if variance is not None:
        log_variance = np.log(np.maximum(variance.mean(axis=-1), _LEAST_VARIANCE))
        expected_distance = np.exp(np.interp(log_variance, log_variances, log_distances))
        allowed_distance = np.maximum(
            allowed_distance, expected_distance * (1 + 1 / math.sqrt(unit.shape[1]))
        )
    agrees: Array = qam.distance(unit) <= allowed_distance
    return agrees


@cache
def _distance_table(qam: Qam) -> tuple[Array, Array]:
    """Return the logarithms of some variances, and of the mean squared distance to the points at each."""
    variances = np.geomspace(_LEAST_VARIANCE, _MOST_VARIANCE, 481)
    z = np.linspace(-6, 6, 601)
    weights = np.exp(-(z**2) / 2)
    noisy_levels = qam.levels[:, None] + np.sqrt(variances / 2)[:, None, None] * z
    # A symbol with both parts alike has twice the squared distance of one part.
    distances = qam.distance((1 + 1j) * noisy_levels.transpose(0, 2, 1))
    return np.log(variances), np.log(distances @ weights / weights.sum())


def _fitted_gain_and_variance(qam: Qam, unit: Array) -> tuple[Array, Array]:
    """Return each UE's likeliest gain [K, 1], and its error's variance [K, 1] once that is divided out."""
    gains, variances, log_likelihoods = _fit_candidates(qam)
    amplitude = np.sqrt(squared(unit).mean(axis=-1, keepdims=True))
    magnitudes = np.abs(ratio(np.hstack([unit.real, unit.imag]), amplitude))
    bins = np.fmin(magnitudes * (_BINS / _LARGEST_MAGNITUDE), _BINS - 1).astype(int)
    counts = np.array([np.bincount(row, minlength=_BINS) for row in bins], np.float32)
    best = (counts @ log_likelihoods).argmax(axis=1)[:, None]
    return amplitude * gains[best], variances[best]


@cache
def _fit_candidates(qam: Qam) -> tuple[Array, Array, Array]:
    """Return C gains and C variances that give a mean power near 1, and their log-likelihoods [bins, C]."""
    snrs, scales = np.meshgrid(10 ** (np.arange(-20, 40.5) / 10), np.linspace(0.88, 1.12, 25))
    variances = 1 / snrs.ravel()
    gains = (scales * np.sqrt(snrs / (1 + snrs))).ravel()
    centres = (np.arange(_BINS)[:, None] + 0.5) * (_LARGEST_MAGNITUDE / _BINS)
    noise = variances * gains**2
    log_likelihoods = np.full((_BINS, len(gains)), -np.inf)
    for level in qam.levels:
        log_likelihoods = np.logaddexp(log_likelihoods, -((centres - gains * level) ** 2) / noise)
    return gains, variances, (log_likelihoods - np.log(noise) / 2).astype(np.float32)
