"""The executor over sockets: air and fronthaul in, through a node's passes, fronthaul or results out."""

import time
from collections.abc import Callable

import numpy as np
import zmq

from nodes.datapath.antenna import Antenna
from nodes.datapath.busy import BusySignal
from nodes.datapath.passes import NodePasses
from nodes.datapath.role import Output
from nodes.datapath.role_choice import Roles
from nodes.transport import sockets
from nodes.transport.addresses import Address
from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.inbound import Inbound
from nodes.transport.fronthaul.lanes import CPU, Lane
from nodes.transport.fronthaul.outbound import Outbound
from nodes.transport.messages import Configure, Departures, Impair, Notice, Pong, Route
from nodes.transport.sockets import Frames, Sockets

_BATCH = 512  # messages that are read at a time
_TURN_S = 0.02  # of computing, before the control plane gets its turn
_DEPARTURES = 16_384  # in one notice


class DataPath:
    """Runs a node's passes over ZeroMQ, and hands their notices to `tell`.

    All links into a node, from either direction, end in one PULL socket, so that a node has one port.
    """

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
        """Each lane's outputs that are computed, but not yet due to leave."""

        self._arrived_s = 0.0
        self._departures: list[tuple[float, ...]] = []

    @property
    def awaits_air(self) -> bool:
        """Whether a lane lacks only samples. If none does, their arrival need not wake the node."""
        if self._passes is None:
            return False
        return any(pipeline.awaits_air for pipeline in self._passes.pipelines.values())

    @property
    def doing(self) -> str:
        """The user's call that is under way in any role, or "" if there is none."""
        return max(role.doing for role in self._roles.values())

    def reroute(self, route: Route) -> None:
        """Begin a new epoch: discard all work in progress, and open the links of the new route."""
        self._epoch = route.epoch
        self._finished = {}
        self._inbound.reroute(route.epoch)
        self._passes = NodePasses(self.config, self._roles, route, self._inbound.expect)
        for link in self._outbound.values():
            link.close()
        chunks = {lane: pipeline.chunking.count for lane, pipeline in self._passes.pipelines.items()}
        this_node = CPU if self.config.ap is None else self.config.ap
        self._outbound = {
            peer.node: Outbound(self._factory, self.config.run, this_node, peer, route, chunks)
            for peer in (route.downstream, *route.upstream)
            if peer
        }
        if self.config.timed:
            for link in self._outbound.values():
                link.departures = self._departures
        self.impair(self._faults)

    def impair(self, order: Impair) -> None:
        """Put these faults on the outgoing links, now and in later epochs, in place of any earlier ones."""
        self._faults = order
        by_peer = {cable.peer: cable.impairments for cable in order.cables}
        for peer, link in self._outbound.items():
            link.cable.impair(by_peer.get(peer, ()))

    def answer(self, number: int) -> Pong:
        """Return the answer to a ping, and put a beacon on each outgoing link to show that it is whole."""
        for link in self._outbound.values():
            link.beacon()
        passes = self._passes
        steps = sum(pipeline.steps for pipeline in passes.pipelines.values()) if passes else 0
        return Pong(
            number=number,
            epoch=self._epoch,
            steps=steps,
            slow=tuple(peer for peer, link in self._outbound.items() if link.cable.queued),
            stamps=passes.stamps if passes else (),
            links=self._inbound.counters(),
        )

    def read_fronthaul(self) -> None:
        """Move one batch of the messages that wait in the socket into the lanes' queues.

        More may still wait afterwards. With keys, a message is dropped unless it names as its sender the node
        whose key its connection has proven.
        """
        messages: list[Frames] = []
        for train in sockets.waiting(self.fronthaul, _BATCH):
            arrived = wire.split_train(sockets.views(train))
            # With keys, a node can speak only for itself.
            if (proven := self._factory.proven_name(train[0])) is not None:
                sender = CPU if proven == "cpu" else int(proven.removeprefix("ap")) - 1
                arrived = [frames for frames in arrived if wire.sender_of(frames) == sender]
            messages += arrived
        if messages:
            self._arrived_s = time.monotonic()
            self._inbound.accept(messages, self._arrived_s)

    def read_air(self) -> None:
        """Hand the blocks that the radio worker has sent to the lanes."""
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
        """Compute and send until every lane waits or the turn is over. Return the times that work is due."""
        began = now = time.monotonic()
        while now - began < _TURN_S:
            has_moved = False
            for lane in passes.pipelines:
                if lane not in self._finished:
                    with busy:
                        outputs = passes.step(lane, now, self._arrived_s)
                    if outputs is None:
                        continue
                    self._finished[lane] = outputs
                    has_moved = True
                now = time.monotonic()
                outputs = self._finished[lane]
                if outputs and outputs[-1].due_s > now:
                    continue
                if outputs:
                    for peer in passes.peers(lane):
                        self._outbound[peer].send(lane, outputs)
                del self._finished[lane]
                has_moved = True
            for notice in passes.notices:
                self._tell(notice)
            passes.notices.clear()
            if not has_moved:
                return [outputs[-1].due_s for outputs in self._finished.values()]
        return [now]
