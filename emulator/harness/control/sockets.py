"""The harness's end of the control plane. Nodes and radio workers connect to it; it connects to nobody."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import zmq

from emulator.wording.errors import InputError
from nodes.transport import sockets
from nodes.transport.addresses import Address
from nodes.transport.air_records import caller_name
from nodes.transport.keys import HARNESS, Keys
from nodes.transport.messages import NOTICES, ORDERS, Notice, Order
from nodes.transport.records import MalformedError
from nodes.transport.sockets import Frames, ListenError, Sockets

_BATCH = 20_000
_FAREWELL_MS = 500  # for the last orders to reach nodes on other hosts


@dataclass(slots=True)
class Arrival:
    """A notice from the node `identity`, with the raw frames that follow it."""

    identity: bytes
    notice: Notice
    frames: Frames = ()

    @property
    def name(self) -> str:
        """The name that the sender claims, such as ap7."""
        return caller_name(self.identity)


class HarnessSockets:
    """The harness's control socket, which listens at `address`, or for port 0 on any port."""

    def __init__(self, address: Address, keys: Keys | None, largest_result_bytes: int) -> None:
        self._factory = Sockets(keys)
        self._factory.admit(keys.trusted | {HARNESS: keys.public} if keys else {})
        try:
            self._control, self.control_port = self._factory.bind(
                zmq.ROUTER, address, largest_frame=2 * largest_result_bytes + (4 << 20)
            )
        except ListenError as error:
            self._factory.close()
            raise InputError(f"{error}; choose another --listen") from None
        # A monitor whose queue is full blocks ZeroMQ's thread, as when thousands of nodes end at once.
        self._control.monitor("inproc://closings", zmq.EVENT_DISCONNECTED)
        self._closings = self._control.context.socket(zmq.PAIR)
        self._closings.setsockopt(zmq.RCVHWM, 0)
        self._closings.connect("inproc://closings")
        self._poller = zmq.Poller()
        for socket in (self._control, self._closings):
            self._poller.register(socket, zmq.POLLIN)
        self._readers: dict[int, Callable[[], None]] = {}
        self.connection_closed = False
        """Some node's connection has closed. Whoever acts on that resets it."""

    def watch(self, descriptor: int, read: Callable[[], None]) -> None:
        """Call `read` from `receive` whenever a file descriptor is readable."""
        self._poller.register(descriptor, zmq.POLLIN)
        self._readers[descriptor] = read

    def tell(self, identity: bytes, order: Order | bytes, frames: Frames = ()) -> bool:
        """Send an order, which may be encoded already, and return False if the connection has closed.

        The `frames` are not copied, and so must not change.
        """
        body = order if isinstance(order, bytes) else ORDERS.encode(order)
        return sockets.routed(self._control, [identity, body, *frames], share=True)

    def receive(self, timeout_s: float) -> Iterator[Arrival]:
        """Wait up to `timeout_s`, and yield the notices that have come.

        With keys, a notice counts only if its sender has proven the name that it claims.
        """
        readable = dict(self._poller.poll(max(0, int(1000 * timeout_s + 0.999))))
        if self._closings in readable:
            self.connection_closed = bool(list(sockets.waiting(self._closings, _BATCH)))
        most_messages = _BATCH if self._control in readable else 0
        for identity, body, *frames in sockets.waiting(self._control, most_messages):
            try:
                arrival = Arrival(identity.bytes, NOTICES.decode(body.buffer), sockets.views(frames))
            except MalformedError:
                continue  # not one of our nodes
            if (proven := self._factory.proven_name(body)) is None or proven in (arrival.name, HARNESS):
                yield arrival
        # Last, so that a node's own account of its error comes before the news of its exit.
        for descriptor, read in self._readers.items():
            if descriptor in readable:
                read()

    def close(self) -> None:
        """Close the sockets, once the last orders have had a moment to leave."""
        self._control.disable_monitor()
        self._control.close(linger=_FAREWELL_MS)
        self._factory.close()
