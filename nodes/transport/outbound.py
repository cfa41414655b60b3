"""The sending end of an AP's fronthaul link."""

import time

import zmq

from nodes.transport import sockets, wire
from nodes.transport.formats import Formats
from nodes.transport.impairment import Cable, Frames
from nodes.transport.messages import Route
from nodes.transport.sockets import Socket, Sockets
from nodes.transport.wire import Beacon, Message, Payload


class Outbound:
    def __init__(self, factory: Sockets, run: bytes, ap: int, formats: Formats) -> None:
        self._formats = formats
        self.cable = Cable(self._push)
        self._factory = factory
        self._run = run
        self._ap = ap
        self._socket: Socket | None = None
        self._epoch = 0
        self._chunks = 1
        self._paced = False

    def reroute(self, route: Route, chunks: int) -> None:
        # A PUSH with two peers splits the stream between them, so every epoch gets a new socket.
        if self._socket is not None:
            self._socket.close()
            self._socket = None
        self._epoch, self._chunks, self._paced = route.epoch, chunks, route.slot_s > 0
        self.cable.clear(route.first_block * chunks)
        if route.downstream is not None:
            # The window bounds the data; the rest is room for duplicates and beacons.
            self._socket = self._factory.connect(
                zmq.PUSH,
                route.downstream.address,
                route.downstream.key,
                send_queue=8 * route.window * chunks + 1000,
            )

    def send(self, block: int, index: int, stamp: int, payload: Payload | None, due_s: float) -> None:
        now = time.monotonic()
        # A paced message bears its deadline, from which the next AP counts its own.
        message = Message(self._run, self._epoch, due_s if self._paced else now, block, index, stamp, payload)
        self.cable.send(block * self._chunks + index, wire.encode(self._ap, message, self._formats), now)

    def beacon(self) -> None:
        beacon = Beacon(self._run, self._epoch, time.monotonic(), self.cable.through)
        self.cable.send_beacon(wire.encode(self._ap, beacon, self._formats))

    def _push(self, frames: Frames) -> None:
        if self._socket is not None:
            try:
                sockets.send(self._socket, frames)
            except zmq.Again:
                return  # only a dead peer lets the queue fill
