"""What an AP, the CPU and a radio worker have in common: they join a harness, obey it and report to it."""

import gc
import os
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import zmq

from nodes.algorithms.base import ReceiverError
from nodes.datapath.busy import BusySignal
from nodes.process.connection import PATIENCE_S, HarnessConnection, SilenceError, say
from nodes.process.options import NodeOptions
from nodes.process.tuning import UFUNC_BUFFER, trim_heap
from nodes.release import RELEASE
from nodes.transport.addresses import EVERYWHERE, Address
from nodes.transport.messages import (
    Busy,
    Configure,
    Failure,
    Hello,
    Order,
    Ping,
    Ready,
    Serve,
    Stop,
)
from nodes.transport.sockets import Frames, ListenError, Socket

_LONGEST_TURN_S = 1.0
_PINGS_TO_A_TRIM = 100
_ALLOCATIONS_TO_A_COLLECTION = 5000  # or the collector would walk the waiting messages again and again


class Member(ABC):
    """A process that joins a harness, carries out its orders and reports to it, until it is told to stop.

    `versions` has the version of each user's class that the process was started with, by its slot's setting.
    """

    def __init__(
        self, options: NodeOptions, connection: HarnessConnection, versions: Mapping[str, str] | None = None
    ) -> None:
        self._options = options
        self._connection = connection
        self._versions = versions or {}
        self._poller = poller(connection.control)
        self._busy = BusySignal(lambda: connection.tell(Busy(self._doing)))
        self._patience_s: float = PATIENCE_S

    def serve(self) -> str | None:
        """Work until the harness says stop. Return the error that ended it instead, if one did."""
        try:
            self._connection.tell(Hello.of(os.getpid(), RELEASE, self._versions))
            # A diverging receiver overflows in every AP; the harness reports that once.
            with np.errstate(all="ignore"):
                np.setbufsize(UFUNC_BUFFER)
                gc.set_threshold(_ALLOCATIONS_TO_A_COLLECTION)
                return self._loop()
        except SilenceError:
            raise
        except Exception as error:
            problem = explain(error)
            self._connection.last_words(Failure(problem))
            return problem
        finally:
            self._busy.close()

    @property
    def _doing(self) -> str:
        return ""

    @abstractmethod
    def _read(self, readable: dict[object, int]) -> None:
        """From its own sockets."""

    @abstractmethod
    def _obey(self, order: Order, frames: Frames) -> None: ...

    def _work(self) -> float | None:
        """Return when to call again, or None for when something arrives."""
        return None

    def _awaited(self) -> zmq.Poller:
        return self._poller

    def _join(self, config: Configure | Serve) -> None:
        self._patience_s = max(PATIENCE_S, 10 * config.ping_s)
        self._busy.period_s = max(self._busy.period_s, config.ping_s)
        self._connection.factory.admit({peer.name: peer.key for peer in config.allowed})

    def _announce(self, port: int) -> None:
        options, connection = self._options, self._connection
        told = (options.advertise or Address(options.listen.host, 0)).resolved()
        address = Address(connection.own_host if told.host == EVERYWHERE else told.host, told.port or port)
        connection.tell(Ready(str(address)))
        say(options, f"joined the harness at {options.harness}, and listens at {address}")

    def _loop(self) -> str | None:
        due_s: float | None = None
        silent_s, then = 0.0, time.monotonic()
        while True:
            self._read(readable := self._wait(due_s))
            now = time.monotonic()
            # Time for which this process was itself frozen or busy is not the harness's silence.
            silent_s, then = silent_s + min(now - then, _LONGEST_TURN_S), now
            if self._connection.control in readable:
                silent_s = 0.0
                for order, frames in self._connection.orders():
                    if isinstance(order, Stop):
                        return order.refusal
                    self._obey(order, frames)
                    if isinstance(order, Ping) and order.number % _PINGS_TO_A_TRIM == 0:
                        trim_heap()
            elif silent_s > self._patience_s and self._options.role != "launched":
                raise SilenceError
            due_s = self._work()

    def _wait(self, due_s: float | None) -> dict[object, int]:
        left_s = (
            _LONGEST_TURN_S if due_s is None else min(_LONGEST_TURN_S, max(0.0, due_s - time.monotonic()))
        )
        if 0 < left_s < 0.001:
            time.sleep(left_s)  # poll counts in whole milliseconds, too coarse for pacing
        return dict(self._awaited().poll(int(1000 * left_s)))


def poller(*sockets: Socket) -> zmq.Poller:
    made = zmq.Poller()
    for socket in sockets:
        made.register(socket, int(zmq.POLLIN))
    return made


def explain(error: BaseException) -> str:
    """An exception in one line, with the place that raised it."""
    if isinstance(error, ReceiverError | ListenError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
