"""Starting a node as a child process that cannot outlive its parent."""

import ctypes
import os
import signal
import sys
from collections.abc import Callable, Sequence

from nodes.process.tuning import keep_heap, one_heap, take_turns

_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15

CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL)


def fork_node(name: str, arguments: Sequence[str], program: Callable[[Sequence[str]], int]) -> int:
    """Run `program(arguments)` in a child, and return its id. The parent must have no ZeroMQ context."""
    parent = os.getpid()
    if pid := os.fork():
        return pid
    status = 1
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
        if sys.platform != "linux":
            # macOS's system libraries are not safe after a bare fork.
            os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)
            os.execv(sys.executable, [sys.executable, "-P", "-m", "nodes", *arguments])
        keep_heap()
        one_heap()
        take_turns()
        libc = ctypes.CDLL(None)
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        libc.prctl(_PR_SET_NAME, f"stripe-{name}".encode())
        if os.getppid() == parent:
            status = program(arguments)
        sys.stdout.flush()
    finally:
        os._exit(status)


def ending(code: int) -> str:
    """Return in words how a process ended, from the `code` of `os.waitstatus_to_exitcode`."""
    return f"exit status {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"
