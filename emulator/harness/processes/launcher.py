"""The nodes' processes on this machine: starting, signalling and ending them."""

import base64
import json
import os
import selectors
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from emulator.host.deadline import Deadline
from emulator.wording.errors import RunError
from nodes.algorithms.plugin import callers_path
from nodes.process.forking import CRASHES, ending
from nodes.process.tuning import ONE_THREAD
from nodes.transport.addresses import Address

_SPAWNER_S = 30.0


class Launcher:
    """Starts, signals and ends the nodes on this machine, through the spawner. It is a `Hosts`.

    `user_classes` are by their slots' flags, each as FILE.py:Class or as its pickle. `on_exit(name, cause)`
    is told of a node that a signal has ended. A crash raises RunError instead.
    """

    def __init__(
        self, harness: Address, user_classes: Mapping[str, str | bytes], on_exit: Callable[[str, str], None]
    ) -> None:
        self._arguments = ["--harness", str(harness), "--role", "launched"]
        self._class_flags = [
            f"{flag}={source}" for flag, source in user_classes.items() if isinstance(source, str)
        ]
        pickles = [source for source in user_classes.values() if isinstance(source, bytes)]
        framed_pickles = b"".join(len(pickle).to_bytes(8) + pickle for pickle in pickles)
        self._pickled_classes = base64.b64encode(framed_pickles).decode() or None
        self._path = callers_path() if user_classes else []
        self._on_exit = on_exit
        self._processes: dict[str, psutil.Process] = {}
        self._starting: set[str] = set()
        self._unread = b""
        self._spawner = start_child(Path(__file__).with_name("spawner.py"))
        assert self._spawner.stdin and self._spawner.stdout
        self._requests = self._spawner.stdin
        self._events = self._spawner.stdout
        self.descriptor = self._events.fileno()
        """It is readable whenever `read_events` has something to do."""

        self._selector = selectors.PollSelector()  # select() fails on a descriptor from 1024 up
        self._selector.register(self.descriptor, selectors.EVENT_READ)

    def start(self, name: str, flags: Sequence[str] = ()) -> None:
        """Have the spawner fork a node with these further flags, and wait until it has."""
        self._starting.add(name)
        request = {
            "name": name,
            "arguments": [*self._arguments, *self._class_flags, *flags],
            "path": self._path,
            "pickled_classes": self._pickled_classes,
        }
        self._pickled_classes = None  # the spawner keeps them
        with suppress(BrokenPipeError):  # its events say why
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()
        self._read_while(lambda: name in self._starting, f"{name} never started")

    def kill(self, name: str) -> None:
        self._signal(name, signal.SIGKILL)
        self._processes.pop(name, None)

    def freeze(self, name: str) -> None:
        self._signal(name, signal.SIGSTOP)

    def revive(self, name: str) -> None:
        if not self._signal(name, signal.SIGCONT):
            self.start(name)

    def await_exit(self, name: str, pid: int) -> None:
        self._read_while(lambda: self._is_running(name, pid), f"{name} hung up and never ended")

    def read_events(self) -> None:
        """Act on the spawner's waiting events: a node has started, has ended, or has failed."""
        if not (data := os.read(self.descriptor, 1 << 16)):
            raise RunError("the nodes' parent process has died, and the nodes with it")
        *lines, self._unread = (self._unread + data).split(b"\n")
        for event in map(json.loads, lines):
            name = event["name"]
            if event["event"] == "error":
                raise RunError(f"{name} failed: {event['text']}")
            if event["event"] == "started":
                self._starting.discard(name)
                with suppress(psutil.NoSuchProcess):
                    self._processes[name] = psutil.Process(event["pid"])
            else:
                self._exited(name, event["pid"], event["code"])

    def close(self) -> None:
        """End every node, and return when all are gone."""
        with suppress(BrokenPipeError):
            self._requests.close()
        self._events.close()
        try:
            self._spawner.wait(5 + len(self._processes) / 100)
        except subprocess.TimeoutExpired:
            self._spawner.kill()
            self._spawner.wait(_SPAWNER_S)
        for name in self._processes:  # none is left, unless the spawner was killed
            self._signal(name, signal.SIGKILL)

    def _read_while(self, waiting: Callable[[], bool], problem: str) -> None:
        """Read events for as long as `waiting()` holds. Raise RunError with the `problem` if none come."""
        deadline = Deadline(_SPAWNER_S)
        while waiting():
            if self._selector.select(0.1):
                self.read_events()
            elif deadline.has_passed():
                raise RunError(f"{problem}: the nodes' parent process was silent for {_SPAWNER_S:g} s")

    def _is_running(self, name: str, pid: int) -> bool:
        """Return whether this process is the present one of that node, and is not known to have ended."""
        return name in self._processes and self._processes[name].pid == pid

    def _exited(self, name: str, pid: int, code: int) -> None:
        """Report the end of a process, or raise RunError if it has crashed."""
        if self._is_running(name, pid):
            del self._processes[name]
        cause = ending(code)
        if code > 0 or -code in CRASHES:
            raise RunError(f"{name} crashed ({cause})")
        self._on_exit(name, cause)

    def _signal(self, name: str, number: signal.Signals) -> bool:
        """Signal a node, and return False if it has ended. psutil makes sure that the id is still its own."""
        process = self._processes.get(name)
        try:
            if process is None or process.status() == psutil.STATUS_ZOMBIE:
                return False
            process.send_signal(number)
        except psutil.NoSuchProcess:
            return False
        return True


def start_child(script: Path) -> "subprocess.Popen[bytes]":
    """Run a script in a fresh Python, with a pipe each way.

    -P keeps the user's folder, which may hold a nodes.py, off the path. A session of its own keeps Ctrl-C
    from the child, whose work in flight is still needed.
    """
    return subprocess.Popen(
        [sys.executable, "-P", "-u", str(script)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if _has_stderr() else subprocess.DEVNULL,
        env=os.environ | ONE_THREAD,
        start_new_session=True,
    )


def _has_stderr() -> bool:
    """Return whether descriptor 2 is standard error. If that was closed, it is free or is a file of ours."""
    try:
        return os.get_inheritable(2)
    except OSError:
        return False
