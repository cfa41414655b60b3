"""Batches of channel estimates for one drop."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emulator.scenario.drops import Drop, Drops
from emulator.scenario.propagation import square_root
from emulator.scenario.radio import Fading, Transmission
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, generator
from nodes.arrays import Array, adjoint
from nodes.estimation import ChannelEstimator, disturbance_covariance, sent_pilots

_BATCH_BYTES = 2 << 20  # of one batch's estimates, so that the work on them stays in the cache


@dataclass(frozen=True)
class SweptDrop:
    """A launch has this drop's realisations from `first_block` on, and again every `period` blocks.

    A drop that no launch has, has no period.
    """

    number: int
    scenario: Scenario
    drop: Drop
    first_block: int = 0
    period: int | None = None

    @classmethod
    def drawn(cls, scenario: Scenario, number: int) -> "SweptDrop":
        """The first is a launch's."""
        return cls(number, scenario, scenario.drop(number), 0, None if number else 1)

    @classmethod
    def launched(cls, scenario: Scenario, drops: Drops, number: int) -> "SweptDrop":
        return cls(
            number, scenario, drops.each[number], 0 if drops.moves else drops.starts[number], drops.starts[-1]
        )

    def stream_index(self, realisation: int) -> tuple[int, ...]:
        if self.period is None:
            return 2, self.number, realisation
        lap, place = divmod(realisation, self.drop.realisations or 1)
        return 0, lap * self.period + self.first_block + place


class ChannelEstimates:
    """The propositions need the estimates alone, so these are drawn directly: ĥ_k is the estimator's
    filter on a despread pilot, which is CN(0, Ψ). UEs on one pilot share that draw. A file's realisations
    go through the pilot phase of a launch instead, with the same noise.

    Batches come in each AP's eigenbasis of Σ_l, where Σ_l is diag(`noise[l]`), and with the
    realisations along the last axis: [L, K, N, B]. `plain` undoes both.
    """

    def __init__(self, swept: SweptDrop, stream: Stream = Stream.SWEEP) -> None:
        self._stream = stream
        self._swept, scenario, drop = swept, swept.scenario, swept.drop
        self._estimator = drop.estimator(scenario.p, scenario.tau_p)
        self.R_tilde = drop.known if drop.handed else self._estimator.R_tilde
        self.Sigma = disturbance_covariance(self.R_tilde, scenario.p)
        self.noise, self._basis = np.linalg.eigh(self.Sigma)

    def batches(self, realisations: int) -> Iterator[Array]:
        L, K, N = self._swept.drop.R.shape[:3]
        size = int(np.clip(_BATCH_BYTES // (16 * K * max(L * N, 2 * K)), 8, 256))
        spans = (range(done, min(done + size, realisations)) for done in range(0, realisations, size))
        return self._drawn(spans) if self._swept.drop.realisations is None else self._from_file(spans)

    def of(self, sent: Transmission) -> Array:
        """Ĥ [L, N, K] of a block that is really sent."""
        if sent.H_hat is not None:
            return sent.H_hat
        return self._estimator.estimate(sent.samples[..., : self._swept.scenario.tau_p])

    def plain(self, batch: Array) -> Array:
        """Ĥ [B, L, N, K], as the APs would hold it."""
        return np.ascontiguousarray((self._basis[:, None] @ batch).transpose(3, 0, 2, 1))

    def _drawn(self, spans: Iterator[range]) -> Iterator[Array]:
        scenario, drop, turn = self._swept.scenario, self._swept.drop, adjoint(self._basis)[:, None]
        L, K, N = drop.R.shape[:3]
        if drop.handed:
            draws, filters = np.arange(K), turn @ square_root(drop.covariance)
        else:
            true = self._estimator
            if drop.known is not drop.covariance:
                true = ChannelEstimator(drop.covariance, scenario.p, drop.pilots, scenario.tau_p)
            draws = np.unique(drop.pilots, return_inverse=True)[1]
            filters = turn @ self._estimator.filters @ np.linalg.cholesky(true.Psi)
        filters /= np.sqrt(2)  # which turns pairs of standard normals into CN(0, 1)
        rng, count = generator(scenario.seed, self._stream, self._swept.number), draws.max() + 1
        centre = drop.mean
        if centre is not None and not drop.handed:
            centre = self._estimator.estimate(centre @ sent_pilots(scenario.p, drop.pilots, scenario.tau_p))
        for span in spans:
            white = rng.standard_normal((L, count, N, 2 * len(span))).view(complex)
            batch = filters @ (white[:, draws] if count < K else white)
            yield batch if centre is None else batch + turn @ centre.mT[..., None]

    def _from_file(self, spans: Iterator[range]) -> Iterator[Array]:
        swept = self._swept
        fading = Fading(swept.scenario, swept.drop)

        def estimate(realisation: int) -> Array:
            index = swept.stream_index(realisation)
            H, handed = fading.channel(realisation % (swept.drop.realisations or 1), index)
            if handed is not None:
                return handed
            noise = generator(swept.scenario.seed, Stream.NOISE, *index)
            return self._estimator.estimate(fading.pilot_samples(H, noise))

        for span in spans:
            H_hat = np.array([*map(estimate, span)]).transpose(1, 3, 2, 0)
            yield np.ascontiguousarray(adjoint(self._basis)[:, None] @ H_hat)
