"""ZeroMQ sockets with the options that every plane needs, and calls that never block."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence

import zmq
import zmq.backend

from nodes.transport.addresses import Address
from nodes.transport.keys import Keys

Socket = zmq.Socket[bytes]
Frame = bytes | memoryview
Frames = Sequence[Frame]

# Plain integers: arithmetic on pyzmq's flag enums costs more than sending a small frame.
_NO_WAIT = int(zmq.DONTWAIT)
_NO_WAIT_AND_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_EVENTS = int(zmq.EVENTS)
_READABLE = int(zmq.POLLIN)
_LARGE_FRAME_BYTES = zmq.COPY_THRESHOLD
_SHORT_QUEUE = 4
_send_copy = zmq.backend.Socket.send  # without the Python wrapper, whose options are not used
_get_option: Callable[[Socket, int], int] = zmq.backend.Socket.get  # type: ignore[assignment]


class ListenError(Exception):
    """A socket cannot be bound to its address."""


class Sockets:
    """Makes sockets in a context of its own, and closes them all at the end. With `keys`, all use CURVE."""

    def __init__(self, keys: Keys | None = None) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        self._keys = keys
        self._stop_allow_list: Callable[[], None] | None = None

    def admit(self, allowed: Mapping[str, str]) -> None:
        """Set the public keys that may connect, by their owners' names. With keys, call it before `bind`."""
        if self._keys is not None:
            # It brings asyncio, which a local AP is spared.
            from nodes.transport.allow_list import KeyAllowList

            allow_list = KeyAllowList(self._context, allowed)
            allow_list.start()
            self._stop_allow_list = allow_list.stop

    def bind(self, kind: int, address: Address, *, largest_frame: int) -> tuple[Socket, int]:
        """Return a socket of a ZeroMQ `kind` that listens at the address, and its port.

        A frame of more than `largest_frame` bytes drops its connection.
        """
        socket = self._socket(kind, send_queue=1000)
        socket.setsockopt(zmq.MAXMSGSIZE, largest_frame)
        socket.setsockopt(zmq.BACKLOG, 4096)
        if kind == zmq.ROUTER:
            socket.setsockopt(zmq.ROUTER_MANDATORY, 1)
            socket.setsockopt(zmq.ROUTER_HANDOVER, 1)
        if self._keys is not None:
            assert self._stop_allow_list is not None
            socket.setsockopt(zmq.CURVE_SERVER, 1)
            socket.setsockopt_string(zmq.CURVE_SECRETKEY, self._keys.secret)
        try:
            socket.bind(f"tcp://{address.resolved().host}:{address.port or '*'}")
        except (zmq.ZMQError, OSError) as error:
            socket.close()
            reason = error.strerror
            if isinstance(error, zmq.ZMQError) and error.errno:
                reason = os.strerror(error.errno)
            raise ListenError(f"cannot listen at {address}: {reason}") from None
        return socket, int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def connect(
        self,
        kind: int,
        address: str,
        server_key: str | None,
        *,
        identity: bytes = b"",
        send_queue: int = 1000,
    ) -> Socket:
        """Return a socket of a ZeroMQ `kind` that connects to HOST:PORT in the background.

        `server_key` is the listener's public key, if keys are used. `identity` is the name under which a
        ROUTER knows this socket, and `send_queue` is the most messages that may wait to be sent.
        """
        socket = self._socket(kind, send_queue)
        if identity:
            socket.setsockopt(zmq.ROUTING_ID, identity)
        if self._keys is not None:
            assert server_key is not None
            socket.setsockopt_string(zmq.CURVE_SERVERKEY, server_key)
            socket.setsockopt_string(zmq.CURVE_PUBLICKEY, self._keys.public)
            socket.setsockopt_string(zmq.CURVE_SECRETKEY, self._keys.secret)
        socket.connect(f"tcp://{address}")
        return socket

    def proven_name(self, frame: zmq.Frame) -> str | None:
        """Return the owner of the key under which a frame came, or None where there are no keys."""
        return None if self._keys is None else str(frame.get("User-Id"))

    def close(self) -> None:
        """Close all sockets, and discard what they have not sent."""
        if self._stop_allow_list is not None:
            self._stop_allow_list()
        self._context.destroy(linger=0)

    def _socket(self, kind: int, send_queue: int) -> Socket:
        """Return a new socket of a ZeroMQ `kind`, in which at most `send_queue` messages may wait."""
        socket = self._context.socket(kind)
        socket.setsockopt(zmq.LINGER, 0)  # the default waits for ever for a dead peer
        socket.setsockopt(zmq.SNDHWM, send_queue)
        return socket


def send(socket: Socket, frames: Frames, share: bool = False) -> None:
    """Queue `frames`, or raise zmq.Again.

    A large frame is not copied if ZeroMQ received it, or with `share`. It must not change afterwards.
    """
    frames_left = len(frames)
    for frame in frames:
        frames_left -= 1
        flags = _NO_WAIT_AND_MORE if frames_left else _NO_WAIT
        if len(frame) < _LARGE_FRAME_BYTES:
            _send_copy(socket, frame, flags)
        else:
            owner = memoryview(frame).obj
            is_received_frame = isinstance(owner, zmq.Frame) and len(owner) == len(frame)
            socket.send(owner if is_received_frame else frame, flags, not share)


def routed(socket: Socket, frames: Frames, share: bool = False) -> bool:
    """Send on a ROUTER to the peer that the first frame names. Return False if its connection has closed."""
    try:
        send(socket, frames, share)
    except zmq.Again:
        pass  # it is there but does not read, which its silence will show
    except zmq.ZMQError as error:
        if error.errno != zmq.EHOSTUNREACH:
            raise
        return False
    return True


def waiting(socket: Socket, most: int) -> Iterator[list[zmq.Frame]]:
    """Yield up to `most` of the messages that have arrived, without blocking.

    Asking whether there is one takes a system call, and finding none an exception, which costs several. So
    only the head of a queue is asked for.
    """
    receive = socket.recv
    for count in range(most):
        if count < _SHORT_QUEUE and not _get_option(socket, _EVENTS) & _READABLE:
            return
        try:
            frame = receive(_NO_WAIT, False)
        except zmq.Again:
            return
        frames = [frame]
        while frame.more:
            frame = receive(_NO_WAIT, False)
            frames.append(frame)
        yield frames


def views(frames: Sequence[zmq.Frame]) -> list[memoryview]:
    """Return the frames' memory as `frame.buffer` would, without the cost of its cache."""
    return [*map(memoryview, frames)]  # type: ignore[arg-type]
