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
from functools import partial

import zmq

from nodes.process.forking import fork_node

_WINDOW = 8  # the emulator's
_HEADER_BYTES = 50
_DEADLINE_MS = 60_000


class Relay:
    def __init__(
        self, aps: int, antennas: int, ues: int, tau_c: int, tau_p: int, chunk: int, burst: int, shared: int
    ) -> None:
        self._burst = burst
        self._aps, self._messages = aps, -(-(tau_c - tau_p) // chunk)
        self._air, self._data, self._side, self._result = (
            bytes(size)
            for size in (16 * antennas * tau_c, 16 * ues * chunk, 8 * ues * ues, 16 * ues * (tau_c - tau_p))
        )
        self._rings = [mmap.mmap(-1, _WINDOW * len(self._air)) for _ in range(aps * shared)]
        self._copy = len(self._data) < zmq.COPY_THRESHOLD

    def blocks_per_s(self, blocks: int) -> float:
        reader, writer = os.pipe()
        pids = [fork_node("relay", [], partial(self._node, node, reader)) for node in range(self._aps + 1)]
        try:
            with zmq.Context() as context:
                control, air = (_socket(context, zmq.ROUTER) for _ in range(2))
                ports = b"%05d%05d" % tuple(s.bind_to_random_port("tcp://127.0.0.1") for s in (control, air))
                os.write(writer, ports * len(pids))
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
        began = time.perf_counter()
        for block in range(blocks + _WINDOW):
            if block >= _WINDOW:
                control.recv_multipart(copy=False)
            for ap in range(self._aps if block < blocks and (block + 1) % self._burst == 0 else 0):
                for each in range(block + 1 - self._burst, block + 1) if self._rings else ():
                    start = each % _WINDOW * len(self._air)
                    self._rings[ap][start : start + len(self._air)] = self._air
                samples = b"" if self._rings else self._air
                air.send_multipart([b"%d" % ap, bytes(10), *[samples] * self._burst], copy=False)
        return blocks / (time.perf_counter() - began)

    def _node(self, node: int, reader: int, _: object) -> int:
        ports, context = os.read(reader, 10), zmq.Context()
        control, air, upstream, downstream = (
            _socket(context, kind) for kind in (zmq.DEALER, zmq.DEALER, zmq.PULL, zmq.PUSH)
        )
        control.routing_id = air.routing_id = b"%d" % node
        control.connect(f"tcp://127.0.0.1:{int(ports[:5])}")
        control.send(b"tcp://127.0.0.1:%d" % upstream.bind_to_random_port("tcp://127.0.0.1"))
        while node == self._aps:
            for _ in range(self._messages):
                upstream.recv_multipart(0, self._copy)
            for _ in range(self._burst):
                control.send(self._result, copy=False)
        air.connect(f"tcp://127.0.0.1:{int(ports[5:])}")
        air.send(b"")
        downstream.connect(control.recv().decode())
        header = bytes(_HEADER_BYTES)
        while True:
            air.recv_multipart(copy=False)
            for index in range(self._messages):
                frames = (
                    upstream.recv_multipart(0, self._copy)
                    if node
                    else [header, self._data, self._side][: 2 + (not index)] * self._burst
                )
                downstream.send_multipart(frames, copy=self._copy)


def _socket(context: zmq.Context[zmq.Socket[bytes]], kind: int) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    socket.rcvtimeo, socket.sndhwm, socket.linger = _DEADLINE_MS, 0, 0
    return socket


if __name__ == "__main__":
    blocks, *sizes = map(int, sys.argv[1:])
    print(Relay(*sizes).blocks_per_s(blocks))
