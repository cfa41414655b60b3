"""The limit for this design: as many processes passing frames of the same sizes over the same sockets.

There is no arithmetic, no checksum and no ping. Large frames are passed on without a copy. It runs
as a script in an interpreter of its own, which prints the blocks a second. With a `burst` above 1,
that many blocks travel in each ZeroMQ message, as they may in the emulator. With `shared`, the
samples are copied into memory that each AP shares with the sender, and only word of them takes a socket.
"""

import mmap
import os
import signal
import sys
import time
from collections.abc import Sequence
from functools import partial
from typing import NoReturn

import zmq

from nodes.process.forking import fork_node

_WINDOW = 8  # the emulator's
_HEADER_BYTES = 50
_DEADLINE_MS = 60_000


class Relay:
    """A chain of processes that passes on frames of a stripe's sizes, and does nothing with them.

    This process stands for the harness and the radio. The APs are nodes 0 to `aps` − 1, and the CPU is last.
    """

    def __init__(
        self, aps: int, antennas: int, ues: int, tau_c: int, tau_p: int, chunk: int, burst: int, shared: int
    ) -> None:
        self._burst = burst
        self._aps = aps
        self._messages = -(-(tau_c - tau_p) // chunk)
        self._air = bytes(16 * antennas * tau_c)
        self._data = bytes(16 * ues * chunk)
        self._side = bytes(8 * ues * ues)
        self._result = bytes(16 * ues * (tau_c - tau_p))
        self._rings = [mmap.mmap(-1, _WINDOW * len(self._air)) for _ in range(aps)] if shared else []
        self._copy = len(self._data) < zmq.COPY_THRESHOLD

    def blocks_per_s(self, blocks: int) -> float:
        """Start the nodes, warm them up with one burst, and return the rate at which they pass `blocks`."""
        reader, writer = os.pipe()
        pids = [fork_node("relay", [], partial(self._node, node, reader)) for node in range(self._aps + 1)]
        try:
            with zmq.Context() as context:
                control = _socket(context, zmq.ROUTER)
                air = _socket(context, zmq.ROUTER)
                control_port = control.bind_to_random_port("tcp://127.0.0.1")
                air_port = air.bind_to_random_port("tcp://127.0.0.1")
                os.write(writer, b"%05d%05d" % (control_port, air_port) * len(pids))
                addresses = dict(control.recv_multipart() for _ in pids)
                for ap in range(self._aps):
                    air.recv_multipart()
                    control.send_multipart([b"%d" % ap, addresses[b"%d" % (ap + 1)]])
                self._stream(control, air, self._burst)
                rate = self._stream(control, air, blocks)
                context.destroy(linger=0)
                return rate
        finally:
            for pid in pids:
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)

    def _stream(self, control: zmq.Socket[bytes], air: zmq.Socket[bytes], blocks: int) -> float:
        """Send so many blocks with a window of them in flight, and return the blocks a second."""
        began = time.perf_counter()
        for block in range(blocks + _WINDOW):
            if block >= _WINDOW:
                control.recv_multipart(copy=False)
            if block < blocks and (block + 1) % self._burst == 0:
                self._radiate(air, range(block + 1 - self._burst, block + 1))
        return blocks / (time.perf_counter() - began)

    def _radiate(self, air: zmq.Socket[bytes], blocks: range) -> None:
        """Give every AP its samples of one burst of blocks, through its ring or over the socket."""
        for ap in range(self._aps):
            if self._rings:
                for block in blocks:
                    start = block % _WINDOW * len(self._air)
                    self._rings[ap][start : start + len(self._air)] = self._air
            samples = b"" if self._rings else self._air
            air.send_multipart([b"%d" % ap, bytes(10), *[samples] * self._burst], copy=False)

    def _node(self, node: int, reader: int, _: object) -> NoReturn:
        """Be one node until it is killed. The harness's two ports come through the pipe `reader`."""
        ports = os.read(reader, 10)
        context = zmq.Context()
        control = _socket(context, zmq.DEALER)
        air = _socket(context, zmq.DEALER)
        upstream = _socket(context, zmq.PULL)
        downstream = _socket(context, zmq.PUSH)
        control.routing_id = air.routing_id = b"%d" % node
        control.connect(f"tcp://127.0.0.1:{int(ports[:5])}")
        control.send(b"tcp://127.0.0.1:%d" % upstream.bind_to_random_port("tcp://127.0.0.1"))
        if node == self._aps:
            self._serve_as_cpu(control, upstream)
        air.connect(f"tcp://127.0.0.1:{int(ports[5:])}")
        air.send(b"")
        downstream.connect(control.recv().decode())
        self._serve_as_ap(node, air, upstream, downstream)

    def _serve_as_cpu(self, control: zmq.Socket[bytes], upstream: zmq.Socket[bytes]) -> NoReturn:
        """Take each burst's messages, and report a result for each of its blocks."""
        while True:
            for _ in range(self._messages):
                upstream.recv_multipart(0, self._copy)
            for _ in range(self._burst):
                control.send(self._result, copy=False)

    def _serve_as_ap(
        self, ap: int, air: zmq.Socket[bytes], upstream: zmq.Socket[bytes], downstream: zmq.Socket[bytes]
    ) -> NoReturn:
        """Pass on each burst's messages once its samples have come. The first AP makes them."""
        header = bytes(_HEADER_BYTES)
        while True:
            air.recv_multipart(copy=False)
            for index in range(self._messages):
                frames: Sequence[bytes | zmq.Frame]
                if ap > 0:
                    frames = upstream.recv_multipart(0, self._copy)
                elif index == 0:
                    frames = [header, self._data, self._side] * self._burst
                else:
                    frames = [header, self._data] * self._burst
                downstream.send_multipart(frames, copy=self._copy)


def _socket(context: zmq.Context[zmq.Socket[bytes]], kind: int) -> zmq.Socket[bytes]:
    """Return a socket with a deadline for receiving, and no limit on what waits to be sent."""
    socket = context.socket(kind)
    socket.rcvtimeo = _DEADLINE_MS
    socket.sndhwm = 0
    socket.linger = 0
    return socket


if __name__ == "__main__":
    blocks, *sizes = map(int, sys.argv[1:])
    print(Relay(*sizes).blocks_per_s(blocks))
