"""Batches of channel estimates for one drop."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emulator.scenario.drops import Drop, Drops
from emulator.scenario.mmse import ChannelEstimator
from emulator.scenario.propagation import square_root
from emulator.scenario.radio import Fading
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, generator
from nodes.arrays import Array, adjoint
from nodes.estimation import disturbance_covariance, sent_pilots

_BATCH_BYTES = 2 << 20  # of one batch's estimates, so that the work on them stays in the cache


@dataclass(frozen=True)
class SweptDrop:
    """One drop of a sweep, with the blocks at which a launch has the same realisations."""

    number: int
    scenario: Scenario
    drop: Drop
    first_block: int = 0
    """The block of a launch that has the drop's first realisation."""
    period: int | None = None
    """The number of blocks after which a launch has the drop again, or None if no launch has it."""

    @classmethod
    def drawn(cls, scenario: Scenario, number: int) -> "SweptDrop":
        """Return the scenario's random drop of this number. Drop 0 is the one that a launch has."""
        return cls(number, scenario, scenario.drop(number), first_block=0, period=None if number else 1)

    @classmethod
    def launched(cls, scenario: Scenario, drops: Drops, number: int) -> "SweptDrop":
        """Return the drop of this number among the `drops` of a launch."""
        first_block = 0 if drops.moves else drops.starts[number]
        drop = drops.drops[number]
        return cls(number, scenario.in_drop(drop), drop, first_block=first_block, period=drops.starts[-1])

    def stream_index(self, realisation: int) -> tuple[int, ...]:
        """Return the index of a realisation's random streams, which are a launch's if one has the drop."""
        if self.period is None:
            return 2, self.number, realisation
        lap, place = divmod(realisation, self.drop.realisations or 1)
        return 0, lap * self.period + self.first_block + place


class ChannelEstimates:
    """The source of a drop's channel estimates, in batches of realisations.

    The propositions need the estimates alone, so these are drawn directly: ĥ_k is the estimator's filter on a
    despread pilot, which is CN(0, Ψ). UEs on one pilot share that draw. A file's realisations go through the
    pilot phase of a launch instead, with the same noise.

    Batches come in each AP's eigenbasis of Σ_l, where Σ_l is diag(`noise[l]`), and with the realisations
    along the last axis: [L, K, N, B]. `plain` undoes both.
    """

    def __init__(self, swept: SweptDrop, stream: Stream = Stream.SWEEP) -> None:
        self._stream = stream
        self._swept = swept
        scenario, drop = swept.scenario, swept.drop
        self._estimator = drop.estimator(scenario.p, scenario.tau_p)
        self.R_tilde = drop.known_covariance if drop.has_given_estimates else self._estimator.R_tilde
        self.Sigma = disturbance_covariance(self.R_tilde, scenario.p)
        self.noise, self._basis = np.linalg.eigh(self.Sigma)

    def batches(self, realisations: int) -> Iterator[Array]:
        """Return so many realisations of the estimates, in batches [L, K, N, B] that fit into the cache."""
        L, K, N = self._swept.drop.R.shape[:3]
        size = int(np.clip(_BATCH_BYTES // (16 * K * max(L * N, 2 * K)), 8, 256))
        spans = (range(start, min(start + size, realisations)) for start in range(0, realisations, size))
        if self._swept.drop.realisations is None:
            return self._drawn(spans)
        return self._from_file(spans)

    def plain(self, batch: Array) -> Array:
        """Return a batch as the APs would hold it, Ĥ [B, L, N, K] in the antennas' own basis."""
        return np.ascontiguousarray((self._basis[:, None] @ batch).transpose(3, 0, 2, 1))

    def _drawn(self, spans: Iterator[range]) -> Iterator[Array]:
        """Yield a batch of directly drawn estimates for each span of realisations."""
        L, K, N = self._swept.drop.R.shape[:3]
        to_eigenbasis = adjoint(self._basis)[:, None]
        draw_of_ue, filters = self._filters(to_eigenbasis)
        draws = draw_of_ue.max() + 1
        centre = self._mean_estimate()
        rng = generator(self._swept.scenario.seed, self._stream, self._swept.number)
        for span in spans:
            white = rng.standard_normal((L, draws, N, 2 * len(span))).view(complex)
            batch = filters @ (white[:, draw_of_ue] if draws < K else white)
            yield batch if centre is None else batch + to_eigenbasis @ centre.mT[..., None]

    def _filters(self, to_eigenbasis: Array) -> tuple[Array, Array]:
        """Return which white draw each UE takes [K], and the filters [L, K, N, N] from it to the estimate."""
        scenario, drop = self._swept.scenario, self._swept.drop
        if drop.has_given_estimates:
            draw_of_ue = np.arange(drop.R.shape[1])
            filters = to_eigenbasis @ square_root(drop.covariance)
        else:
            # The pilots have the true covariance Ψ, whatever the APs are told.
            true_estimator = self._estimator
            if drop.known_covariance is not drop.covariance:
                true_estimator = ChannelEstimator(drop.covariance, scenario.p, drop.pilots, scenario.tau_p)
            draw_of_ue = np.unique(drop.pilots, return_inverse=True)[1]
            filters = to_eigenbasis @ self._estimator.filters @ np.linalg.cholesky(true_estimator.Psi)
        filters /= np.sqrt(2)  # which turns pairs of standard normals into CN(0, 1)
        return draw_of_ue, filters

    def _mean_estimate(self) -> Array | None:
        """Return the mean of the estimates, [L, N, K], or None if there is no line of sight."""
        scenario, drop = self._swept.scenario, self._swept.drop
        if drop.mean is None or drop.has_given_estimates:
            return drop.mean
        return self._estimator.estimate(drop.mean @ sent_pilots(scenario.p, drop.pilots, scenario.tau_p))

    def _from_file(self, spans: Iterator[range]) -> Iterator[Array]:
        """Yield a batch for each span of a file's realisations, with the estimates that a launch has."""
        swept = self._swept
        fading = Fading(swept.scenario, swept.drop)

        def estimate(realisation: int) -> Array:
            index = swept.stream_index(realisation)
            H, given_estimates = fading.channel(realisation % (swept.drop.realisations or 1), index)
            if given_estimates is not None:
                return given_estimates
            noise = generator(swept.scenario.seed, Stream.NOISE, *index)
            return self._estimator.estimate(fading.pilot_samples(H, noise))

        for span in spans:
            H_hat = np.array([estimate(realisation) for realisation in span]).transpose(1, 3, 2, 0)
            yield np.ascontiguousarray(adjoint(self._basis)[:, None] @ H_hat)
