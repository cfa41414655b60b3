"""The parent of a node that no launcher started.

It lets the harness kill, freeze and restart a node on another host, with real signals and without
any power over that host. While the node runs, the supervisor only waits. When the node has died or
stopped, the supervisor calls the harness and does as it is told.
"""

import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial

from nodes.process.connection import PATIENCE_S, HarnessConnection, SilenceError, keep_trying
from nodes.process.forking import CRASHES, ending, fork_node
from nodes.process.options import NodeOptions
from nodes.transport.messages import NodeDown, Signal, Stop

_CALL_S = 0.5
FAREWELL_S = 1.0
"""Compose's --exit-code-from stops everything at the first exit, and that must be the harness's."""


class Supervisor:
    def __init__(
        self, options: NodeOptions, arguments: Sequence[str], program: Callable[[Sequence[str]], int]
    ) -> None:
        self._options = options
        self._start = partial(fork_node, options.name, arguments, program)
        self._pid: int | None = None
        self._code: int | None = None
        self._stopped = False

    def keep(self) -> str | None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: sys.exit(0))
        gc.freeze()
        try:
            while True:
                if self._pid is None:
                    self._pid, self._code, self._stopped = self._start(), None, False
                self._notice(0)
                if self._code == 0:
                    time.sleep(FAREWELL_S)
                    return None
                if self._code is not None and self._code > 0:
                    with suppress(OSError), closing(HarnessConnection(self._options)) as connection:
                        connection.last_words(NodeDown(self._code))  # it may have died without a word
                    return f"{self._options.name} ended with {ending(self._code)}"
                if (self._stopped or self._pid is None) and not keep_trying(self._options, self._stand_by):
                    return None if -(self._code or 0) not in CRASHES else f"{self._options.name} crashed"
        finally:
            self._kill()

    def _stand_by(self, connection: HarnessConnection) -> bool:
        """Return True once the node should run again, and False when the run is over."""
        silent_s = 0.0
        while silent_s < PATIENCE_S:
            connection.tell(NodeDown(self._code))
            silent_s = 0.0 if connection.control.poll(int(1000 * _CALL_S)) else silent_s + _CALL_S
            for order, _ in connection.orders():
                if isinstance(order, Stop):
                    return False
                if isinstance(order, Signal) and order.action == "kill":
                    self._kill()
                elif isinstance(order, Signal) and order.action == "revive":
                    if self._pid is not None:
                        os.kill(self._pid, signal.SIGCONT)
                    return True
            if self._pid is not None:
                self._notice(os.WNOHANG)
                if self._pid is not None and not self._stopped:
                    return True  # somebody else thawed it
            if not silent_s:
                connection.control.poll(int(1000 * _CALL_S))  # the harness answers every call, so pause
        raise SilenceError

    def _notice(self, options: int) -> None:
        assert self._pid is not None
        pid, status = os.waitpid(self._pid, os.WUNTRACED | os.WCONTINUED | options)
        if pid:
            self._stopped = os.WIFSTOPPED(status)
            if not self._stopped and not os.WIFCONTINUED(status):
                self._pid, self._code = None, os.waitstatus_to_exitcode(status)

    def _kill(self) -> None:
        if self._pid is not None:
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
            self._pid, self._code, self._stopped = None, -signal.SIGKILL, False
