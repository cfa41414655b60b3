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
from nodes.transport.addresses import EVERYWHERE, Address
from nodes.transport.messages import (
    RELEASE,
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
        """The user's call that is under way, or "" if there is none."""
        return ""

    @abstractmethod
    def _read(self, readable: dict[object, int]) -> None:
        """Take in what waits on the `readable` sockets, apart from the control socket."""

    @abstractmethod
    def _obey(self, order: Order, frames: Frames) -> None:
        """Carry out an order of the harness, which came with these raw frames."""

    def _work(self) -> float | None:
        """Do what can be done now. Return when to call again, or None for when something arrives."""
        return None

    def _awaited(self) -> zmq.Poller:
        """Return the poller of the sockets that may wake the process now."""
        return self._poller

    def _join(self, config: Configure | Serve) -> None:
        """Adapt to the run's rate of pings, and admit the peers whose keys the harness has sent."""
        self._patience_s = max(PATIENCE_S, 10 * config.ping_s)
        self._busy.period_s = max(self._busy.period_s, config.ping_s)
        self._connection.factory.admit({peer.name: peer.key for peer in config.allowed})

    def _announce(self, port: int) -> None:
        """Tell the harness that this process is ready, and where others reach its `port`."""
        options, connection = self._options, self._connection
        named = options.advertise or Address(options.listen.host, 0)
        try:
            advertised = named.resolved()
        except OSError as error:
            raise ListenError(f"cannot look up {named.host} for --advertise: {error.strerror}") from None
        address = Address(
            connection.own_host if advertised.host == EVERYWHERE else advertised.host, advertised.port or port
        )
        connection.tell(Ready(str(address)))
        if not options.quiet:
            say(options, f"joined the harness at {options.harness}, and listens at {address}")

    def _loop(self) -> str | None:
        """Read, obey and work until told to stop. Return the harness's refusal, if that was the reason."""
        due_s: float | None = None
        silent_s = 0.0
        last_turn_s = time.monotonic()
        while True:
            readable = self._wait(due_s)
            self._read(readable)
            now = time.monotonic()
            # Time for which this process was itself frozen or busy is not the harness's silence.
            silent_s += min(now - last_turn_s, _LONGEST_TURN_S)
            last_turn_s = now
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
        """Wait until a socket is readable or `due_s` has come, and return the readable ones."""
        left_s = (
            _LONGEST_TURN_S if due_s is None else min(_LONGEST_TURN_S, max(0.0, due_s - time.monotonic()))
        )
        if 0 < left_s < 0.001:
            time.sleep(left_s)  # poll counts in whole milliseconds, too coarse for pacing
        return dict(self._awaited().poll(int(1000 * left_s)))


def poller(*sockets: Socket) -> zmq.Poller:
    """Return a poller that waits for input on these sockets."""
    new_poller = zmq.Poller()
    for socket in sockets:
        new_poller.register(socket, int(zmq.POLLIN))
    return new_poller


def explain(error: BaseException) -> str:
    """Return an exception as one line, with the place that raised it unless it explains itself."""
    if isinstance(error, ReceiverError | ListenError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
