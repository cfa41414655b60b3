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
    """Consecutive chunks of one pass that are ready to be sent."""

    number: int
    """The pass's block or turn."""
    index: int
    """The number of the first of these chunks in the pass."""
    stamps: Sequence[int]
    """Each chunk's time on the logical clock, in slots."""
    payloads: Sequence[Payload | None]
    """Each chunk's content, or None if it was lost."""
    due_s: float
    """The time at which a paced run is to send them."""


class Outbound:
    """The sending end of one epoch's link to `peer`, on which a pass has so many `chunks` in each lane.

    A PUSH with two peers splits the stream between them, so every link has a socket of its own.
    """

    def __init__(
        self, factory: Sockets, run: bytes, sender: int, peer: Peer, route: Route, chunks: Mapping[Lane, int]
    ) -> None:
        self.departures: list[tuple[float, ...]] | None = None
        """If this is set to a list, it collects a row of `Departures` for each payload that is sent."""
        self._peer = peer.node
        self._leaving: list[Frames] = []
        self.cable = Cable(self._leaving.append)
        self.cable.clear([route.first(lane) * chunks.get(lane, 0) for lane in Lane])
        self._run = run
        self._sender = sender
        self._epoch = route.epoch
        self._chunks = chunks
        self._paced = route.slot_s > 0
        self._sends_trains = max(chunks.values()) == 1
        # The window bounds the data; the rest is room for duplicates and beacons.
        send_queue = 8 * route.window * sum(chunks.values()) + 1000
        self._socket: Socket = factory.connect(zmq.PUSH, peer.address, peer.key, send_queue=send_queue)

    def close(self) -> None:
        self._socket.close()

    def send(self, lane: Lane, finished: Sequence[Chunks]) -> None:
        """Send each of the finished chunks as a message on this lane."""
        now = time.monotonic()
        run = self._run
        epoch = self._epoch
        paced = self._paced
        chunks_per_pass = self._chunks[lane]
        # A paced message bears its deadline, from which the next AP counts its own.
        messages = [
            Message(run, epoch, chunks.due_s if paced else now, chunks.number, index, stamp, payload, lane)
            for chunks in finished
            for index, stamp, payload in zip(count(chunks.index), chunks.stamps, chunks.payloads)
        ]
        is_opening = not lane
        for message, frames in zip(messages, wire.encode(self._sender, messages), strict=True):
            payload = message.payload
            position = message.number * chunks_per_pass + message.index
            if is_opening:
                identity = position
            else:
                # Turns are numbered as the blocks happen to mix, so the block and the round identify them.
                identity = payload.block * chunks_per_pass + message.index if payload else position
                round_number = payload.round if payload else 0
                identity |= (round_number * len(Lane) + lane) << 96  # above a fault's salt
            self.cable.send(Place(lane, position, identity), frames, now)
            if self.departures is not None and payload:
                block = message.number if is_opening else payload.block
                size = sum(map(len, frames))
                self.departures.append(
                    (
                        epoch,
                        block,
                        self._peer,
                        lane,
                        payload.round,
                        size,
                        *self.cable.delay_and_rate(identity),
                    )
                )
        self.flush()

    def beacon(self) -> None:
        """Send a sign of life, which also tells the peer how far each lane has come."""
        beacon = Beacon(self._run, self._epoch, time.monotonic(), self.cable.through)
        self.cable.send_beacon(wire.encode(self._sender, [beacon])[0])
        self.flush()

    def flush(self) -> None:
        """Send what has come out of the cable. Whole blocks go as a train, which wakes the peer once."""
        self.cable.flush(time.monotonic())
        if self._leaving:
            messages = [wire.as_train(self._leaving)] if self._sends_trains else self._leaving
            with suppress(zmq.Again):  # only a dead peer lets the queue fill
                for frames in messages:
                    sockets.send(self._socket, frames)
        self._leaving.clear()
