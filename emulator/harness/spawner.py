"""The parent of all local nodes. The launcher runs this file as a script, in a fresh interpreter.

It imports NumPy and ZeroMQ once and forks each node from that, so nodes start fast and share those
pages. It never sees a scenario, so a fork inherits no secret. It reads one JSON request a line and
writes one JSON event a line. When its input ends, as it does however the harness dies, it kills
every node, frozen ones too.
"""

import ctypes
import gc
import json
import os
import select
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15
_MOST_ERROR_CHARACTERS = 600  # keeps an event within the size that a pipe writes atomically

NodeProgram = Callable[[list[str]], str | None]


class Spawner:
    def __init__(self) -> None:
        # What a user's receiver prints must reach neither the events nor the report on standard output.
        self._events = os.dup(1)
        os.dup2(2, 1)
        self._children: dict[int, str] = {}

    def serve(self) -> None:
        try:
            program = _load_program()
        except Exception as error:
            self._emit(
                event="error",
                name="the nodes",
                text=f"{type(error).__name__}: {error}"[:_MOST_ERROR_CHARACTERS],
            )
            return
        gc.freeze()  # or a child's first collection would touch, and so copy, every shared page
        harness, unread = os.getppid(), b""
        try:
            # The parent is watched too, since a fork of the harness would hold the pipe open.
            while os.getppid() == harness:
                if select.select([0], [], [], 0.05)[0]:
                    if not (data := os.read(0, 1 << 16)):
                        break
                    *requests, unread = (unread + data).split(b"\n")
                    for request in map(json.loads, requests):
                        self._start(program, **request)
                self._reap()
        except BrokenPipeError:
            pass
        finally:
            for pid in self._children:
                os.kill(pid, signal.SIGKILL)
            for pid in self._children:
                os.waitpid(pid, 0)

    def _start(self, program: NodeProgram, name: str, arguments: list[str], path: list[str]) -> None:
        parent = os.getpid()
        try:
            pid = os.fork()
        except OSError as error:
            self._emit(event="error", name=name, text=f"cannot start a process: {error.strerror}")
            return
        if pid == 0:
            self._become(program, parent, name, arguments, path)
        self._children[pid] = name
        self._emit(event="started", name=name, pid=pid)

    def _become(
        self, program: NodeProgram, parent: int, name: str, arguments: list[str], path: list[str]
    ) -> NoReturn:
        status = 1
        try:
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            sys.path += [folder for folder in path if folder not in sys.path]
            if sys.platform != "linux":
                # macOS's system libraries are not safe after a bare fork.
                os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)
                os.execv(sys.executable, [sys.executable, "-P", "-m", "nodes", name, *arguments])
            _die_with(parent, name)
            if (problem := program([name, *arguments])) is None:
                status = 0
            else:
                self._emit(event="error", name=name, text=problem[:_MOST_ERROR_CHARACTERS])
        except BaseException as error:
            self._emit(
                event="error", name=name, text=f"{type(error).__name__}: {error}"[:_MOST_ERROR_CHARACTERS]
            )
        finally:
            os._exit(status)

    def _reap(self) -> None:
        while self._children:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid == 0:
                return
            self._emit(
                event="exited", name=self._children.pop(pid), pid=pid, code=os.waitstatus_to_exitcode(status)
            )

    def _emit(self, **event: object) -> None:
        os.write(self._events, json.dumps(event, ensure_ascii=False).encode(errors="replace") + b"\n")


def _load_program() -> NodeProgram:
    if (root := str(Path(__file__).parents[2])) not in sys.path:
        sys.path.insert(0, root)  # the nodes beside this file, whatever else is installed
    from nodes.program import run

    return run


def _die_with(parent: int, name: str) -> None:
    """Have the kernel kill this process if the spawner is killed, and show its name in `top`."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)
    ctypes.CDLL(None).prctl(_PR_SET_NAME, f"stripe-{name}".encode())


if __name__ == "__main__":
    Spawner().serve()
