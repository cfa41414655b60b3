"""LLRs from an estimate and what its receiver knows of it, without the symbols that were sent."""

import math
from functools import cache

import numpy as np

from nodes.arrays import Array, ratio, squared
from nodes.modulation import Qam

_LEAST_VARIANCE = 1e-12
_MOST_VARIANCE = 1e12
_STRETCH_SYMBOLS = 50
_MOST_STRETCHES = 20
_FRESH_COHERENCE = 0.95  # up to here a channel counts as that of the pilots, for fitting a gain
_LEAST_COHERENCE = 1e-3
_FULL_AGEING = 0.1  # the mean of 1 − ρ² from which a block is treated as wholly in motion
# Of the power that a channel's change brings, at least this share reaches an estimate as error. A clean
# constellation cannot show less, since it may have been turned onto itself.
_LEAST_AGEING_ERROR = 0.2
# The histogram of the real parts' magnitudes, at a mean power of 1, to which a gain is fitted.
_BINS = 512
_LARGEST_MAGNITUDE = 2.5


def soft_bits(
    qam: Qam,
    unit: Array,
    variance: Array | None,
    *,
    unbiased: bool,
    trusted: bool,
    coherence: Array | None = None,
) -> Array:
    """Return LLRs [K, n, bits] in single precision, for estimates `unit` [K, n] of symbols of unit power.

    `variance` [K, 1 or n] is that of their error, if the receiver knows it. Unless it is `trusted`, it is
    raised where the block shows it to be too small. An estimate that is not `unbiased` gets its gain fitted.
    On a channel that moves, `coherence` [n] is its correlation with that of the pilots at each symbol.
    """
    if coherence is not None:
        unit, variance = _in_motion(qam, unit, variance, unbiased, coherence)
    elif not unbiased:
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


def _in_motion(
    qam: Qam, unit: Array, variance: Array | None, unbiased: bool, coherence: Array
) -> tuple[Array, Array]:
    """Return unbiased estimates [K, n] and their error's variance [K, n], on a channel that ages.

    Only the share ρ = `coherence` of the gain is left, and the error grows by a multiple of 1 − ρ². That
    multiple is found from the whole block, and each stretch gets at least the error that it shows itself.
    """
    symbols = unit.shape[1]
    aged = np.maximum(1 - coherence**2, 0)
    ageing = min(aged.mean() / _FULL_AGEING, 1)
    fitted_gain = _gain_at_the_pilots(qam, unit, coherence)
    if unbiased:
        # The more the channel ages, the less a stated gain is worth beside the one that the symbols show.
        unit = ratio(unit, fitted_gain**ageing)
    else:
        unit, variance = ratio(unit, fitted_gain), None
    count = math.ceil(ageing * min(symbols // _STRETCH_SYMBOLS, _MOST_STRETCHES))
    stretches = np.array_split(np.arange(symbols), max(count, 1))
    shown = np.empty(unit.shape)
    for columns in stretches:
        stretch = slice(columns[0], columns[-1] + 1)
        stated = None if variance is None else np.broadcast_to(variance, unit.shape)[:, stretch]
        shown[:, stretch] = _shown_variance(qam, unit[:, stretch], stated, coherence[stretch])
    at_pilots = shown[:, :1] if variance is None else variance
    growth = ratio(np.maximum(shown - at_pilots, 0).sum(axis=1, keepdims=True), aged.sum(keepdims=True))
    expected = at_pilots + np.maximum(growth, _LEAST_AGEING_ERROR) * aged
    left = np.where(np.abs(coherence) > _LEAST_COHERENCE, coherence, _LEAST_COHERENCE)
    return unit / left, np.maximum(shown, expected) / left**2


def _gain_at_the_pilots(qam: Qam, unit: Array, coherence: Array) -> Array:
    """Return each UE's gain [K, 1] before the channel has aged, as the first symbols show it."""
    fresh = int(np.argmax(np.append(coherence, 0) < _FRESH_COHERENCE))
    first = slice(max(fresh, _STRETCH_SYMBOLS))
    gain, _ = _fitted_gain_and_variance(qam, unit[:, first])
    # Where the channel is gone within even these symbols, the fit says little, and is not scaled up far.
    return gain / max(math.sqrt(np.mean(coherence[first] ** 2)), 0.3)


def _shown_variance(qam: Qam, unit: Array, stated: Array | None, coherence: Array) -> Array:
    """Return the variance of the error in a stretch: the `stated` one, unless the estimates belie that."""
    level = max(math.sqrt(np.mean(coherence**2)), _LEAST_COHERENCE)
    # Symbols at which the gain passes through 0 must not outweigh the rest.
    left = np.copysign(np.maximum(np.abs(coherence), level / 2), coherence)
    variance: Array = level**2 * _checked_variance(
        qam, unit / left, None if stated is None else stated / level**2
    )
    return variance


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
