"""The parent of all local nodes. The launcher runs this file as a script, in a fresh interpreter.

It imports NumPy and ZeroMQ once and forks each node from that, so nodes start fast and share those
pages. It never sees a scenario, so a fork inherits no secret. It reads one JSON request a line and
writes one JSON event a line. When its input ends, as it does however the harness dies, it kills
every node, frozen ones too.
"""

import base64
import gc
import json
import mmap
import os
import select
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

_MOST_ERROR_CHARACTERS = 600  # keeps an event within the size that a pipe writes atomically
_SIGNALS_APART_S = 0.5


class Spawner:
    """Forks a node for each request on standard input, and reports its start and its end."""

    def __init__(self) -> None:
        # What a user's receiver prints must reach neither the events nor the report on standard output.
        self._events = os.dup(1)
        os.dup2(2, 1)
        self._children: dict[int, str] = {}
        self._classes = b""
        self._job_ending = mmap.mmap(-1, 1)
        """A byte that every fork shares, and that says that the spawner has had SIGTERM."""

        signal.signal(signal.SIGTERM, lambda *_: self._job_ending.__setitem__(0, 1))
        signal.signal(signal.SIGINT, signal.SIG_IGN)

    def serve(self) -> None:
        """Serve requests until the input ends or the harness has gone, and then kill all nodes."""
        try:
            _load_nodes()
        except Exception as error:
            self._fail("the nodes", f"{type(error).__name__}: {error}")
            return
        gc.freeze()  # or a child's first collection would touch, and so copy, every shared page
        harness = os.getppid()
        unread = bytearray()
        try:
            # The parent is watched too, since a fork of the harness would hold the pipe open.
            while os.getppid() == harness:
                if select.select([0], [], [], 0.05)[0]:
                    if not (data := os.read(0, 1 << 16)):
                        break
                    unread += data
                    if b"\n" in data:
                        *requests, unread = unread.split(b"\n")
                        for request in map(json.loads, requests):
                            self._start(**request)
                self._reap()
        except BrokenPipeError:
            pass
        finally:
            for pid in self._children:
                os.kill(pid, signal.SIGKILL)
            for pid in self._children:
                os.waitpid(pid, 0)

    def _start(self, name: str, arguments: list[str], path: list[str], pickled_classes: str | None) -> None:
        """Fork one node. Pickled classes come with the first request, and reach each node unopened."""
        from nodes.process.forking import fork_node

        sys.path += [folder for folder in path if folder not in sys.path]
        if pickled_classes:
            self._classes = base64.b64decode(pickled_classes)
        classes = b"" if name.startswith("radio") else self._classes
        try:
            reading, writing = os.pipe()
            os.set_inheritable(reading, True)
            pipe_flags = ["--class-pipe", str(reading)] if classes else []
            pid = fork_node(name, [name, *arguments, *pipe_flags], self._run_node)
        except OSError as error:
            self._fail(name, f"cannot start a process: {error.strerror}")
            return
        self._children[pid] = name
        self._emit(event="started", name=name, pid=pid)
        os.close(reading)
        with suppress(BrokenPipeError), open(writing, "wb") as pipe:
            pipe.write(len(classes).to_bytes(8) + classes)

    def _run_node(self, arguments: Sequence[str]) -> int:
        """Run a node in its fork, report its error if it has one, and return its exit status."""
        from nodes.process.program import run

        signal.signal(signal.SIGTERM, self._terminate_node)
        try:
            problem = run(arguments)
        except BaseException as error:
            problem = f"{type(error).__name__}: {error}"
        if problem is not None:
            self._fail(arguments[0], problem)
        return int(problem is not None)

    def _terminate_node(self, *_: object) -> None:
        """Handle SIGTERM in a node: die, unless the spawner gets the signal too.

        SLURM and systemd signal every process of a job. Then the harness ends the run, and needs its nodes
        for the blocks in flight.
        """
        deadline = time.monotonic() + _SIGNALS_APART_S
        while not self._job_ending[0]:
            if time.monotonic() > deadline:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                signal.raise_signal(signal.SIGTERM)
            time.sleep(0.01)

    def _fail(self, name: str, text: str) -> None:
        """Report that a node could not start or go on."""
        self._emit(event="error", name=name, text=text[:_MOST_ERROR_CHARACTERS])

    def _reap(self) -> None:
        """Report every node that has ended, without waiting for any."""
        while self._children:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid == 0:
                return
            self._emit(
                event="exited", name=self._children.pop(pid), pid=pid, code=os.waitstatus_to_exitcode(status)
            )

    def _emit(self, **event: object) -> None:
        """Send the launcher an event, as one line of JSON."""
        os.write(self._events, json.dumps(event, ensure_ascii=False).encode(errors="replace") + b"\n")


def _load_nodes() -> None:
    """Import all that a node needs, so that the forks share it."""
    if (root := str(Path(__file__).parents[3])) not in sys.path:
        sys.path.insert(0, root)  # the nodes beside this file, whatever else is installed
    import_module("nodes.process.program")


if __name__ == "__main__":
    Spawner().serve()
