"""Batches of channel estimates for one drop."""

from collections.abc import Iterator

import numpy as np

from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, generator
from nodes.arrays import Array, adjoint
from nodes.estimation import ChannelEstimator

_BATCH_BYTES = 2 << 20  # of one batch's estimates, so that the work on them stays in the cache


class Estimates:
    """The propositions need the estimates alone, so these are drawn directly: ĥ_k is the estimator's
    filter on a despread pilot, which is CN(0, Ψ). UEs on one pilot share that draw.

    Batches come in each AP's eigenbasis of Σ_l, where Σ_l is diag(`noise[l]`), and with the
    realisations along the last axis: [L, K, N, B]. `plain` undoes both.
    """

    def __init__(self, scenario: Scenario, drop: int) -> None:
        self._scenario, self._number = scenario, drop
        self.drop = scenario.drop(drop)
        estimator = ChannelEstimator(self.drop.R, scenario.p, self.drop.pilots, scenario.tau_p)
        self.Sigma, self.R_tilde = estimator.Sigma, estimator.R_tilde
        self.noise, self._basis = np.linalg.eigh(self.Sigma)
        self._pilots = np.unique(self.drop.pilots, return_inverse=True)[1]
        # The factor √½ turns pairs of standard normals into CN(0, 1).
        self._filters = (
            adjoint(self._basis)[:, None] @ estimator.filters @ np.linalg.cholesky(estimator.Psi) / np.sqrt(2)
        )

    def batches(self, realisations: int) -> Iterator[Array]:
        L, K, N = self._filters.shape[:3]
        size = int(np.clip(_BATCH_BYTES // (16 * K * max(L * N, 2 * K)), 8, 256))
        rng, pilots = generator(self._scenario.seed, Stream.SWEEP, self._number), self._pilots.max() + 1
        for done in range(0, realisations, size):
            white = rng.standard_normal((L, pilots, N, 2 * min(size, realisations - done))).view(complex)
            yield self._filters @ (white if pilots == K else white[:, self._pilots])

    def plain(self, batch: Array) -> Array:
        """Ĥ [B, L, N, K], as the APs would hold it."""
        return np.ascontiguousarray((self._basis[:, None] @ batch).transpose(3, 0, 2, 1))
