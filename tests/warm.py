"""Processes that are forked from a Python which has done its imports, since those take longer than most runs.

Each is a process of its own all the same. Tests of how processes start and end, and those that give one an
environment, start theirs afresh.
"""

import atexit
import gc
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module

from nodes.process.tuning import ONE_THREAD

STARTERS = ("emulator.harness.processes.launcher", "emulator.studies.monte_carlo.workers")
"""The modules that call `start_child`."""

BLANK_PICTURES = "STRIPE_EMU_TEST_BLANK_PICTURES"
"""With this variable set, a forked command writes its pictures as empty files."""

_MOST_BYTES = 1 << 17
_servers = []


def leave_pictures_blank(patch=setattr):
    """Charts are still made, but not drawn, which takes longer than a small study does."""
    printing = import_module("emulator.report.charts.printing")
    patch(printing, "drawn", lambda chart: None)
    patch(printing, "renderer", lambda figure: lambda form: b"")


def _server():
    if not _servers:
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            arguments = [sys.executable, "-P", "-u", __file__, str(theirs.fileno())]
            server = subprocess.Popen(arguments, pass_fds=[theirs.fileno()], env=os.environ | ONE_THREAD)
        atexit.register(lambda: (ours.close(), server.kill(), server.wait(60)))
        _servers.append(ours)
    return _servers[0]


class WarmProcess:
    """Runs the script `arguments[0]` on three descriptors, with the part of Popen that is used here."""

    def __init__(self, arguments, streams, cwd=None):
        request = json.dumps([[*map(str, arguments)], os.fspath(cwd or os.getcwd()), dict(os.environ)])
        self._line, theirs = socket.socketpair()
        self._status = None
        with theirs:
            socket.send_fds(_server(), [request.encode()], [*streams, theirs.fileno(), _server().fileno()])

    def wait(self, timeout=60):
        if self._status is None:
            self._line.settimeout(timeout)
            try:
                self._status = int(self._line.recv(16))
            except TimeoutError:
                raise subprocess.TimeoutExpired("a forked process", timeout) from None
            self._line.close()
        return self._status

    def kill(self):
        with suppress(OSError):
            self._line.shutdown(socket.SHUT_WR)


class WarmChild(WarmProcess):
    """In place of `start_child`."""

    def __init__(self, script):
        (its_input, ours_out), (ours_in, its_output) = os.pipe(), os.pipe()
        super().__init__([script], [its_input, its_output, 2])
        os.close(its_input), os.close(its_output)
        self.stdin, self.stdout = open(ours_out, "wb"), open(ours_in, "rb")  # noqa: SIM115

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stdout.close()
        try:
            self.stdin.close()
        finally:
            self.wait()


def _watch(pid, caller):
    """Tell the caller how the process ended, and end it if the caller says so or has gone."""
    unreaped = threading.Lock()

    def end():
        os.read(caller, 1)
        with unreaped:
            os.kill(pid, signal.SIGKILL)

    threading.Thread(target=end, daemon=True).start()
    try:
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        unreaped.acquire()  # from here on the id may be another process's
        os.write(caller, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    finally:
        os._exit(0)


def _serve(requests):
    from emulator.cli.group import cli

    for name in cli.list_commands(None):
        cli.get_command(None, name)
    for name in (
        "nodes.process.program",
        "scipy.special",
        "scipy.io",
        "h5py",
        "emulator.report.charts.printing",
    ):
        import_module(name)
    for name in STARTERS:
        import_module(name).start_child = WarmChild
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        request, descriptors, *_ = socket.recv_fds(requests, _MOST_BYTES, 5)
        if not request:
            return
        if not os.fork():
            break
        for descriptor in descriptors:
            os.close(descriptor)
    requests.close()
    *streams, caller, server = descriptors
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if pid := os.fork():
        for descriptor in (*streams, server):
            os.close(descriptor)
        _watch(pid, caller)
    os.setsid()
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.close(caller)
    _servers.append(socket.socket(fileno=server))
    sys.argv, cwd, environment = json.loads(request)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    if BLANK_PICTURES in environment:
        leave_pictures_blank()
    runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
