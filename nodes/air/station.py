"""A radio worker's work: it makes its APs' samples, hands each AP its own, and keeps them for the check."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass

import numpy as np
import zmq

from nodes.air.samples import group_samples
from nodes.arrays import Array
from nodes.transport import sockets
from nodes.transport.addresses import Address
from nodes.transport.air_records import Answer, Ask, Attached, Burst, Done, Expect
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
        self._kept: dict[tuple[int, int], tuple[Array, int]] = {}
        self._bursts = 0

    def read_calls(self) -> None:
        for identity, body, *_ in sockets.waiting(self.air, _MOST_CALLERS):
            name = identity.bytes.partition(b"/")[0].decode(errors="replace")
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

    def radiate(self, burst: Burst, symbols: Frames) -> None:
        config, blocks = self._config, []
        self._kept = {key: kept for key, kept in self._kept.items() if key[0] >= burst.kept_from}
        listeners = [self._listeners.get(ap) for ap in burst.aps]
        for serial, (paths, frame) in enumerate(zip(burst.blocks, symbols, strict=True), burst.serial):
            tau_p = paths.pilots.shape[-1]
            with self._busy:
                s = F64.decode_chunks([frame], paths.terms.shape[-1], config.tau_c - tau_p)[0]
                blocks.append(samples := group_samples(paths, config.shapes, s))
            for ap, listener in zip(burst.aps, listeners, strict=True):
                if listener and listener.ring is not None:
                    listener.ring[serial % config.slots] = samples[ap - burst.first_ap]
            if serial >= burst.kept_from:
                self._kept[serial, burst.first_ap] = samples, tau_p
        for at, (ap, listener) in enumerate(zip(burst.aps, listeners, strict=True)):
            if listener:
                own = (
                    b"" if listener.ring is not None else x[ap - burst.first_ap].data.cast("B")
                    for x in blocks
                )
                self._send(listener, [burst.headers[at % len(burst.headers)], *own])
        self._bursts += 1
        self._tell(Done(self._bursts), ())

    def hand_to_cpu(self, frames: Frames) -> None:
        if listener := self._listeners.get(CPU):
            self._send(listener, frames)

    def answer(self, ask: Ask) -> None:
        found, tau_p = self._kept.pop((ask.serial, ask.first_ap))
        if ask.V is not None:
            with self._busy:
                found = ask.V @ found.reshape(ask.V.shape[1], -1)[:, tau_p:]
        self._tell(Answer(ask.serial, ask.first_ap), [np.ascontiguousarray(found).data.cast("B")])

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
