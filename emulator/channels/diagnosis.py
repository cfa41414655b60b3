"""Statistical tests of realisations H [B, L, N, K] for what would make a result mislead.

Each asks two things: that Gaussian fading, however it is correlated, could hardly have given these
samples, and that the effect is large enough to matter. So neither few blocks nor many raise an alarm.

A mean power over n independent blocks, as the share r of its expectation, has the deviance
n (r − 1 − ln r). At worst, for a single Rayleigh path, that is about Gamma(0.6) distributed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import gammaincc

from nodes.arrays import Array, diagonal, identity, ratio, squared

_FALSE_ALARM_CHANCE = 1e-8
_DEVIANCE_SHAPE = 1.0  # with a margin, since n is itself estimated
_STILL_VARIATION = 0.08  # variance of the power over its squared mean, which is 1 for Rayleigh fading
_LEAST_MISFIT = 0.04  # r − 1 − ln r at about 1.2 dB
_LEAST_CHANGE = 0.1  # the same, as a mean over groups of blocks that differ by about 4 dB
_LEAST_CHANGE_BY_BLOCK = 0.9  # single blocks of Rayleigh fading give 0.58
_MOST_ENTRIES = 1 << 21


def sample_correlation(H: Array) -> Array:
    """Return the mean of h hᴴ over the blocks, [L, K, N, N]."""
    vectors = H.transpose(1, 3, 2, 0)
    R: Array = vectors @ vectors.conj().mT / len(H)
    return R


def still_ues(H: Array) -> list[int]:
    """Return the UEs whose channels keep their size over the blocks, whatever their phases do."""
    blocks = len(H)
    if blocks < 2:
        return []
    power = squared(H)
    mean_power = power.mean(axis=0)
    has_path = mean_power.any(axis=1)  # [L, K]
    links = has_path.sum(axis=0)
    variation = ratio(power.var(axis=0, ddof=1).sum(axis=1), (mean_power**2).sum(axis=1))
    still_links = (has_path & (variation < _STILL_VARIATION * (1 - 1 / blocks) ** 2)).sum(axis=0)
    mostly_still = has_path.any(axis=0) & (2 * still_links >= links)
    # A bound on the chance that one Rayleigh link varies so little is (variation / 0.35)^((B − 1) / 2).
    evidence = has_path * (blocks - 1) / 2 * -np.log(np.clip(variation / 0.35, 1e-30, 1))
    improbable_together = is_improbable(evidence.sum(), links.sum())
    improbable_alone = is_improbable(evidence.sum(axis=0), links)
    return [int(ue) for ue in np.flatnonzero(mostly_still & (improbable_together | improbable_alone))]


def misfit_db(H: Array, R: Array, floor: Array | float = 0.0) -> float | None:
    """Return by how many dB H and R [L, K, N, N] differ in the worse links, or None if the two fit.

    They are compared in power, and in power once R has whitened H, which shows wrong directions. `floor`
    [L, K] is a power that rounding may add.
    """
    N = H.shape[2]
    rounding = np.asarray(floor)[..., None, None] * identity(N)
    sample_R = sample_correlation(H) + rounding
    R = R + rounding
    sample_gain = diagonal(sample_R).real.mean(axis=-1)
    gain = diagonal(R).real.mean(axis=-1)
    whitening = np.linalg.inv(R + np.where(gain > 0, 0.01 * gain, 1)[..., None, None] * identity(N))
    blocks = independent_blocks(H)
    for observed, expected in (
        (sample_gain, gain),
        (np.vecdot(whitening, sample_R).real.sum(axis=-1), np.vecdot(whitening, R).real.sum(axis=-1)),
    ):
        share = np.where(sample_gain > 0, np.clip(observed / np.maximum(expected, 1e-300), 1e-30, 1e30), 1)
        if _stands_out(_deviance(share), blocks, 1, _LEAST_MISFIT):
            difference_db = 10 * np.abs(np.log10(share))
            return float(np.median(difference_db[difference_db >= difference_db.max() / 2]))
    return None


def changing_axis(H: Array, block_shape: Sequence[int]) -> int | None:
    """Return the axis of `block_shape` along which the mean gains change, or None if they do not change.

    `block_shape` has the file's axes that were merged into the blocks. The result is −1 if the gains change,
    but along none of those axes alone.
    """
    if len(H) < 2:
        return None
    H = H[..., : max(1, _MOST_ENTRIES * H.shape[-1] // H.size)]
    for axis, groups in _groupings(H, block_shape):
        power = squared(groups).mean(axis=(1, 3))
        mean_power = ratio(power.sum(axis=0), np.count_nonzero(power, axis=0))
        share = np.where(power > 0, ratio(power, mean_power), 1)  # a gap in the data is no change
        if groups.shape[1] > 1:
            blocks_per_group = float(np.mean([independent_blocks(group) for group in groups[:8]]))
            independent_groups = float(len(groups))
            least_change = _LEAST_CHANGE
        else:
            blocks_per_group = 1.0
            independent_groups = independent_blocks(H)
            least_change = _LEAST_CHANGE_BY_BLOCK
        blocks = blocks_per_group * independent_groups
        if _stands_out(_deviance(share).mean(axis=0), blocks, independent_groups, least_change):
            return axis
    return None


def independent_blocks(H: Array) -> float:
    """Return how many independent blocks would give as steady a mean power: B / Σ |ρ|² over all lags."""
    blocks = len(H)
    series = H.reshape(blocks, -1)
    series = series[:, :: max(1, series.size // _MOST_ENTRIES)]
    energy = squared(series).sum(axis=0)
    if blocks < 2 or not energy.any():
        return 1.0
    series = series[:, energy > 0] / np.sqrt(energy[energy > 0])
    # Each link has its own delay and Doppler shift, so the magnitudes are averaged.
    correlation = squared(
        np.fft.ifft(squared(np.fft.fft(series, 2 * blocks, axis=0)), axis=0)[1:blocks]
    ).mean(axis=1)
    pairs = blocks - np.arange(1, blocks)
    chance_correlation = pairs / (blocks * (blocks + 1))  # what independent blocks would show
    return float(
        blocks / np.clip(1 + 2 * ((correlation - chance_correlation) * blocks / pairs).sum(), 1, blocks)
    )


def _groupings(H: Array, block_shape: Sequence[int]) -> Iterator[tuple[int, Array]]:
    """Yield ways to group the blocks, each as an axis and the array [groups, blocks, L, N, K].

    The groups lie along each merged axis. Then, with the axis −1, they are consecutive parts and single
    blocks.
    """
    if len(block_shape) > 1:
        for axis, size in enumerate(block_shape):
            unmerged = np.moveaxis(H.reshape(*block_shape, *H.shape[1:]), axis, 0)
            yield axis, unmerged.reshape(size, -1, *H.shape[1:])
    part_counts = [parts for parts in (2, 4, 8, 16, 32) if 2 * parts <= len(H)]
    for parts in (*part_counts, len(H)):
        yield -1, H[: len(H) // parts * parts].reshape(parts, -1, *H.shape[1:])


def _deviance(share: Array) -> Array:
    """Return r − 1 − ln r, for a mean power that is the share r of its expectation."""
    deviance: Array = share - 1 - np.log(share)
    return deviance


def _stands_out(deviance: Array, blocks: float, terms: float, least_effect: float) -> bool:
    """Return whether a deviance is both large and improbable in one link, one UE, one AP or all links.

    Each entry of `deviance` [L, K] is the mean of `terms` deviances, which rest on `blocks` independent
    blocks in all. It is large if its mean exceeds `least_effect`.
    """
    for axes in ((), (0,), (1,), (0, 1)):
        links = deviance.size // deviance.sum(axis=axes).size
        mean = deviance.mean(axis=axes)
        if (
            (mean > least_effect)
            & is_improbable(mean * links * blocks, _DEVIANCE_SHAPE * links * terms, mean.size)
        ).any():
            return True
    return False


def is_improbable(total: Array | float, shape: Array | float, tries: int = 1) -> Array:
    """Return where a Gamma(`shape`) variable would hardly reach `total`, even in so many `tries`."""
    return np.asarray(gammaincc(np.maximum(shape, 0.1), total) < _FALSE_ALARM_CHANCE / tries)
