"""The roles under a centralised receiver on NR tiles, where each AP's Ĥ and Σ travel beside its samples.

They take the place of the raw pilots, since the CPU could not smooth over tiles that have not come yet.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nodes.algorithms.packing import Field
from nodes.arrays import Array, with_eigenvalues_within
from nodes.datapath.raw import CentralCpu, ForwardingAp, RawRole
from nodes.datapath.role import BlockSetup, BlockStart
from nodes.front_end import Estimates


class _WithEstimates(RawRole):
    """A node whose links carry 2NK + N² reals of side information for each contributor."""

    @cached_property
    def _fields(self) -> tuple[Field, Field]:
        """The packings of one AP's Ĥ and Σ."""
        N, K = self._config.antennas, len(self._config.p)
        return Field("H_hat", np.empty((N, K), complex), False), Field(
            "Sigma", np.empty((N, N), complex), True
        )

    @cached_property
    def _side_symbols_an_ap(self) -> int:  # type: ignore[override]
        return sum(len(field.sent) for field in self._fields)

    def _arrived_side(self, start: BlockStart) -> list[Array]:
        """Return the reals that each link has brought with a tile."""
        return [self._formats.side.decode(first.side, 1, first.side_symbols)[0] for first in start.inputs]


class TileForwardingAp(_WithEstimates, ForwardingAp):
    """Adds its own samples and estimates to those from upstream."""

    def _setup(self, start: BlockStart) -> BlockSetup:
        heard = start.heard
        assert heard.H_hat is not None and heard.Sigma is not None
        H_field, Sigma_field = self._fields
        side = [*self._arrived_side(start), H_field.pack(heard.H_hat), Sigma_field.pack(heard.Sigma)]
        return BlockSetup(self._contributors(start), heard.samples, side=np.concatenate(side))


class TileCentralCpu(_WithEstimates, CentralCpu):
    """Combines the samples of the APs that reached it, by the estimates that came with them."""

    def _estimates(
        self, start: BlockStart, firsts: Sequence[Array], aps: list[int]
    ) -> tuple[Estimates, None]:
        """Return the APs' estimates. Where the links have rounded a Σ, it is kept positive definite."""
        H_field, Sigma_field = self._fields
        reals = np.concatenate(self._arrived_side(start))
        by_ap = reals.reshape(len(aps), -1)
        of_Sigma = slice(len(H_field.sent), None)
        Sigma = Sigma_field.unpack(by_ap[:, of_Sigma])
        if self._formats.side.bits < 64:
            errors = self._formats.side.resolution(reals).reshape(by_ap.shape)[:, of_Sigma]
            Sigma = with_eigenvalues_within(Sigma, errors.max(axis=1, keepdims=True), np.inf)
        return Estimates(H_field.unpack(by_ap), Sigma), None
