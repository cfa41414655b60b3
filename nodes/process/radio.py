"""A radio worker on the control plane."""

from nodes.air.station import Station
from nodes.process.member import Member, poller
from nodes.transport.air_records import Ask, Burst, Expect, Prepare, Relay
from nodes.transport.messages import Busy, Order, Ping, Serve
from nodes.transport.sockets import Frames

_PATIENCE_S = 30.0  # a node that gives its harness up can rejoin, but a worker's leaving ends the run


class RadioWorker(Member):
    """A radio worker's process, which hands the harness's orders on to its `Station`."""

    _station: Station | None = None

    def _read(self, readable: dict[object, int]) -> None:
        """Take in the calls of the nodes that this worker serves."""
        if self._station and self._station.air in readable:
            self._station.read_calls()

    def _obey(self, order: Order, frames: Frames) -> None:
        """Carry out an order. Until the worker is briefed, it ignores those that need its station."""
        connection = self._connection
        if isinstance(order, Serve):
            self._join(order)
            self._patience_s = max(self._patience_s, _PATIENCE_S)
            self._station = Station(
                order, connection.factory, self._options.listen, connection.tell, self._busy
            )
            self._poller = poller(connection.control, self._station.air)
            self._announce(self._station.port)
        elif isinstance(order, Ping):
            connection.tell(Busy())
        elif self._station is None:
            return
        elif isinstance(order, Expect):
            self._station.expect(order)
        elif isinstance(order, Prepare):
            self._station.prepare(order, frames[0])
        elif isinstance(order, Burst):
            self._station.radiate(order)
        elif isinstance(order, Relay):
            self._station.relay(order, frames)
        elif isinstance(order, Ask):
            self._station.answer(order)
