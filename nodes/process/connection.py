"""A connection to the harness, made anew for as long as it stays silent."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import TypeVar

import zmq

from nodes.process.options import NodeOptions
from nodes.transport import sockets
from nodes.transport.keys import HARNESS
from nodes.transport.messages import NOTICES, ORDERS, Notice, Order
from nodes.transport.sockets import Frames, Socket, Sockets

T = TypeVar("T")

PATIENCE_S = 5

_RETRY_S = 0.5
_REPEAT_S = 30
_QUIET_START_S = 600  # as long as a Compose file's harness waits, which meanwhile logs who is missing
_LAST_WORDS_MS = 2000
_MOST_WAITING = 1 << 20  # notices; the CPU has one for each tile of every NR slot in the window


class SilenceError(Exception):
    """The harness has said nothing for too long."""


class HarnessConnection:
    """A node's end of the control plane, with the factory for all its other sockets."""

    def __init__(self, options: NodeOptions) -> None:
        self.harness = options.harness.resolved()
        self.own_host = self.harness.local_ip()
        self.factory = Sockets(options.keys)
        self._key = options.keys.trusted[HARNESS] if options.keys else None
        # The harness tells a restarted node from its predecessor by this identity.
        self._identity = f"{options.name}/{options.family}/{os.urandom(8).hex()}".encode()
        self.control = self.connect("", self.harness.port, self._key)
        self.answered = False

    def connect(self, host: str, port: int, key: str | None) -> Socket:
        """Return a socket that calls a port under this node's identity. An empty `host` is the harness's."""
        address = f"{host or self.harness.host}:{port}"
        return self.factory.connect(
            zmq.DEALER, address, key, identity=self._identity, send_queue=_MOST_WAITING
        )

    def tell(self, notice: Notice, frames: Frames = ()) -> None:
        """Send the harness a notice, with any raw frames that belong to it."""
        with suppress(zmq.Again):  # only a harness that is gone lets the queue fill
            sockets.send(self.control, [NOTICES.encode(notice), *frames], share=True)

    def last_words(self, notice: Notice) -> None:
        """Send a final notice, and close the control socket once that has left or two seconds have passed."""
        self.tell(notice)
        self.control.close(linger=_LAST_WORDS_MS)

    def orders(self) -> Iterator[tuple[Order, Frames]]:
        """Yield the orders that are waiting, each with the raw frames that follow it."""
        for header, *frames in map(sockets.views, sockets.waiting(self.control, 64)):
            self.answered = True
            yield ORDERS.decode(header), frames

    def close(self) -> None:
        """Close every socket of the node."""
        self.factory.close()


def keep_trying(options: NodeOptions, converse: Callable[[HarnessConnection], T]) -> T:
    """Call `converse` on a new connection until it ends otherwise than by silence.

    The name is looked up again each time, since the harness may have come back with another address.
    """
    last_reason = ""
    last_said_s = 0.0
    quiet_until_s = time.monotonic() + _QUIET_START_S if options.quiet else 0.0
    while True:
        try:
            connection = HarnessConnection(options)
        except OSError as error:
            reason = error.strerror or str(error)
            time.sleep(_RETRY_S)
        else:
            with closing(connection), suppress(SilenceError):
                return converse(connection)
            reason = "no answer; is it running, with the same keys?"
            if connection.answered:
                reason, quiet_until_s = "it has fallen silent", 0.0
        if time.monotonic() < quiet_until_s:
            continue
        if reason != last_reason or time.monotonic() - last_said_s > _REPEAT_S:
            last_reason = reason
            last_said_s = time.monotonic()
            say(options, f"cannot reach the harness at {options.harness} ({reason}); still trying")


def say(options: NodeOptions, line: str) -> None:
    """Print a line under the node's name, unless the launcher has started it and reports on it."""
    if options.role != "launched":
        print(f"{options.name}: {line}", file=sys.stderr, flush=True)
