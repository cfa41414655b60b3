"""The phases of a run on the virtual clock. In each, the routes and the links' speeds stay the same.

A mean over a whole run would blend an overloaded phase with an idle one, and so depend on their lengths.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from emulator.scenario.network import Link

Place = int | Link
"""A node or a link."""

_ROUNDING = 1e-12


@dataclass
class Demand:
    """What some delivered blocks have asked of one link or node, in sum."""

    blocks: int = 0
    amount: float = 0.0
    """The bits on a link, or the multiply-adds in a node."""

    busy_us: float = 0.0


@dataclass(frozen=True)
class Peak:
    """The most that any phase has asked of one link or node, as the mean over that phase's blocks."""

    blocks: int
    """All the blocks that used it, in any phase."""

    amount: float
    load: float


@dataclass
class LoadPhase:
    """Delivered blocks that ran one after another under the same conditions."""

    first_block: int
    aps: int
    blocks: int = 0
    bottleneck: Place | None = None
    load: float = 0.0
    """That of the bottleneck."""

    timed: int = 0
    """The blocks that the clock has followed to their end."""

    in_time: int = 0
    """Those of them whose tails were within the deadline."""

    worst_tail_us: float | None = None

    @property
    def overloaded(self) -> bool:
        """Whether the queues grow for as long as the phase lasts."""
        return self.load > 1 + _ROUNDING

    def add_tail(self, tail_us: float, deadline_us: float | None) -> None:
        """Count a block as timed."""
        self.timed += 1
        if deadline_us is not None and tail_us <= deadline_us:
            self.in_time += 1
        self.worst_tail_us = max(tail_us, self.worst_tail_us or 0.0)


class Loads:
    """The phases of a run whose blocks last `block_s` on the air. Only the latest keeps its sums."""

    def __init__(self, block_s: float) -> None:
        self.phases: list[LoadPhase] = []
        self._block_us = 1e6 * block_s
        self._conditions: Hashable = None
        self._demands: defaultdict[Place, Demand] = defaultdict(Demand)
        self._earlier_peaks: dict[Place, Peak] = {}

    def add(
        self, number: int, aps: int, conditions: Hashable, demands: Mapping[Place, tuple[float, float]]
    ) -> LoadPhase:
        """Enter a delivered block, and return its phase, which is a new one if the `conditions` have changed.

        `demands` has the amount and the busy time for each link and node that the block used.
        """
        if not self.phases or conditions != self._conditions:
            self._earlier_peaks = self.peaks()
            self._demands.clear()
            self._conditions = conditions
            self.phases.append(LoadPhase(first_block=number, aps=aps))
        for place, (amount, busy_us) in demands.items():
            demand = self._demands[place]
            demand.blocks += 1
            demand.amount += amount
            demand.busy_us += busy_us
        phase = self.phases[-1]
        phase.blocks += 1
        phase.bottleneck = max(self._demands, key=self._load)
        phase.load = self._load(phase.bottleneck)
        return phase

    def peaks(self) -> dict[Place, Peak]:
        """Return the peak of each link and node that a block has used."""
        peaks = dict(self._earlier_peaks)
        for place, demand in self._demands.items():
            earlier = peaks.get(place, Peak(0, 0.0, 0.0))
            peaks[place] = Peak(
                blocks=earlier.blocks + demand.blocks,
                amount=max(earlier.amount, demand.amount / demand.blocks),
                load=max(earlier.load, self._load(place)),
            )
        return peaks

    def _load(self, place: Place) -> float:
        """Return a link's or a node's busy time over the air time of its blocks in the latest phase."""
        demand = self._demands[place]
        return demand.busy_us / (self._block_us * demand.blocks)
