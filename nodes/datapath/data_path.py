"""A configured node's data path: air and fronthaul in, through its role, fronthaul or results out."""

import time
from collections.abc import Callable

import zmq

from nodes.datapath.assembler import BlockAssembler
from nodes.datapath.busy import BusySignal
from nodes.datapath.chunking import Chunking
from nodes.datapath.pipeline import Output, Pipeline
from nodes.datapath.role import Reception, Role
from nodes.transport import sockets
from nodes.transport.addresses import Address
from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.formats import F64, Formats
from nodes.transport.fronthaul.inbound import Inbound
from nodes.transport.fronthaul.outbound import Outbound
from nodes.transport.messages import ORDERS, Air, Configure, Impair, Notice, Pong, Route
from nodes.transport.sockets import Frames, Socket, Sockets

_BATCH = 512  # messages read at a time, and
_TURN_S = 0.02  # time spent computing, before the control plane gets its turn


class DataPath:
    def __init__(
        self,
        config: Configure,
        role: Role,
        factory: Sockets,
        listen: Address,
        air: Socket | None,
        tell: Callable[[Notice], None],
    ) -> None:
        self._config = config
        self._role = role
        self._tell = tell
        self._factory = factory
        # Frames somewhat too large are let in, so that they are counted and the link stays up.
        self.fronthaul, self.port = factory.bind(
            zmq.PULL, listen, largest_frame=2 * role.largest_frame_bytes + (1 << 20)
        )
        self.air = air
        self._inbound = Inbound(config.run, config.aps, Formats.named(config.wire, config.side_wire))
        self._outbound = None if config.ap is None else Outbound(factory, config.run, config.ap)
        self._samples: dict[int, Reception] = {}
        self._epoch = 0
        self._pipeline: Pipeline | None = None
        self._finished: list[Output] = []
        self._assembler = BlockAssembler(config, 0, 1)
        self._arrived_s = 0.0

    @property
    def awaits_air(self) -> bool:
        """Otherwise samples need not wake the node, and wait for their block's fronthaul message."""
        return self.air is not None and self._pipeline is not None and self._pipeline.awaits_air

    def reroute(self, route: Route) -> None:
        chunking = Chunking(self._config.tau_c - self._config.tau_p, route.chunk)
        self._epoch, self._samples, self._finished = route.epoch, {}, []
        self._assembler = BlockAssembler(self._config, route.epoch, chunking.count)
        fits, size = self._role.fits, chunking.size
        inputs = self._inbound.reroute(
            route, chunking.count, lambda index, payload: fits(not index, size(index), payload)
        )
        self._pipeline = Pipeline(self._role, route, chunking, inputs, self._samples if self.air else None)
        if self._outbound:
            self._outbound.reroute(route, chunking.count)

    def impair(self, order: Impair) -> None:
        if self._outbound:
            self._outbound.cable.impair(order.impairments)

    def answer(self, number: int) -> Pong:
        if self._outbound:
            self._outbound.beacon()
        steps, stamps = (
            (self._pipeline.steps, self._pipeline.clock.first_block) if self._pipeline else (0, [])
        )
        queued = self._outbound.cable.queued if self._outbound else 0
        return Pong(number, self._epoch, steps, queued, tuple(stamps), self._inbound.counters())

    def read_fronthaul(self) -> None:
        messages: list[Frames] = []
        for train in sockets.waiting(self.fronthaul, _BATCH):
            arrived = wire.uncoupled(sockets.views(train))
            # With keys, an AP can speak only for itself.
            if (proven := self._factory.proven_name(train[0])) is not None:
                ap = int(proven.removeprefix("ap")) - 1
                arrived = [frames for frames in arrived if wire.sender_of(frames) == ap]
            messages += arrived
        if messages:
            self._arrived_s = time.monotonic()
            self._inbound.accept(messages, self._arrived_s)

    def read_air(self) -> None:
        shape = (self._config.antennas, self._config.tau_c)
        for header, *frames in map(sockets.views, sockets.waiting(self.air, _BATCH) if self.air else ()):
            order = ORDERS.decode(header)
            if isinstance(order, Air) and order.epoch == self._epoch:
                for at, frame in enumerate(frames):
                    samples = F64.decode_chunks([frame], *shape)[0] if frame else None
                    H_hat = None if order.H_hat is None else order.H_hat[at]
                    self._samples[order.block + at] = Reception(samples, H_hat, order.statistics)

    def work(self, busy: BusySignal) -> float | None:
        """Do what can be done now. Return when to call again, or None for when something arrives."""
        due = self._advance(busy)
        if self._outbound is None:
            return due
        if self._outbound.cable.due_s is not None:  # a fault is holding messages back
            self._outbound.flush()
        queued = self._outbound.cable.due_s
        return queued if due is None or (queued is not None and queued < due) else due

    def _advance(self, busy: BusySignal) -> float | None:
        began = now = time.monotonic()
        while self._pipeline is not None and now - began < _TURN_S:
            if not self._finished:
                with busy:
                    self._finished = self._pipeline.step(now)
                if not self._finished:
                    return None
            now = time.monotonic()
            if self._outbound is None:
                for output in self._finished:
                    if result := self._assembler.take(output, self._arrived_s):
                        self._tell(result)
            elif (due_s := self._finished[-1].due_s) > now:
                return due_s
            else:
                self._outbound.send(self._finished)
            self._finished = []
        return None if self._pipeline is None else now
