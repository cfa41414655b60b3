"""A configured node's data path: air and fronthaul in, through its role, fronthaul or results out."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np
import zmq

from nodes.modulation import qam, unbiasing
from nodes.pipeline import Chunking, Output, Pipeline
from nodes.pulse import Pulse
from nodes.roles import Reception, Role
from nodes.transport import sockets, wire
from nodes.transport.addresses import Address
from nodes.transport.formats import AIR_FORMAT, Formats
from nodes.transport.inbound import Inbound
from nodes.transport.messages import ORDERS, Air, Configure, Impair, Notice, Pong, Result, Route
from nodes.transport.outbound import Outbound
from nodes.transport.sockets import Socket, Sockets
from nodes.transport.wire import Payload

_BATCH = 512  # messages read at a time, and
_TURN_S = 0.02  # time spent computing, before the control plane gets its turn
_RUN_S = 0.0005


class Station:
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
        formats = Formats.named(config.wire, config.side_wire)
        self._qam = qam(config.modulation)
        self._inbound = Inbound(config.run, config.aps, formats)
        self._outbound = None if config.ap is None else Outbound(factory, config.run, config.ap, formats)
        self._samples: dict[int, Reception] = {}
        self._epoch = 0
        self._chunks = 1
        self._pipeline: Pipeline | None = None
        self._finished: deque[Output] = deque()
        self._estimate: list[Payload | None] = []
        self._arrived_s = 0.0

    def reroute(self, route: Route) -> None:
        chunking = Chunking(self._config.tau_c - self._config.tau_p, route.chunk)
        self._epoch, self._chunks = route.epoch, chunking.count
        self._samples, self._estimate = {}, []
        self._finished.clear()
        inputs = self._inbound.reroute(
            route, chunking.count, lambda index, payload: self._role.fits(chunking.span(index), payload)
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
        steps, stamps = (self._pipeline.steps, self._pipeline.stamps) if self._pipeline else (0, [])
        queued = self._outbound.cable.queued if self._outbound else 0
        return Pong(number, self._epoch, steps, queued, tuple(stamps), self._inbound.counters())

    def read_fronthaul(self) -> None:
        for frames in sockets.waiting(self.fronthaul, _BATCH):
            self._arrived_s = time.monotonic()
            buffers = [frame.buffer for frame in frames]
            proven = self._factory.proven_name(frames[0])
            # With keys, an AP can speak only for itself.
            if proven is None or wire.sender_of(buffers) == int(proven.removeprefix("ap")) - 1:
                self._inbound.accept(buffers, self._arrived_s)

    def read_air(self) -> None:
        assert self.air is not None
        for header, samples in sockets.waiting(self.air, _BATCH):
            order = ORDERS.decode(header.bytes)
            if isinstance(order, Air) and order.epoch == self._epoch:
                shape = (self._config.antennas, self._config.tau_c)
                heard = AIR_FORMAT.decode_complex(samples.buffer, *shape) if len(samples) else None
                self._samples[order.block] = Reception(heard, order.H_hat)

    def work(self, pulse: Pulse) -> float | None:
        """Do what can be done now. Return when to call again, or None for when something arrives."""
        due = self._advance(pulse)
        if self._outbound is None:
            return due
        self._outbound.cable.flush(time.monotonic())
        return min((t for t in (due, self._outbound.cable.due_s) if t is not None), default=None)

    def _advance(self, pulse: Pulse) -> float | None:
        began = now = time.monotonic()
        finished, outbound = self._finished, self._outbound
        while self._pipeline is not None and now - began < _TURN_S:
            if not finished:
                # Small chunks are computed in runs and then sent in runs, which wakes ZeroMQ's thread less.
                with pulse:
                    while (output := self._pipeline.step(now)) is not None:
                        finished.append(output)
                        # The CPU collects at once, while the role's gain is still this block's.
                        if outbound is None or output.due_s > now or time.monotonic() - now > _RUN_S:
                            break
                if not finished:
                    return None
            now = time.monotonic()
            while finished:
                if outbound is None:
                    self._collect(finished.popleft())
                elif finished[0].due_s > now:
                    return finished[0].due_s
                else:
                    output = finished.popleft()
                    outbound.send(output.block, output.index, output.stamp, output.payload, output.due_s)
        return None if self._pipeline is None else now

    def _collect(self, output: Output) -> None:
        """The CPU's end: gather a block's chunks, and hand the estimate to the harness."""
        self._estimate.append(output.payload)
        if len(self._estimate) < self._chunks:
            return
        parts, self._estimate = [part for part in self._estimate if part], []
        contributors: tuple[int, ...] = ()
        s_hat = scale = labels = None
        if len(parts) == self._chunks:
            contributors = parts[0].contributors
            s_hat = np.concatenate([part.data for part in parts], axis=1) if len(parts) > 1 else parts[0].data
            scale = unbiasing(s_hat, self._role.gain, self._config.p)
            labels = self._qam.decide(scale[:, None] * s_hat) if self._qam else None
        held_s = time.monotonic() - self._arrived_s
        self._tell(
            Result(self._epoch, output.block, contributors, s_hat, scale, labels, output.input_stamp, held_s)
        )
