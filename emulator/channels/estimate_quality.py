"""Tests of whether the propositions hold for the estimates that a file has, or that are made of its channels.

The propositions take each estimate for an MMSE estimate: its error has the stated covariance, is uncorrelated
with it, and owes nothing to statistics that were formed from the very same channels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emulator.channels.diagnosis import independent_blocks, is_improbable, misfit_db, sample_correlation
from emulator.scenario.drops import Drop
from emulator.scenario.mmse import ChannelEstimator
from emulator.scenario.streams import complex_normal
from nodes.arrays import Array, adjoint, diagonal, identity, ratio, squared
from nodes.estimation import sent_pilots

_ROUNDING = 1e-10  # of a channel's power, in single precision
_LEAST_ERROR_CORRELATION = 0.05
_LEAST_POWER_MISFIT_DB = 0.3
_LEAST_ANTENNA_CORRELATION = 0.3
_VARIANCE_MARGIN = 1.5  # since the number of independent blocks is itself estimated
_MOST_ENTRIES = 1 << 21
_MOST_TRIAL_BLOCKS = 128
_MOST_TRIAL_PRODUCTS = 1 << 27


def mmse_objection(drops: Sequence[Drop]) -> str | None:
    """Return what shows that the drops' own estimates are no MMSE estimates, or None if nothing does."""
    for H, H_hat, R_tilde in _pooled(drops):
        errors = H - H_hat
        rounding = _ROUNDING * squared(H).mean(axis=(0, 2))
        difference_db = misfit_db(errors, R_tilde, rounding) or _power_misfit_db(errors, R_tilde, rounding)
        if difference_db is not None:
            return (
                "the estimates' errors do not fit their covariance: "
                f"they differ by about {difference_db:.2g} dB"
            )
        has_errors = squared(errors).mean(axis=(0, 2)) > rounding
        correlation = _error_correlation(H_hat, errors * has_errors[:, None])
        if correlation is not None:
            return (
                f"the estimates' errors are correlated with the estimates, by about {correlation:.2f}, "
                "as those of least squares are"
            )
    return None


def _pooled(drops: Sequence[Drop]) -> Iterator[tuple[Array, Array, Array]]:
    """Yield H, Ĥ and R̃ of several drops at a time, joined as if they were further APs of one drop.

    So many drops of few blocks show as much as one drop of many.
    """
    parts_by_blocks: dict[int, list[tuple[Array, Array, Array]]] = {}
    for drop in drops:
        if drop.H is not None and drop.H_hat is not None and drop.R_tilde is not None:
            parts_by_blocks.setdefault(len(drop.H), []).append((drop.H, drop.H_hat, drop.R_tilde))
    for parts in parts_by_blocks.values():
        step = max(1, _MOST_ENTRIES // parts[0][0].size)
        for start in range(0, len(parts), step):
            H, H_hat, R_tilde = zip(*parts[start : start + step], strict=True)
            yield np.concatenate(H, axis=1), np.concatenate(H_hat, axis=1), np.concatenate(R_tilde)


def _power_misfit_db(errors: Array, R_tilde: Array, rounding: Array) -> float | None:
    """Return by how many dB the errors of all links together miss their stated power, or None if they fit."""
    stated_power = diagonal(R_tilde).real.mean(axis=-1)
    has_errors = stated_power > 100 * rounding
    if not has_errors.any():
        return None
    share = max(np.mean(squared(errors).mean(axis=(0, 2))[has_errors] / stated_power[has_errors]), 1e-30)
    # Two UEs on one pilot can have the same error but for its sign, and then count as one.
    samples = independent_blocks(errors) * has_errors.sum() / 2
    difference_db = abs(10 * np.log10(share))
    evidence = samples * (share - 1 - np.log(share)) / _VARIANCE_MARGIN
    if difference_db > _LEAST_POWER_MISFIT_DB and is_improbable(evidence, 1):
        return float(difference_db)
    return None


def _error_correlation(H_hat: Array, errors: Array) -> float | None:
    """Return the correlation between the estimates and their errors, or None if it is small or by chance.

    It is looked for in all links together, and then in each AP, each UE and each link.
    """
    blocks = len(errors)
    scale = np.sqrt(squared(H_hat).sum(axis=(0, 2)) * squared(errors).sum(axis=(0, 2)))
    products = (H_hat.conj() * errors).sum(axis=2) * ratio(np.ones_like(scale), scale)  # [B, L, K]
    independent = np.sqrt(independent_blocks(H_hat) * independent_blocks(errors))
    for axes in ((1, 2), (2,), (1,), ()):
        series = products.sum(axis=axes)
        links = np.maximum(np.broadcast_to(scale > 0, products.shape).sum(axis=axes)[0], 1)
        total = series.sum(axis=0)
        # The first holds for independent links, and the second sees how far shared pilots tie them together.
        variance = np.maximum(squared(products).sum(axis=axes).sum(axis=0), blocks * series.var(axis=0))
        evidence = ratio(squared(np.atleast_1d(total)), np.atleast_1d(variance)) * independent / blocks
        correlation = np.atleast_1d(np.abs(total) / links)
        stands_out = (correlation > _LEAST_ERROR_CORRELATION) & is_improbable(
            evidence / _VARIANCE_MARGIN, 1, evidence.size
        )
        if stands_out.any():
            return float(np.median(correlation[stands_out]))
    return None


def antennas_are_correlated(H: Array) -> bool:
    """Return whether realisations [B, L, N, K] clearly contradict antennas that fade independently."""
    H = H[: max(2, _MOST_ENTRIES * len(H) // H.size)]
    blocks = independent_blocks(H)
    energy = squared(H).sum(axis=0)
    pair_energy = energy[:, :-1] * energy[:, 1:]
    if blocks < 3 or not pair_energy.any():
        return False
    coherence = ratio(squared((H[:, :, :-1].conj() * H[:, :, 1:]).sum(axis=0)), pair_energy)[pair_energy > 0]
    # For independent antennas, −(blocks − 1) ln(1 − coherence) is exponentially distributed.
    evidence = -(blocks - 1) * np.log(np.maximum(1 - coherence, _ROUNDING)).sum()
    is_large = coherence.mean() - 1 / blocks > _LEAST_ANTENNA_CORRELATION**2
    return bool(is_large and is_improbable(evidence / _VARIANCE_MARGIN, len(coherence)))


@dataclass(frozen=True)
class Optimism:
    """What the mean SE of LMMSE gains because R is estimated from the realisations that are then run."""

    excess_se: float
    """The gain in bit/s/Hz, before the pilots' share of a block is taken off."""
    share: float
    """The gain as a share of the SE."""
    is_certain: bool
    """Whether the gain is at least three times its standard error."""


def optimism_of_sample_correlation(drops: Sequence[Drop], p: Array, tau_p: int) -> Optimism | None:
    """Return how far an R from each drop's own realisations raises the SE, or None if that cannot be found.

    The excess falls as 1/B with the number B of realisations. So the R of half of them adds as much again,
    which the same blocks with the same pilot noise show.
    """
    rng = np.random.default_rng(0)
    excess, se = [], []
    for drop in drops:
        if drop.H is None or len(drop.H) < 2:
            continue
        _, L, N, K = drop.H.shape
        affordable_blocks = _MOST_TRIAL_PRODUCTS // (K * K * (L * N + K) + L * K * N * N)
        blocks_per_half = min(_MOST_TRIAL_BLOCKS, affordable_blocks) // (2 * len(drops))
        if not blocks_per_half:
            return None
        whole_estimator = ChannelEstimator(drop.R, p, drop.pilots, tau_p)
        for half in np.array_split(drop.H, 2):
            H = half[:: -(-len(half) // blocks_per_half)]
            Y = H @ sent_pilots(p, drop.pilots, tau_p) + complex_normal(rng, (len(H), L, N, tau_p))
            half_estimator = ChannelEstimator(sample_correlation(half), p, drop.pilots, tau_p)
            se.append(_lmmse_se(whole_estimator, Y, p))
            excess.append(_lmmse_se(half_estimator, Y, p) - se[-1])
    if not se or not np.concatenate(se).mean() > 0:
        return None
    excesses = np.concatenate(excess)
    return Optimism(
        excess_se=float(excesses.mean()),
        share=float(excesses.mean() / np.concatenate(se).mean()),
        is_certain=len(excesses) > 3 and excesses.mean() > 3 * excesses.std(ddof=1) / np.sqrt(len(excesses)),
    )


def _lmmse_se(estimator: ChannelEstimator, Y: Array, p: Array) -> Array:
    """Return the UEs' mean of log2(1 + SINR) under LMMSE, [B], for the pilot samples Y [B, L, N, τp]."""
    H_hat = estimator.estimate(Y) * np.sqrt(p)
    whitened = np.linalg.inv(estimator.Sigma) @ H_hat
    rows = (len(Y), -1, len(p))
    mse = diagonal(np.linalg.inv(identity(len(p)) + adjoint(H_hat.reshape(rows)) @ whitened.reshape(rows)))
    se: Array = -np.log2(np.abs(mse)).mean(axis=-1)
    return se
