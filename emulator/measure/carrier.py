"""Carries a plan's blocks through its nodes in this process, and counts what crosses each link."""

from collections.abc import Callable, Sequence

import numpy as np

from emulator.measure.downlink.long_term import LongTerm
from emulator.measure.in_process import CarriedBlock, Flow, InProcessStripe
from emulator.measure.link_counts import MessageCounter
from emulator.plan.briefing import briefing
from emulator.plan.plan import Plan
from emulator.scenario.network import Network
from emulator.scenario.radio import AirBlock
from nodes.arrays import Array
from nodes.transport.fronthaul.wire import Message


class Carrier:
    """The nodes of a run in one process, with the counts of its links.

    They begin on the routes of `network`, or else on those of the whole stripe. Without `uplink`, only the
    precoder runs.

    `on_departures` gets what a timed node would tell the virtual clock: its number, and its messages as the
    rows of a `Departures`.
    """

    def __init__(
        self,
        plan: Plan,
        flow: Flow,
        on_departures: Callable[[int, Array], None] | None = None,
        *,
        uplink: bool = True,
        network: Network | None = None,
    ) -> None:
        wiring = plan.scenario.network
        self._stripe = InProcessStripe(
            [briefing(plan, node) for node in wiring.inputs],
            plan.receiver if uplink else None,
            flow.chunk,
            plan.downlink.precoder if plan.downlink else None,
        )
        self.reroute(network or wiring, flow)
        self._counter = MessageCounter(plan.formats, lambda lane: self.epoch.chunks(lane))
        self.lanes = self._counter.lanes
        self._on_departures = on_departures

    def reroute(self, network: Network, flow: Flow) -> None:
        """Begin a new epoch on the routes of `network`, which has at least one AP. The counts go on."""
        self.epoch = self._stripe.begin_epoch(network, flow, self._note)

    def carry(self, blocks: Sequence[AirBlock], terms: LongTerm | None) -> list[CarriedBlock]:
        """Carry the next burst of blocks, which are of one drop. A downlink needs its long-term `terms`."""
        if terms is None:
            return self.epoch.carry([block.whole.heard_by for block in blocks])
        return self.epoch.carry([terms.heard_by(block.whole) for block in blocks])

    def _note(self, sender: int, receiver: int, message: Message) -> None:
        """Count a message on its link, and tell the virtual clock of it if there is one."""
        size = self._counter.count(sender, receiver, message)
        if self._on_departures and message.payload:
            block = message.payload.block if message.lane else message.number
            row = message.epoch, block, receiver, message.lane, message.payload.round, size, 0.0, 0.0
            self._on_departures(sender, np.array([row], float))
