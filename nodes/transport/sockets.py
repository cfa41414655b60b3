"""ZeroMQ sockets with the options that every plane needs, and calls that never block."""

from collections.abc import Iterator, Sequence

import zmq

from nodes.transport.checksum import Frame

Socket = zmq.Socket[bytes]

# Plain integers: arithmetic on pyzmq's flag enums costs more than sending a small frame.
_NOW = int(zmq.DONTWAIT)
_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)


class Sockets:
    """Makes sockets in a context of its own, and closes them all at the end."""

    def __init__(self) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()

    def bind(self, kind: int, host: str, port: int = 0, *, largest_frame: int) -> tuple[Socket, int]:
        """Listen on `port`, or on a free one for 0. A frame above `largest_frame` drops its connection."""
        socket = self._socket(kind, send_queue=1000)
        socket.setsockopt(zmq.MAXMSGSIZE, largest_frame)
        socket.setsockopt(zmq.BACKLOG, 4096)
        if kind == zmq.ROUTER:
            socket.setsockopt(zmq.ROUTER_MANDATORY, 1)
            socket.setsockopt(zmq.ROUTER_HANDOVER, 1)
        socket.bind(f"tcp://{host}:{port or '*'}")
        return socket, int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def connect(self, kind: int, address: str, *, identity: bytes = b"", send_queue: int = 1000) -> Socket:
        socket = self._socket(kind, send_queue)
        if identity:
            socket.setsockopt(zmq.ROUTING_ID, identity)
        socket.connect(f"tcp://{address}")
        return socket

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _socket(self, kind: int, send_queue: int) -> Socket:
        socket = self._context.socket(kind)
        socket.setsockopt(zmq.LINGER, 0)  # the default waits for ever for a dead peer
        socket.setsockopt(zmq.SNDHWM, send_queue)
        return socket


def send(socket: Socket, frames: Sequence[Frame]) -> None:
    """Queue a copy of `frames`, or raise zmq.Again."""
    for frame in frames[:-1]:
        socket.send(frame, _MORE)
    socket.send(frames[-1], _NOW)


def waiting(socket: Socket, most: int) -> Iterator[list[zmq.Frame]]:
    """Up to `most` of the messages that have arrived."""
    for _ in range(most):
        try:
            frames = [socket.recv(_NOW, copy=False)]
        except zmq.Again:
            return
        while frames[-1].more:
            frames.append(socket.recv(_NOW, copy=False))
        yield frames
