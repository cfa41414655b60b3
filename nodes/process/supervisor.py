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
"""How long a node outlives its run, since Compose's --exit-code-from must see the harness exit first."""


class Supervisor:
    """Runs `program(arguments)` in a child, and starts it again when the harness says so."""

    def __init__(
        self, options: NodeOptions, arguments: Sequence[str], program: Callable[[Sequence[str]], int]
    ) -> None:
        self._options = options
        self._start = partial(fork_node, options.name, arguments, program)
        self._pid: int | None = None
        self._exit_code: int | None = None
        self._stopped = False

    def supervise(self) -> str | None:
        """Keep the node going until the run is over, and return the node's error if it had one."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: sys.exit(0))
        gc.freeze()
        try:
            while True:
                if self._pid is None:
                    self._pid = self._start()
                    self._exit_code = None
                    self._stopped = False
                self._update_status(0)
                if self._exit_code == 0:
                    time.sleep(FAREWELL_S)
                    return None
                if self._exit_code is not None and self._exit_code > 0:
                    with suppress(OSError), closing(HarnessConnection(self._options)) as connection:
                        connection.last_words(NodeDown(self._exit_code))  # it may have died without a word
                    return f"{self._options.name} ended with {ending(self._exit_code)}"
                if (self._stopped or self._pid is None) and not keep_trying(self._options, self._stand_by):
                    has_crashed = self._exit_code is not None and -self._exit_code in CRASHES
                    return f"{self._options.name} crashed" if has_crashed else None
        finally:
            self._kill()

    def _stand_by(self, connection: HarnessConnection) -> bool:
        """Report to the harness while the node is down, and carry out its signals.

        Return True once the node should run again, and False when the run is over.
        """
        silent_s = 0.0
        while silent_s < PATIENCE_S:
            connection.tell(NodeDown(self._exit_code))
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
                self._update_status(os.WNOHANG)
                if self._pid is not None and not self._stopped:
                    return True  # somebody else thawed it
            if not silent_s:
                connection.control.poll(int(1000 * _CALL_S))  # the harness answers every call, so pause
        raise SilenceError

    def _update_status(self, wait_flags: int) -> None:
        """Wait until the child stops, continues or ends, and note which. With WNOHANG, only look."""
        assert self._pid is not None
        pid, status = os.waitpid(self._pid, os.WUNTRACED | os.WCONTINUED | wait_flags)
        if pid:
            self._stopped = os.WIFSTOPPED(status)
            if not self._stopped and not os.WIFCONTINUED(status):
                self._pid = None
                self._exit_code = os.waitstatus_to_exitcode(status)

    def _kill(self) -> None:
        """Kill and reap the child, if there is one."""
        if self._pid is not None:
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
            self._pid = None
            self._exit_code = -signal.SIGKILL
            self._stopped = False
