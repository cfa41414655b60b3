"""The bits a symbol that an estimate supports: with each block's gain known, or with only the mean gain."""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from emulator.measure.symbol_error import NO_ERROR, SymbolError
from nodes.arrays import Array, ratio
from nodes.modulation import Qam, information_loss

LLR_SCALES = 2.0 ** (-np.arange(2, 92) / 2)
"""The factors by which a decoder might shrink LLRs that are too sure."""

_MOST_HALVINGS = 60
_MOST_SAMPLED_LLRS = 384  # of a UE in a block, for the part of the loss that no rare LLR can change much
_SIZE_SHIFT = 21  # leaves a float32's exponent and two bits of its mantissa, which sort LLRs by their size
_SMALLEST_CLASS = (127 - 6) * 4  # that of 2⁻⁶, below which an LLR says nothing
_SIZE_CLASSES = 56 * 4  # up to 2⁵⁰, which is sure at every scale
_NODES, _WEIGHTS = np.polynomial.hermite.hermgauss(40)


@dataclass(frozen=True)
class BitCounts:
    """What one block's decisions and soft bits say of the bits that were sent."""

    wrong: Array
    """[K], each UE's wrong decisions."""

    bits: int
    """The bits that each UE sent."""

    information: Array
    """[K], the bits of information in one symbol's LLRs."""

    shrunk_information: Array | None = None
    """[K, scales], the same if the LLRs are multiplied by each of the `LLR_SCALES`."""


def bit_counts(qam: Qam, sent: Array, decided: Array, llr: Array) -> BitCounts:
    """Compare the labels [K, n] that were sent with the decided ones, and with the LLRs [K, n, bits]."""
    agreeing = _agreeing(qam, sent, llr)
    loss = information_loss(agreeing)
    for ue in np.flatnonzero(np.abs(loss - 1) < 1e-5):
        if not agreeing[ue].any():  # LLRs of 0 carry nothing, whatever single precision makes of them
            loss[ue] = 1
    return BitCounts(
        wrong=np.bitwise_count(sent ^ decided).sum(axis=1),
        bits=qam.bits * sent.shape[1],
        information=qam.bits * (1 - loss),
        shrunk_information=qam.bits * (1 - _loss_at_scales(agreeing, loss)),
    )


def _loss_at_scales(agreeing: Array, loss: Array) -> Array:
    """Return the mean [K, scales] of log2(1 + e^(−c·LLR)) for each c of the `LLR_SCALES`, from that at c = 1.

    With u(x) = log2(1 + e^(−x)), it is c·`loss` plus the mean of u(c·|LLR|) − c·u(|LLR|). That is at most
    1 in size whatever the LLR, so a histogram of a sample of the LLRs gives it well enough.
    """
    ues, count = agreeing.shape
    # A step that shares no factor with a symbol's bits meets each of them equally often.
    step = next(step for step in itertools.count(-(-count // _MOST_SAMPLED_LLRS)) if math.gcd(step, 6) == 1)
    classes = np.abs(agreeing[:, ::step]).view(np.int32) >> _SIZE_SHIFT
    classes = np.minimum(np.maximum(classes - _SMALLEST_CLASS, 0), _SIZE_CLASSES - 1)
    rows = _SIZE_CLASSES * np.arange(ues)[:, None]
    histogram = np.bincount((classes + rows).ravel(), minlength=ues * _SIZE_CLASSES).reshape(ues, -1)
    rest = histogram.astype(np.float32) @ _loss_by_size() / classes.shape[1]
    at_scales: Array = loss[:, None] * LLR_SCALES + rest
    return at_scales


@cache
def _loss_by_size() -> Array:
    """Return u(c·x) − c·u(x), [classes, scales], for the middle x of each class of sizes."""
    classes = _SMALLEST_CLASS + np.arange(_SIZE_CLASSES, dtype=np.int32)
    sizes = ((2 * classes + 1) << (_SIZE_SHIFT - 1)).view(np.float32).astype(float)
    at_scales = np.log2(1 + np.exp(-np.minimum(np.outer(sizes, LLR_SCALES), 40)))
    unscaled = np.log2(1 + np.exp(-np.minimum(sizes, 40)))
    table: Array = (at_scales - np.outer(unscaled, LLR_SCALES)).astype(np.float32)
    return table


def too_sure_warnings(sender: str, scales: Array, counted: str = "UEs") -> list[str]:
    """Return a warning if the GMI took some UEs' LLRs at `scales` below 1. `counted` says what those are."""
    shrunk = scales[scales < 1]
    if not shrunk.size:
        return []
    return [
        f"the LLRs of {sender} are far too sure for {shrunk.size:,} of {scales.size:,} {counted}, whose GMI "
        f"is therefore that at their best scale, about {np.median(shrunk):.1g}; a decoder must scale them so "
        "too"
    ]


def gaussian_rate(sinr: Array) -> Array:
    """Return log2(1 + SINR) for a measured SINR, which is NaN where an estimate had no error."""
    rate: Array = np.log2(1 + np.maximum(np.nan_to_num(sinr, nan=1 / NO_ERROR), 0))
    return rate


def stretched_gaussian_rate(error: SymbolError, sizes: Array) -> Array:
    """Return the mean [K] of log2(1 + SINR) over the stretches of a block, which have these `sizes`."""
    # The SINR has been shrunk, so that it has no bias. Its logarithm has half the bias, and so where the rate
    # is a logarithm, half of that shrinking is undone.
    sinr = np.maximum(error.sinr, 0)
    shrunk_by = np.where(sinr > 0, sinr * error.power, 1)
    rate: Array = gaussian_rate(sinr * shrunk_by ** (-sinr / (1 + sinr) / 2)) @ sizes / sizes.sum()
    return rate


def qam_rate(qam: Qam, labels: Array, unbiased: Array, variance: Array) -> Array:
    """Return the bits [K] that a QAM symbol carries in these estimates [K, n] of unit-power symbols.

    Their LLRs are those in Gaussian noise of the `variance` [K, 1 or n]. Unlike log2(1 + SINR), this cannot
    credit an algorithm that decides with more bits than a symbol has.
    """
    llr = qam.llrs(unbiased.astype(np.complex64), np.clip(variance, NO_ERROR, 1 / NO_ERROR))
    return llr_rate(qam, labels, llr)


def llr_rate(qam: Qam, labels: Array, llr: Array) -> Array:
    """Return the bits [K] that the LLRs [K, n, bits] of a symbol carry, at their best scale."""
    return qam.bits * _information_at_best_scale(_agreeing(qam, labels, llr))


def qam_rate_in_noise(qam: Qam, sinr: Array) -> Array:
    """Return the bits [K] that a QAM symbol carries in Gaussian noise at each `sinr`, by integration."""
    variance = 1 / np.clip(sinr, NO_ERROR, 1 / NO_ERROR)[:, None]
    # The two parts of a symbol are alike, so the labels whose halves are equal stand for all.
    levels = len(qam.levels)
    labels = np.repeat(np.arange(levels) * (levels + 1), len(_NODES))
    noise = (1 + 1j) * np.sqrt(variance) * np.tile(_NODES, levels)
    agreeing = qam.llrs(qam.points[labels] + noise, variance) * (2.0 * qam.bits_of(labels) - 1)
    loss = np.logaddexp(0, -agreeing).sum(axis=-1) @ np.tile(_WEIGHTS, levels)
    rate: Array = np.maximum(qam.bits - loss / (levels * np.sqrt(np.pi) * np.log(2)), 0)
    return rate


def _agreeing(qam: Qam, labels: Array, llr: Array) -> Array:
    """Return the LLRs [K, n·bits], with their signs turned so that a positive one is right."""
    signs = (2 * qam.bits_of(np.arange(len(qam.points))).astype(np.float32) - 1).take(labels, axis=0)
    agreeing: Array = np.multiply(signs, llr, out=signs).reshape(len(labels), -1)
    return agreeing


def _information_at_best_scale(agreeing: Array) -> Array:
    """Return each UE's information [K] in one LLR, if a decoder halves them for as long as that helps.

    That matters where the errors are not Gaussian, as after decisions.
    """
    best = 1 - information_loss(agreeing)
    improving = np.arange(len(best))
    for _ in range(_MOST_HALVINGS):
        agreeing *= 0.5
        halved = 1 - information_loss(agreeing)
        helps = halved > best[improving]
        if not helps.any():
            break
        improving, agreeing = improving[helps], agreeing[helps]
        best[improving] = halved[helps]
    information: Array = np.maximum(best, 0)
    return information


def block_moments(s: Array, s_hat: Array) -> Array:
    """Return what `UatfSums` needs of a block, [K, 4]: Re and Im of Σ ŝ s*, then Σ |s|² and Σ |ŝ|²."""
    along = np.vecdot(s, s_hat)
    return np.stack([along.real, along.imag, np.vecdot(s, s).real, np.vecdot(s_hat, s_hat).real], axis=1)


class UatfSums:
    """The use-and-then-forget bound over some blocks, which the downlink knows as the hardening bound.

    One gain is fitted to all the blocks, since only the mean gain is known, and all else is disturbance.
    """

    def __init__(self, ues: int) -> None:
        self.blocks = 0
        self._sums = np.zeros((ues, 4))
        self._products = np.zeros((ues, 4, 4))

    def add(self, moments: Array) -> None:
        """Enter the `block_moments` of one block."""
        self.blocks += 1
        self._sums += moments
        self._products += moments[:, :, None] * moments[:, None]

    def rate(self, qam: Qam | None = None) -> tuple[Array, Array]:
        """Return each UE's bits a symbol, and the variance by which a single block scatters them.

        The rate is log2(1 + SINR), or with a `qam` what that carries at this SINR. The variance is by the
        delta method.
        """
        real, imaginary, sent, heard = self._sums.T / self.blocks
        rest = np.maximum(heard - (real**2 + imaginary**2) / sent, 1e-15 * heard)
        slope = np.stack(
            [2 * real / sent, 2 * imaginary / sent, -(heard - rest) / sent, ratio(rest, heard) - 1], axis=1
        )
        slope = ratio(slope, np.log(2) * rest[:, None])
        # The rate does not change when all four are scaled, so the blocks' mean adds nothing here.
        variance = np.maximum(np.einsum("ki,kij,kj->k", slope, self._products / self.blocks, slope), 0)
        one_plus_sinr = np.maximum(ratio(heard, rest), 1)
        if qam is None:
            return np.log2(one_plus_sinr), variance
        step = 0.01  # in the Gaussian rate
        rate = qam_rate_in_noise(qam, one_plus_sinr - 1)
        steepness = (qam_rate_in_noise(qam, one_plus_sinr * 2**step - 1) - rate) / step
        return rate, variance * steepness**2
