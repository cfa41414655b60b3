"""The predicted MSE along the stripe, kept apart for the whole stripe and for the routes under a fault."""

from dataclasses import dataclass

import numpy as np

from emulator.measure.uplink import StagePredictions
from emulator.report.history import StageCurve
from emulator.scenario.network import CPU, Network, node_name
from nodes.arrays import Array


@dataclass(frozen=True)
class _Sums:
    """The MSE [AP, UE] summed over some delivered blocks, which took these routes."""

    routes: Network
    blocks: int
    mse: Array

    def curve(self) -> StageCurve | None:
        """Return the means, or None if there is no block."""
        if not self.blocks:
            return None
        return StageCurve(
            blocks=self.blocks,
            next_hop={node_name(ap): node_name(hop) for ap, hop in self.routes.links},
            mse={node_name(ap): (self.mse[ap] / self.blocks).tolist() for ap in self.routes.order},
        )


class StageCurves:
    """Splits the run's sums by the routes, since a mean over different routes is the curve of none."""

    def __init__(self, wiring: Network, stages: StagePredictions) -> None:
        self._stages = stages
        self._whole = self._faulty = self._before = _Sums(wiring, 0, np.zeros_like(stages.mse))
        """`_before` has the present routes, and the run's sums when they began."""

    def follow(self, routes: Network) -> None:
        """Note the routes of the block that is about to be settled."""
        if routes is not self._before.routes and routes.next_hop != self._before.routes.next_hop:
            self._whole, self._faulty = self._sums()
            self._before = _Sums(routes, int(self._stages.blocks[CPU]), self._stages.mse.copy())

    def curves(self) -> tuple[StageCurve | None, StageCurve | None]:
        """Return the whole stripe's curve, and that of the latest other routes that delivered a block."""
        whole, faulty = self._sums()
        return whole.curve(), faulty.curve()

    def _sums(self) -> tuple[_Sums, _Sums]:
        """Return the sums of those two curves, with the blocks of the present routes."""
        routes, whole = self._before.routes, self._whole
        blocks = int(self._stages.blocks[CPU]) - self._before.blocks
        mse = self._stages.mse - self._before.mse
        if routes.next_hop == whole.routes.next_hop:
            return _Sums(routes, whole.blocks + blocks, whole.mse + mse), self._faulty
        return whole, _Sums(routes, blocks, mse) if blocks else self._faulty
