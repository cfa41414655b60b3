"""The long-term quantities of all of a run's algorithms, for one drop and the APs of one network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from emulator.measure.downlink.long_term import LongTerm, long_term
from emulator.plan.capacity import long_term_realisations
from emulator.plan.plan import Plan
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.network import Link, Network
from emulator.scenario.radio import AirBlock
from emulator.theory.long_term import Shares, long_term_shares, receivers_sample
from emulator.theory.sample import Sample
from nodes.algorithms.base import Receiver
from nodes.algorithms.catalogue import at_powers
from nodes.transport.messages import Share

B = TypeVar("B", bound=AirBlock)


@dataclass(frozen=True, eq=False)
class LongTerms:
    """The shares of a receiver that has a long-term step, and the terms of a downlink."""

    receiver: Shares | None = None
    downlink: LongTerm | None = None

    def given_to(self, blocks: Sequence[B]) -> list[B]:
        """Return the blocks with the receiver's shares, so that whoever replays them has those too."""
        if self.receiver is None:
            return list(blocks)
        return [replace(block, begun=replace(block.begun, known=self.receiver)) for block in blocks]

    def to_tell(self, node: int) -> tuple[Share, ...]:
        """Return a node's own arrays, as they travel."""
        of_precoder = self.downlink.shares[node] if self.downlink else {}
        of_receiver = (self.receiver or {}).get(node, {})
        return (
            *(Share(name, value[None]) for name, value in of_precoder.items()),
            *(Share(name, value[None], for_receiver=True) for name, value in of_receiver.items()),
        )


NO_TERMS = LongTerms()
"""Those of a run whose algorithms need none, or in which no AP is up."""


class LongTermSource:
    """Works out a run's long-term quantities, and keeps the latest few."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.algorithms = [each for each in plan.algorithms if each.traits.has_long_term]
        """Those of the run that need any."""
        self._downlink_sample = lru_cache(maxsize=1)(lambda drop: Sample.of(*self._drop(drop)))
        self._uplink_sample = lru_cache(maxsize=1)(
            lambda drop: receivers_sample(self._receiver(drop), *self._drop(drop))
        )
        self.terms = lru_cache(maxsize=4)(self._work_out)
        """Gives those of a drop, for the APs that have these links towards the CPU."""

    def _work_out(self, drop: int, links: tuple[Link, ...]) -> LongTerms:
        """Return the long-term quantities in a drop, over the APs that these links join."""
        plan = self._plan
        if not (self.algorithms and links):
            return NO_TERMS
        network, shares, downlink = Network(dict(links)), None, None
        with np.errstate(all="ignore"):
            if plan.algorithm.traits.has_long_term:
                shares = long_term_shares(self._receiver(drop), self._uplink_sample(drop), network)
            if plan.downlink:
                precoder = at_powers(plan.downlink.precoder, plan.drops.drops[drop].p, plan.scenario.aps)
                downlink = long_term(precoder, self._downlink_sample(drop), network)
        return LongTerms(shares, downlink)

    def _receiver(self, drop: int) -> Receiver:
        """Return an instance of the receiver for a drop's powers.

        It is a new one, since blocks may be checked with the plan's own while this step runs in a thread.
        """
        scenario = self._plan.scenario.in_drop(self._plan.drops.drops[drop])
        receiver: Receiver = self._plan.algorithm.instance(scenario.p, scenario.aps)
        return receiver

    def _drop(self, drop: int) -> tuple[SweptDrop, int]:
        """Return a drop, and the number of its realisations over which the means are taken."""
        scenario = self._plan.scenario
        swept = SweptDrop.launched(scenario, self._plan.drops, drop)
        return swept, long_term_realisations(scenario, swept.drop.realisations)
