"""A radio worker's work: it makes its APs' samples, hands each AP its own, and keeps them for the check."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass

import numpy as np
import zmq

from nodes.air.samples import applied, group_samples
from nodes.arrays import Array
from nodes.transport import sockets
from nodes.transport.addresses import Address
from nodes.transport.air_records import Answer, Ask, Attached, Burst, Done, Expect, Prepare, caller_name
from nodes.transport.fronthaul.formats import F64
from nodes.transport.fronthaul.lanes import CPU
from nodes.transport.messages import NOTICES, Listening, Notice, Serve
from nodes.transport.records import MalformedError
from nodes.transport.ring import open_ring
from nodes.transport.sockets import Frames, Sockets

_MOST_CALLERS = 20_000

Tell = Callable[[Notice, Frames], None]


@dataclass(frozen=True)
class _Listener:
    identity: bytes
    ring: Array | None


@dataclass(frozen=True)
class _Prepared:
    """A group's `samples` in one block. Each AP's lie in the ring that it had then, if it had one."""

    samples: Sequence[Array]
    rings: Sequence[Array | None]
    tau_p: int


class Station:
    """A node is served once it has called and the harness has vouched for it, in either order."""

    def __init__(
        self, config: Serve, factory: Sockets, listen: Address, tell: Tell, busy: AbstractContextManager[None]
    ) -> None:
        self._config, self._factory, self._tell, self._busy = config, factory, tell, busy
        self.air, self.port = factory.bind(zmq.ROUTER, listen, largest_frame=1024)
        self._callers: dict[bytes, Listening] = {}
        self._expected: dict[int, bytes] = {}
        self._listeners: dict[int, _Listener] = {}
        self._kept: dict[tuple[int, int], _Prepared] = {}
        self._bursts = 0

    def read_calls(self) -> None:
        for identity, body, *_ in sockets.waiting(self.air, _MOST_CALLERS):
            name = caller_name(identity.bytes)
            with suppress(MalformedError):  # not one of our nodes
                call = NOTICES.decode(body.buffer)
                if isinstance(call, Listening) and self._factory.proven_name(body) in (None, name):
                    self._callers[identity.bytes] = call
            if len(self._callers) > _MOST_CALLERS:
                del self._callers[next(iter(self._callers))]
        self._attach()

    def expect(self, order: Expect) -> None:
        self._expected[order.node] = order.identity
        self._listeners.pop(order.node, None)
        self._attach()

    def prepare(self, order: Prepare, symbols: sockets.Frame) -> None:
        config, (A, N, _, K), tau_p = self._config, order.paths.terms.shape, order.paths.pilots.shape[-1]
        self._kept = {key: kept for key, kept in self._kept.items() if key[0] >= order.oldest}
        listeners = map(self._listeners.get, range(order.first_ap, order.first_ap + A))
        rings = [listener.ring if listener else None for listener in listeners]
        samples = [
            np.empty((N, config.tau_c), complex) if ring is None else ring[order.block % len(ring)]
            for ring in rings
        ]
        with self._busy:
            s = F64.decode_chunks([symbols], K, config.tau_c - tau_p)[0]
            group_samples(order.paths, config.shapes, s, samples)
        self._kept[order.block, order.first_ap] = _Prepared(samples, rings, tau_p)

    def radiate(self, burst: Burst) -> None:
        blocks = {n: self._kept[n, burst.first_ap] for n in range(burst.block, burst.block + burst.count)}
        for at, ap in enumerate(burst.aps):
            if listener := self._listeners.get(ap):
                frames = [
                    _handed(listener.ring, n, block, ap - burst.first_ap) for n, block in blocks.items()
                ]
                self._send(listener, [burst.headers[at % len(burst.headers)], *frames])
        self._bursts += 1
        self._tell(Done(self._bursts), ())

    def hand_to_cpu(self, frames: Frames) -> None:
        if listener := self._listeners.get(CPU):
            self._send(listener, frames)

    def answer(self, ask: Ask) -> None:
        block = self._kept.pop((ask.block, ask.first_ap))
        with self._busy:
            found = np.array(block.samples) if ask.V is None else applied(ask.V, block.samples, block.tau_p)
        self._tell(Answer(ask.block, ask.first_ap), [found.data.cast("B")])

    def _attach(self) -> None:
        shape = self._config.slots, self._config.antennas, self._config.tau_c
        for node, identity in list(self._expected.items()):
            if call := self._callers.pop(identity, None):
                del self._expected[node]
                ring = open_ring(call.ring, shape) if call.ring else None
                self._listeners[node] = _Listener(identity, ring)
                self._tell(Attached(identity, ring is not None), ())

    def _send(self, listener: _Listener, frames: Sequence[sockets.Frame]) -> None:
        """The harness finds out for itself that a node is gone, or does not read."""
        sockets.routed(self.air, [listener.identity, *frames], share=True)


def _handed(ring: Array | None, number: int, block: _Prepared, at: int) -> sockets.Frame:
    """An AP's frame of a block, which is empty once the samples lie in its ring."""
    if ring is None:
        return block.samples[at].data.cast("B")
    if ring is not block.rings[at]:  # it has been restarted since
        ring[number % len(ring)] = block.samples[at]
    return b""
