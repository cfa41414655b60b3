"""The executor over sockets: air and fronthaul in, through a node's passes, fronthaul or results out."""

import time
from collections.abc import Callable

import numpy as np
import zmq

from nodes.datapath.antenna import Antenna
from nodes.datapath.busy import BusySignal
from nodes.datapath.passes import NodePasses
from nodes.datapath.pipeline import Output
from nodes.datapath.role_choice import Roles
from nodes.transport import sockets
from nodes.transport.addresses import Address
from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.inbound import Inbound
from nodes.transport.fronthaul.lanes import CPU, Lane
from nodes.transport.fronthaul.outbound import Outbound
from nodes.transport.messages import Configure, Departures, Impair, Notice, Pong, Route
from nodes.transport.sockets import Frames, Sockets

_BATCH = 512  # messages read at a time, and
_TURN_S = 0.02  # time spent computing, before the control plane gets its turn
_DEPARTURES = 16_384  # in one notice


class DataPath:
    """All links into a node, from either direction, end in one PULL socket, so that a node has one port."""

    def __init__(
        self,
        config: Configure,
        roles: Roles,
        factory: Sockets,
        listen: Address,
        tell: Callable[[Notice], None],
    ) -> None:
        self.config = config
        self._roles = roles
        self._tell = tell
        self._factory = factory
        # Frames somewhat too large are let in, so that they are counted and the link stays up.
        largest = max(role.largest_frame_bytes for role in roles.values())
        self.fronthaul, self.port = factory.bind(zmq.PULL, listen, largest_frame=2 * largest + (1 << 20))
        self.antenna: Antenna | None = None
        self._inbound = Inbound(config.run, config.aps, config.formats)
        self._outbound: dict[int, Outbound] = {}
        self._faults = Impair(())
        self._epoch = 0
        self._passes: NodePasses | None = None
        self._finished: dict[Lane, list[Output]] = {}
        self._arrived_s = 0.0
        self._departures: list[tuple[float, ...]] = []

    @property
    def awaits_air(self) -> bool:
        """Otherwise samples need not wake the node, and wait for their block's fronthaul message."""
        return self._passes is not None and any(line.awaits_air for line in self._passes.pipelines.values())

    @property
    def doing(self) -> str:
        return max(role.doing for role in self._roles.values())

    def reroute(self, route: Route) -> None:
        self._epoch, self._finished = route.epoch, {}
        self._inbound.reroute(route.epoch)
        self._passes = NodePasses(self.config, self._roles, route, self._inbound.expect)
        for link in self._outbound.values():
            link.close()
        chunks = {lane: line.chunking.count for lane, line in self._passes.pipelines.items()}
        own = CPU if self.config.ap is None else self.config.ap
        self._outbound = {
            peer.node: Outbound(self._factory, self.config.run, own, peer, route, chunks)
            for peer in (route.downstream, *route.upstream)
            if peer
        }
        for link in self._outbound.values() if self.config.timed else ():
            link.departures = self._departures
        self.impair(self._faults)

    def impair(self, order: Impair) -> None:
        self._faults, by_peer = order, {cable.peer: cable.impairments for cable in order.cables}
        for peer, link in self._outbound.items():
            link.cable.impair(by_peer.get(peer, ()))

    def answer(self, number: int) -> Pong:
        for link in self._outbound.values():
            link.beacon()
        passes = self._passes
        steps = sum(line.steps for line in passes.pipelines.values()) if passes else 0
        slow = tuple(peer for peer, link in self._outbound.items() if link.cable.queued)
        return Pong(
            number, self._epoch, steps, slow, passes.stamps if passes else (), self._inbound.counters()
        )

    def read_fronthaul(self) -> None:
        messages: list[Frames] = []
        for train in sockets.waiting(self.fronthaul, _BATCH):
            arrived = wire.uncoupled(sockets.views(train))
            # With keys, a node can speak only for itself.
            if (proven := self._factory.proven_name(train[0])) is not None:
                sender = CPU if proven == "cpu" else int(proven.removeprefix("ap")) - 1
                arrived = [frames for frames in arrived if wire.sender_of(frames) == sender]
            messages += arrived
        if messages:
            self._arrived_s = time.monotonic()
            self._inbound.accept(messages, self._arrived_s)

    def read_air(self) -> None:
        if self.antenna and self._passes:
            for block, heard in self.antenna.heard(self._epoch):
                self._passes.hear(block, heard)

    def work(self, busy: BusySignal) -> float | None:
        """Do what can be done now. Return when to call again, or None for when something arrives."""
        due = self._advance(self._passes, busy) if self._passes else []
        for link in self._outbound.values():
            if link.cable.due_s is not None:  # a fault is holding messages back
                link.flush()
            if link.cable.due_s is not None:
                due.append(link.cable.due_s)
        while self._departures:
            self._tell(Departures(np.array(self._departures[:_DEPARTURES], float)))
            del self._departures[:_DEPARTURES]
        return min(due, default=None)

    def _advance(self, passes: NodePasses, busy: BusySignal) -> list[float]:
        began = now = time.monotonic()
        while now - began < _TURN_S:
            moved = False
            for lane in passes.pipelines:
                if lane not in self._finished:
                    with busy:
                        outputs = passes.step(lane, now, self._arrived_s)
                    if outputs is None:
                        continue
                    self._finished[lane], moved = outputs, True
                now, outputs = time.monotonic(), self._finished[lane]
                if not outputs or outputs[-1].due_s <= now:
                    for peer in passes.peers(lane) if outputs else ():
                        self._outbound[peer].send(lane, outputs)
                    del self._finished[lane]
                    moved = True
            for notice in passes.notices:
                self._tell(notice)
            passes.notices.clear()
            if not moved:
                return [outputs[-1].due_s for outputs in self._finished.values()]
        return [now]
