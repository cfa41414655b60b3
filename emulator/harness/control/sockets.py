"""The harness's sockets: the control plane and the air. Nodes connect to both; it connects to nobody."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import zmq

from emulator.errors import InputError
from nodes.arrays import Array
from nodes.transport import sockets
from nodes.transport.addresses import Address
from nodes.transport.keys import Keys
from nodes.transport.messages import NOTICES, ORDERS, Air, Notice, Order
from nodes.transport.records import MalformedError
from nodes.transport.sockets import Frame, ListenError, Socket, Sockets

_BATCH = 20_000
_FAREWELL_MS = 500  # for the last orders to reach nodes on other hosts


@dataclass(frozen=True)
class Arrival:
    """A notice from the node `identity`. None is an AP's greeting on the air plane."""

    identity: bytes
    notice: Notice | None

    @property
    def name(self) -> str:
        return self.identity.partition(b"/")[0].decode(errors="replace")


class HarnessSockets:
    """The control plane listens at `address`, and the air on the next port; for port 0, both on any."""

    def __init__(self, address: Address, keys: Keys | None, largest_result_bytes: int) -> None:
        self._factory = Sockets(keys)
        self._factory.admit(keys.trusted if keys else {})
        try:
            self._control, self.control_port = self._factory.bind(
                zmq.ROUTER, address, largest_frame=2 * largest_result_bytes + (4 << 20)
            )
            air = Address(address.host, address.port and address.port + 1)
            self._air, self.air_port = self._factory.bind(zmq.ROUTER, air, largest_frame=1024)
        except ListenError as error:
            self._factory.close()
            raise InputError(f"{error}; choose another --listen") from None
        # A monitor whose queue is full blocks ZeroMQ's thread, as when thousands of nodes end at once.
        self._control.monitor("inproc://closings", zmq.EVENT_DISCONNECTED)
        self._closings = self._control.context.socket(zmq.PAIR)
        self._closings.setsockopt(zmq.RCVHWM, 0)
        self._closings.connect("inproc://closings")
        self._poller = zmq.Poller()
        for socket in (self._control, self._air, self._closings):
            self._poller.register(socket, zmq.POLLIN)
        self._readers: dict[int, Callable[[], None]] = {}
        self.connection_closed = False

    def watch(self, descriptor: int, read: Callable[[], None]) -> None:
        """Call `read` from `receive` whenever a file descriptor is readable."""
        self._poller.register(descriptor, zmq.POLLIN)
        self._readers[descriptor] = read

    def tell(self, identity: bytes, order: Order) -> bool:
        """Send an order. False means that the node's connection has closed."""
        return _send(self._control, [identity, ORDERS.encode(order)])

    def radiate(self, identity: bytes, header: Air, blocks: Sequence[Array | None]) -> None:
        """Each block's samples are sent without a copy, and must not change."""
        frames = [b"" if samples is None else samples.data.cast("B") for samples in blocks]
        _send(self._air, [identity, ORDERS.encode(header), *frames], share=True)

    def receive(self, timeout_s: float) -> Iterator[Arrival]:
        readable = dict(self._poller.poll(max(0, int(1000 * timeout_s + 0.999))))
        if self._closings in readable:
            self.connection_closed = bool(list(sockets.waiting(self._closings, _BATCH)))
        for socket in (self._air, self._control):
            for identity, body, *_ in sockets.waiting(socket, _BATCH if socket in readable else 0):
                try:
                    arrival = Arrival(
                        identity.bytes, None if socket is self._air else NOTICES.decode(body.buffer)
                    )
                except MalformedError:
                    continue  # not one of our nodes
                if self._factory.proven_name(body) in (None, arrival.name):
                    yield arrival
        # Last, so that a node's own account of its error comes before the news of its exit.
        for descriptor, read in self._readers.items():
            if descriptor in readable:
                read()

    def close(self) -> None:
        self._control.disable_monitor()
        self._control.close(linger=_FAREWELL_MS)
        self._factory.close()


def _send(socket: Socket, frames: list[Frame], share: bool = False) -> bool:
    try:
        sockets.send(socket, frames, share)
    except zmq.Again:
        pass  # the node is there but does not read, which its silence will show
    except zmq.ZMQError as error:
        if error.errno != zmq.EHOSTUNREACH:
            raise
        return False
    return True
