"""The sending end of an AP's fronthaul link."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import zmq

from nodes.transport import sockets
from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.impairment import Cable
from nodes.transport.fronthaul.wire import Beacon, Message, Payload
from nodes.transport.messages import Route
from nodes.transport.sockets import Frames, Socket, Sockets


@dataclass(slots=True)
class Chunks:
    """A block's chunks from `index` on, each with its stamp, to be sent at `due_s`. None is a lost one."""

    block: int
    index: int
    stamps: Sequence[int]
    payloads: Sequence[Payload | None]
    due_s: float


class Outbound:
    def __init__(self, factory: Sockets, run: bytes, ap: int) -> None:
        self._leaving: list[Frames] = []
        self.cable = Cable(self._leaving.append)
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

    def send(self, finished: Sequence[Chunks]) -> None:
        now = time.monotonic()
        run, epoch, paced = self._run, self._epoch, self._paced
        # A paced message bears its deadline, from which the next AP counts its own.
        messages = [
            Message(run, epoch, chunks.due_s if paced else now, chunks.block, index, stamp, payload)
            for chunks in finished
            for index, stamp, payload in zip(count(chunks.index), chunks.stamps, chunks.payloads)
        ]
        for message, frames in zip(messages, wire.encode(self._ap, messages), strict=True):
            self.cable.send(message.block * self._chunks + message.index, frames, now)
        self.flush()

    def beacon(self) -> None:
        beacon = Beacon(self._run, self._epoch, time.monotonic(), self.cable.through)
        self.cable.send_beacon(wire.encode(self._ap, [beacon])[0])
        self.flush()

    def flush(self) -> None:
        """Send what has come out of the cable. Whole blocks go as a train, which wakes the peer once."""
        self.cable.flush(time.monotonic())
        if self._leaving and self._socket is not None:
            with suppress(zmq.Again):  # only a dead peer lets the queue fill
                for frames in [wire.coupled(self._leaving)] if self._chunks == 1 else self._leaving:
                    sockets.send(self._socket, frames)
        self._leaving.clear()
