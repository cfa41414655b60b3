"""The sending end of a fronthaul link."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import zmq

from nodes.transport import sockets
from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.impairment import Cable, Place
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Beacon, Message, Payload
from nodes.transport.messages import Peer, Route
from nodes.transport.sockets import Frames, Socket, Sockets


@dataclass(slots=True)
class Chunks:
    """Of the block or turn `number`, from chunk `index` on, each with its stamp, to be sent at `due_s`.

    None is a lost one.
    """

    number: int
    index: int
    stamps: Sequence[int]
    payloads: Sequence[Payload | None]
    due_s: float


class Outbound:
    """One epoch's link to `peer`, on which a pass has so many `chunks` in each lane.

    A PUSH with two peers splits the stream between them, so every link has a socket of its own.
    `departures`, unless it is None, collects the rows of a `Departures`.
    """

    def __init__(
        self, factory: Sockets, run: bytes, sender: int, peer: Peer, route: Route, chunks: Mapping[Lane, int]
    ) -> None:
        self.departures: list[tuple[float, ...]] | None = None
        self._peer = peer.node
        self._leaving: list[Frames] = []
        self.cable = Cable(self._leaving.append)
        self.cable.clear([route.first(lane) * chunks.get(lane, 0) for lane in Lane])
        self._run, self._sender, self._epoch = run, sender, route.epoch
        self._chunks, self._paced = chunks, route.slot_s > 0
        self._whole = max(chunks.values()) == 1
        # The window bounds the data; the rest is room for duplicates and beacons.
        room = 8 * route.window * sum(chunks.values()) + 1000
        self._socket: Socket = factory.connect(zmq.PUSH, peer.address, peer.key, send_queue=room)

    def close(self) -> None:
        self._socket.close()

    def send(self, lane: Lane, finished: Sequence[Chunks]) -> None:
        now = time.monotonic()
        run, epoch, paced, each = self._run, self._epoch, self._paced, self._chunks[lane]
        # A paced message bears its deadline, from which the next AP counts its own.
        messages = [
            Message(run, epoch, chunks.due_s if paced else now, chunks.number, index, stamp, payload, lane)
            for chunks in finished
            for index, stamp, payload in zip(count(chunks.index), chunks.stamps, chunks.payloads)
        ]
        for message, frames in zip(messages, wire.encode(self._sender, messages), strict=True):
            identity = position = message.number * each + message.index
            if lane:
                about = message.payload
                identity = about.block * each + message.index if about else position
                identity |= ((about.round if about else 0) * len(Lane) + lane) << 96  # above a fault's salt
            self.cable.send(Place(lane, position, identity), frames, now)
            if self.departures is not None and (sent := message.payload):
                block, size = sent.block if lane else message.number, sum(map(len, frames))
                self.departures.append(
                    (epoch, block, self._peer, lane, sent.round, size, *self.cable.slowing(identity))
                )
        self.flush()

    def beacon(self) -> None:
        beacon = Beacon(self._run, self._epoch, time.monotonic(), self.cable.through)
        self.cable.send_beacon(wire.encode(self._sender, [beacon])[0])
        self.flush()

    def flush(self) -> None:
        """Send what has come out of the cable. Whole blocks go as a train, which wakes the peer once."""
        self.cable.flush(time.monotonic())
        if self._leaving:
            with suppress(zmq.Again):  # only a dead peer lets the queue fill
                for frames in [wire.coupled(self._leaving)] if self._whole else self._leaving:
                    sockets.send(self._socket, frames)
        self._leaving.clear()
