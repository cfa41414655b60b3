"""A radio worker's work: it makes its APs' samples, hands each AP its own, and keeps them for the check."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass

import numpy as np
import zmq

from nodes.air.samples import apply_to_data, group_samples
from nodes.arrays import Array
from nodes.transport import sockets
from nodes.transport.addresses import Address
from nodes.transport.air_records import (
    Answer,
    Ask,
    Attached,
    Burst,
    Done,
    Expect,
    Prepare,
    Relay,
    caller_name,
)
from nodes.transport.fronthaul.formats import F64
from nodes.transport.messages import NOTICES, Listening, Notice, Serve
from nodes.transport.records import MalformedError
from nodes.transport.ring import open_ring
from nodes.transport.sockets import Frames, Sockets

_MOST_CALLERS = 20_000

Tell = Callable[[Notice, Frames], None]


@dataclass(frozen=True)
class _Listener:
    """A node that is being served: its identity on the socket, and its ring if memory is shared."""

    identity: bytes
    ring: Array | None


@dataclass(frozen=True)
class _Prepared:
    """A group's samples in one block, which are kept until the harness has asked for them."""

    samples: Sequence[Array]
    """Each AP's samples, [N, τp + τu]."""
    rings: Sequence[Array | None]
    """The ring in which each AP's samples lie, which is the one that it had then, or None."""
    tau_p: int


class Station:
    """The part of a radio worker that serves nodes with their samples, on a socket of its own.

    A node is served once it has called and the harness has vouched for it, in either order. `tell` sends a
    notice to the harness, and the arithmetic runs inside the context `busy`.
    """

    def __init__(
        self, config: Serve, factory: Sockets, listen: Address, tell: Tell, busy: AbstractContextManager[None]
    ) -> None:
        self._config = config
        self._factory = factory
        self._tell = tell
        self._busy = busy
        self.air, self.port = factory.bind(zmq.ROUTER, listen, largest_frame=1024)
        self._callers: dict[bytes, Listening] = {}  # by identity, until the harness vouches for them
        self._expected: dict[int, bytes] = {}  # each node's identity, until it calls
        self._listeners: dict[int, _Listener] = {}  # by node
        self._prepared: dict[tuple[int, int], _Prepared] = {}  # by block and the group's first AP
        self._bursts = 0

    def read_calls(self) -> None:
        """Read the calls of nodes that want to be served, and attach those that are expected."""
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
        """Serve a new process as that node from its call on, and no longer any earlier one."""
        self._expected[order.node] = order.identity
        self._listeners.pop(order.node, None)
        self._attach()

    def prepare(self, order: Prepare, symbols: sockets.Frame) -> None:
        """Make a group's samples for one block, and forget the blocks that are no longer needed."""
        config = self._config
        A, N = order.paths.terms.shape[:2]
        tau_p = order.paths.pilots.shape[-1]
        self._prepared = {key: block for key, block in self._prepared.items() if key[0] >= order.oldest}
        listeners = map(self._listeners.get, range(order.first_ap, order.first_ap + A))
        rings = [listener.ring if listener else None for listener in listeners]
        samples = [
            np.empty((N, config.tau_c), complex) if ring is None else ring[order.block % len(ring)]
            for ring in rings
        ]
        with self._busy:
            s = F64.decode_chunks([symbols], order.paths.transmitters, config.tau_c - tau_p)[0]
            group_samples(order.paths, config.shapes, s, samples)
        self._prepared[order.block, order.first_ap] = _Prepared(samples, rings, tau_p)

    def radiate(self, burst: Burst) -> None:
        """Hand each AP of a burst its prepared samples, and tell the harness that it is done."""
        blocks = {
            number: self._prepared[number, burst.first_ap]
            for number in range(burst.block, burst.block + burst.count)
        }
        for index, ap in enumerate(burst.aps):
            if listener := self._listeners.get(ap):
                frames = [
                    _frame_for_ap(listener.ring, number, block, ap - burst.first_ap)
                    for number, block in blocks.items()
                ]
                self._send(listener, [burst.headers[index % len(burst.headers)], *frames])
        self._bursts += 1
        self._tell(Done(self._bursts), ())

    def relay(self, order: Relay, frames: Frames) -> None:
        """Pass the harness's frames on to a node, if it is attached."""
        if listener := self._listeners.get(order.node):
            self._send(listener, frames)

    def answer(self, ask: Ask) -> None:
        """Send the harness a block's samples or their product with its matrix, and forget the block."""
        block = self._prepared.pop((ask.block, ask.first_ap))
        with self._busy:
            result = (
                np.array(block.samples) if ask.V is None else apply_to_data(ask.V, block.samples, block.tau_p)
            )
        self._tell(Answer(ask.block, ask.first_ap), [result.data.cast("B")])

    def _attach(self) -> None:
        """Begin to serve each expected node that has called, and tell the harness."""
        shape = self._config.slots, self._config.antennas, self._config.tau_c
        for node, identity in list(self._expected.items()):
            if call := self._callers.pop(identity, None):
                del self._expected[node]
                ring = open_ring(call.ring, shape) if call.ring else None
                self._listeners[node] = _Listener(identity, ring)
                self._tell(Attached(identity, ring is not None), ())

    def _send(self, listener: _Listener, frames: Sequence[sockets.Frame]) -> None:
        """Send frames to a node. The harness finds out for itself if that is gone, or does not read."""
        sockets.routed(self.air, [listener.identity, *frames], share=True)


def _frame_for_ap(ring: Array | None, number: int, block: _Prepared, place: int) -> sockets.Frame:
    """Return the frame with the samples of the AP at that place in its group, in block `number`.

    The frame is empty if the AP has a ring, since the samples then lie there.
    """
    if ring is None:
        return block.samples[place].data.cast("B")
    if ring is not block.rings[place]:  # it has been restarted since
        ring[number % len(ring)] = block.samples[place]
    return b""
