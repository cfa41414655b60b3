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

_CHANCE = 1e-8
_DEVIANCE_SHAPE = 1.0  # with a margin, since n is itself estimated
_STILL = 0.08  # variance of the power over its squared mean, which is 1 for Rayleigh fading
_MISFIT = 0.04  # r − 1 − ln r at about 1.2 dB
_CHANGE = 0.1  # the same, as a mean over groups of blocks that differ by about 4 dB
_CHANGE_BY_BLOCK = 0.9  # single blocks of Rayleigh fading give 0.58
_MOST_ENTRIES = 1 << 21


def still_ues(H: Array) -> list[int]:
    """The UEs whose channels keep their size, whatever their phases do."""
    blocks, power = len(H), squared(H)
    if blocks < 2:
        return []
    mean = power.mean(axis=0)
    heard = mean.any(axis=1)
    variation = ratio(power.var(axis=0, ddof=1).sum(axis=1), (mean**2).sum(axis=1))
    # A bound on the chance that one Rayleigh link varies so little is (variation / 0.35)^((B − 1) / 2).
    evidence = heard * (blocks - 1) / 2 * -np.log(np.clip(variation / 0.35, 1e-30, 1))
    still = heard.any(axis=0) & (
        2 * (heard & (variation < _STILL * (1 - 1 / blocks) ** 2)).sum(axis=0) >= heard.sum(axis=0)
    )
    links = heard.sum(axis=0)
    together = _rare(evidence.sum(), links.sum())
    return [int(ue) for ue in np.flatnonzero(still & (together | _rare(evidence.sum(axis=0), links)))]


def misfit_db(H: Array, R: Array, floor: Array | float = 0.0) -> float | None:
    """By how much H and R [L, K, N, N] differ in the worse links, if the two do not fit; otherwise None.

    They are compared in power, and in power once R has whitened H, which shows wrong directions.
    `floor` [L, K] is a power that rounding may add.
    """
    vectors, N = H.transpose(1, 3, 2, 0), H.shape[2]
    rounding = np.asarray(floor)[..., None, None] * identity(N)
    sample, R = vectors @ vectors.conj().mT / len(H) + rounding, R + rounding
    heard, gain = (diagonal(matrix).real.mean(axis=-1) for matrix in (sample, R))
    whitening = np.linalg.inv(R + np.where(gain > 0, 0.01 * gain, 1)[..., None, None] * identity(N))
    blocks = independent_blocks(H)
    for seen, expected in (
        (heard, gain),
        (np.vecdot(whitening, sample).real.sum(axis=-1), np.vecdot(whitening, R).real.sum(axis=-1)),
    ):
        share = np.where(heard > 0, np.clip(seen / np.maximum(expected, 1e-300), 1e-30, 1e30), 1)
        if _stands_out(_gap(share), blocks, 1, _MISFIT):
            off_db = 10 * np.abs(np.log10(share))
            return float(np.median(off_db[off_db >= off_db.max() / 2]))
    return None


def changing_axis(H: Array, block_shape: Sequence[int]) -> int | None:
    """Whether the mean gains change along the blocks: along which of the merged axes, or −1 if
    along none alone.
    """
    if len(H) < 2:
        return None
    H = H[..., : max(1, _MOST_ENTRIES * H.shape[-1] // H.size)]
    for axis, groups in _groupings(H, block_shape):
        power = squared(groups).mean(axis=(1, 3))
        mean = ratio(power.sum(axis=0), np.count_nonzero(power, axis=0))
        gap = _gap(np.where(power > 0, ratio(power, mean), 1)).mean(axis=0)  # a gap in the data is no change
        within = 1.0 if groups.shape[1] == 1 else np.mean([independent_blocks(group) for group in groups[:8]])
        apart = len(groups) if groups.shape[1] > 1 else independent_blocks(H)
        if _stands_out(gap, within * apart, apart, _CHANGE if groups.shape[1] > 1 else _CHANGE_BY_BLOCK):
            return axis
    return None


def independent_blocks(H: Array) -> float:
    """B / Σ |ρ|² over all lags: how many independent blocks would give as steady a mean power."""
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
    chance = pairs / (blocks * (blocks + 1))  # what independent blocks would show
    return float(blocks / np.clip(1 + 2 * ((correlation - chance) * blocks / pairs).sum(), 1, blocks))


def _groupings(H: Array, block_shape: Sequence[int]) -> Iterator[tuple[int, Array]]:
    """[groups, blocks, L, N, K]: by each merged axis, in consecutive parts, and block by block."""
    for axis in range(len(block_shape) if len(block_shape) > 1 else 0):
        spread = np.moveaxis(H.reshape(*block_shape, *H.shape[1:]), axis, 0)
        yield axis, spread.reshape(block_shape[axis], -1, *H.shape[1:])
    for parts in sorted({*(parts for parts in (2, 4, 8, 16, 32) if 2 * parts <= len(H)), len(H)}):
        yield -1, H[: len(H) // parts * parts].reshape(parts, -1, *H.shape[1:])


def _gap(share: Array) -> Array:
    gap: Array = share - 1 - np.log(share)
    return gap


def _stands_out(gap: Array, blocks: float, terms: float, least: float) -> bool:
    """For gaps [L, K] that are means of `terms` deviances over `blocks`: in one link, one UE, one
    AP or all.
    """
    for axes in ((), (0,), (1,), (0, 1)):
        links = gap.size // gap.sum(axis=axes).size
        mean = gap.mean(axis=axes)
        if ((mean > least) & _rare(mean * links * blocks, _DEVIANCE_SHAPE * links * terms, mean.size)).any():
            return True
    return False


def _rare(total: Array | float, shape: Array | float, tries: int = 1) -> Array:
    return np.asarray(gammaincc(np.maximum(shape, 0.1), total) < _CHANCE / tries)
