"""Warns of the marks that an export leaves on realisations H [B, L, N, K], and that no propagation would.

As in `diagnosis`, a mark counts only if fading could hardly have made it by chance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import gammainc, gammaincc

from emulator.channels.axes import DEFAULT_AXES, MOST_HELD, ChannelArray
from emulator.channels.diagnosis import independent_blocks, is_improbable
from emulator.channels.file_drops import FileDrops
from emulator.channels.remarks import Remarks
from emulator.scenario.drops import Drop
from nodes.arrays import Array, ratio, squared

_LEAST_LIKENESS = {"ap": 0.9, "antenna": 0.995, "ue": 0.995}
"""The correlation from which neighbours are near copies. Antennas and UEs may really be close together."""
_PLURALS = {"ap": "APs", "antenna": "antennas", "ue": "UEs"}
_LEVELLED_CHANCE = 1e-7
_FEWEST_LEVELLED_GAINS = 3
_LEAST_DOMINANT_SHARE = 0.25  # of a link's power, in the part that all blocks share
_NEAR_ZERO = 0.25  # of π; a ground reflection with nearly the same delay turns the phase
_PHASE_CHANCE = 1e-6
_ROUNDING = 1e-10  # of a power, in single precision
_MOST_ENTRIES = 1 << 21


def warn_of_artefacts(source: FileDrops, drops: Sequence[Drop]) -> None:
    """Warn if these drops have lost their path loss or their phases, or have OFDM symbols for their APs."""
    samples = source.channel_set.H
    remarks = source.channel_set.remarks
    realisations = [drop.H for drop in drops if drop.H is not None and drop.H.any()]
    if samples is None or not realisations:
        return
    H = realisations[0]
    axes_are_assumed = source.settings.axes is None and not samples.variable.dims
    words = list(_PLURALS) if axes_are_assumed else ["ap"]
    if not H.imag.any():  # real channels have their own warning, and are often test patterns
        words = []
    if not any(_check_near_copies(H, word, samples, remarks) for word in words):  # which have equal gains too
        _warn_of_levelled_gains(H, samples, remarks)
    is_traced = samples.variable.dtype.kind == "c" and source.settings.gains == "physical"
    if samples.paths > 1 and samples.entries <= MOST_HELD:
        realisations = [_strongest_paths(samples, source.chosen(0))]
    is_complex = is_traced or H.imag.any()
    if is_complex and any(map(strongest_paths_have_phase_zero, realisations)):
        remarks.warn(
            "the strongest paths all have the phase 0, so the phases between the APs are lost, and the UEs "
            "look more alike than they are; in Sionna RT, call cfr() or cir() with normalize_delays=False, "
            "and elsewhere give each path the phase of its whole delay"
        )


def _strongest_paths(samples: ChannelArray, ues: Array) -> Array:
    """Return each link's strongest path in the first block of the first drop, as one block [1, L, N, K]."""
    words = [{"block": "first", "path": "block"}.get(word, word) for word in samples.words]
    variable = replace(samples.variable, ragged=frozenset())
    paths = np.nan_to_num(ChannelArray(samples.file, variable, words, samples.aps, None).read(0, ues))
    strongest = squared(paths).sum(axis=2, keepdims=True).argmax(axis=0, keepdims=True)
    return np.take_along_axis(paths, strongest, axis=0)


def _warn_of_levelled_gains(H: Array, samples: ChannelArray, remarks: Remarks) -> None:
    """Warn if every link, every UE or every AP has been scaled to the same gain."""
    B, L, N, K = H.shape
    ue_sizes = samples.sizes_of("ue")
    # A UE's antennas run as UEs of their own, but are scaled together.
    ue_antennas = ue_sizes[-1] if len(ue_sizes) > 1 and samples.ues == K else 1
    by_device = H.reshape(B, L, N, -1, ue_antennas).swapaxes(3, 4).reshape(B, L, N * ue_antennas, -1)
    for subject, channels, axes in (
        ("link", H, ()),
        ("link", by_device, ()),
        ("UE", H, (0,)),
        ("AP", H, (1,)),
    ):
        if are_levelled(channels, axes):
            remarks.warn(
                f"every {subject} has the same mean gain, so the channels were normalised and their path "
                "loss is gone, which no flag restores; save them without that step (in Sionna, with "
                "normalize_channel=False), and add --gains physical"
            )
            return


def _check_near_copies(H: Array, word: str, samples: ChannelArray, remarks: Remarks) -> bool:
    """Warn if the neighbours along the axis `word` are near copies. Return whether they are."""
    likeness = likeness_of_neighbours(H, DEFAULT_AXES.index(word))
    if likeness is None or likeness < _LEAST_LIKENESS[word]:
        return False
    text = (
        f"the {H.shape[DEFAULT_AXES.index(word)]} {_PLURALS[word]} are near copies of one another, with a "
        f"correlation of {likeness:.3f}, so that axis probably holds OFDM symbols, times or subcarriers"
    )
    if word != "ap" or samples.words.count("ap") != 1 or "antenna" not in samples.words:
        remarks.warn(f"{text}; name each axis with --axes, and call that one block or first")
        return True
    axes = ",".join("first" if name == "ap" else name for name in samples.words)
    remarks.warn(
        f"{text}; --axes {axes} keeps one of them, and ap*antenna in place of antenna, with --aps L, shares "
        "the antennas among L APs",
        axes=axes,
    )
    return True


def are_levelled(H: Array, axes: tuple[int, ...]) -> bool:
    """Return whether the mean gains are more nearly equal than fading with equal gains would leave them.

    The gains are means over the blocks, the antennas and these further `axes` of [L, K].
    """
    power = squared(H)
    link_gains = power.mean(axis=(0, 2))
    links = (link_gains > 0).sum(axis=axes)
    gains = (link_gains.sum(axis=axes) / np.maximum(links, 1))[links > 0]
    if len(gains) < _FEWEST_LEVELLED_GAINS:
        return False
    fading_variance = power.var(axis=(0, 2))[link_gains > 0].mean()
    if fading_variance <= _ROUNDING * gains.mean() ** 2:
        return False
    samples_per_gain = H.shape[0] * H.shape[2] * links.max()
    chi_squared = len(gains) * gains.var() * samples_per_gain / fading_variance
    return bool(gammainc((len(gains) - 1) / 2, chi_squared / 2) < _LEVELLED_CHANCE)


def likeness_of_neighbours(H: Array, axis: int) -> float | None:
    """Return the usual correlation of neighbouring APs, antennas or UEs, or None if chance explains it.

    `axis` is theirs in H. One phase may lie between two neighbours, but not one for each link.
    """
    H = H[: max(2, _MOST_ENTRIES * len(H) // H.size)]
    if H.shape[axis] < 2:
        return None
    # Each series gets the same weight, and loses what a constant or a line of sight at the phase 0 adds.
    varying = H - H.mean(axis=0 if DEFAULT_AXES[axis] == "antenna" else (0, 2), keepdims=True)
    power = squared(varying).mean(axis=(0, axis), keepdims=True)
    varies = power > _ROUNDING * squared(H).mean(axis=(0, axis), keepdims=True)
    rows = np.moveaxis(varying * np.sqrt(ratio(varies * 1.0, power)), axis, 0).reshape(H.shape[axis], -1)
    energy = squared(rows).sum(axis=1)
    likeness = ratio(squared(np.vecdot(rows[:-1], rows[1:])), energy[:-1] * energy[1:])
    links = int(varies.any(axis=2).sum())
    dimensions = links * max(1.0, independent_blocks(varying) - 1)
    # For two unrelated vectors of d dimensions, −(d − 1) ln(1 − likeness) is exponentially distributed.
    evidence = -(dimensions - 1) * np.log(np.maximum(1 - likeness, _ROUNDING)).sum()
    if dimensions < 2 or not is_improbable(evidence, len(likeness)):
        return None
    return float(np.sqrt(np.median(likeness)))


def strongest_paths_have_phase_zero(H: Array) -> bool:
    """Return whether the part of each link that all blocks share has the phase 0 or π in most links.

    A path without delay is such a part. Links of equal strength are passed over, since those are test
    channels and have no geometry.
    """
    _, L, _, K = H.shape
    shared = H.mean(axis=0)
    shared_power = squared(shared).mean(axis=1)
    dominant = shared_power > _LEAST_DOMINANT_SHARE * squared(H).mean(axis=(0, 2))
    if min(L, K) < 2 or dominant.sum() < 2:
        return False
    if np.std(10 * np.log10(shared_power[dominant])) < 1:
        return False
    for offsets in _phase_offsets(shared.swapaxes(1, 2)[dominant]):
        evidence = -np.log(np.maximum(offsets, 1e-3)).sum()
        if np.median(offsets) < _NEAR_ZERO and gammaincc(len(offsets), evidence) < _PHASE_CHANCE:
            return True
    return False


def _phase_offsets(paths: Array) -> Iterator[Array]:
    """Yield how far the phases of paths [links, N] lie from 0, for each point to which phases may refer.

    An offset is uniform between 0 and 1 if the phase is random. The points are the array's centre, its first
    antenna, and whichever end is nearer to the UE. A polarisation may turn all signs.
    """
    N = paths.shape[1]
    # Opposite antennas lie symmetrically about the centre, so their product has twice the centre's phase.
    yield np.abs(np.angle((paths * paths[:, ::-1]).sum(axis=1))) / np.pi
    for signed in (paths, -paths):
        centre = signed[:, (N - 1) // 2] + signed[:, N // 2]
        offsets = np.abs(np.angle([centre, signed[:, 0], signed[:, -1]])) / np.pi
        yield offsets[0]
        yield offsets[1]
        if N > 1:
            yield 1 - (1 - offsets[1:].min(axis=0)) ** 2
