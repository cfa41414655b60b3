"""A node's life on the control plane: it joins a harness, obeys it and reports to it."""

import gc
import json
import os
import signal
import time
import traceback
from collections.abc import Sequence

import numpy as np
import zmq

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS, instantiate, instantiate_precoder
from nodes.algorithms.plugin import OwnReceiver
from nodes.algorithms.precoder import Precoder
from nodes.datapath.busy import BusySignal
from nodes.datapath.data_path import DataPath
from nodes.datapath.role_choice import Roles, roles_for
from nodes.process.connection import PATIENCE_S, HarnessConnection, SilenceError, say
from nodes.process.options import NodeOptions
from nodes.process.tuning import UFUNC_BUFFER, trim_heap
from nodes.release import RELEASE
from nodes.transport.addresses import EVERYWHERE, Address
from nodes.transport.messages import (
    OWN_RECEIVER,
    PROTOCOL,
    Busy,
    Configure,
    Failure,
    Hello,
    Impair,
    Order,
    Ping,
    Ready,
    Route,
    Signal,
    Stop,
)
from nodes.transport.sockets import ListenError, Socket

_SIGNALS = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}
_LONGEST_TURN_S = 1.0
_PINGS_TO_A_TRIM = 100
_ALLOCATIONS_TO_A_COLLECTION = 5000  # or the collector would walk the waiting messages again and again


class Node:
    def __init__(
        self, options: NodeOptions, connection: HarnessConnection, own: Sequence[OwnReceiver]
    ) -> None:
        self._options = options
        self._connection = connection
        self._own_receiver = next((each for each in own if not issubclass(each.kind, Precoder)), None)
        self._own_precoder = next((each for each in own if issubclass(each.kind, Precoder)), None)
        self._poller = self._poller_with_air = _poller(connection.control)
        self._data_path: DataPath | None = None
        self._busy = BusySignal(
            lambda: connection.tell(Busy(self._data_path.doing if self._data_path else ""))
        )
        self._patience_s: float = PATIENCE_S

    def serve(self) -> str | None:
        """Work until the harness says stop. Return the error that ended the node instead, if one did."""
        try:
            versions = (own.version if own else None for own in (self._own_receiver, self._own_precoder))
            self._connection.tell(Hello(PROTOCOL, os.getpid(), RELEASE, *versions))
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

    def _loop(self) -> str | None:
        due_s: float | None = None
        silent_s, then = 0.0, time.monotonic()
        while True:
            readable = self._wait(due_s)
            if station := self._data_path:
                if station.fronthaul in readable:
                    station.read_fronthaul()
                station.read_air()
            now = time.monotonic()
            # Time for which this node was itself frozen or busy is not the harness's silence.
            silent_s, then = silent_s + min(now - then, _LONGEST_TURN_S), now
            if self._connection.control in readable:
                silent_s = 0.0
                for order in self._connection.orders():
                    if isinstance(order, Stop):
                        return order.refusal
                    self._obey(order)
            elif silent_s > self._patience_s and self._options.role != "launched":
                raise SilenceError
            due_s = self._data_path.work(self._busy) if self._data_path else None

    def _wait(self, due_s: float | None) -> dict[object, int]:
        left_s = (
            _LONGEST_TURN_S if due_s is None else min(_LONGEST_TURN_S, max(0.0, due_s - time.monotonic()))
        )
        if 0 < left_s < 0.001:
            time.sleep(left_s)  # poll counts in whole milliseconds, too coarse for pacing
        poller = self._poller_with_air if self._data_path and self._data_path.awaits_air else self._poller
        return dict(poller.poll(int(1000 * left_s)))

    def _obey(self, order: Order) -> None:
        if isinstance(order, Configure):
            self._configure(order)
        elif isinstance(order, Signal) and order.action in _SIGNALS:
            os.kill(os.getpid(), _SIGNALS[order.action])
        elif self._data_path is None:
            return
        elif isinstance(order, Ping):
            self._connection.tell(self._data_path.answer(order.number))
            if order.number % _PINGS_TO_A_TRIM == 0:
                trim_heap()
        elif isinstance(order, Route):
            self._data_path.reroute(order)
            for peer in (order.downstream, *order.upstream):
                if peer and peer.cut:
                    say(self._options, f"cannot reach {peer.name} at {peer.address}; still trying")
        elif isinstance(order, Impair):
            self._data_path.impair(order)

    def _configure(self, config: Configure) -> None:
        connection, options = self._connection, self._options
        self._patience_s = max(PATIENCE_S, 10 * config.ping_s)
        self._busy.period_s = max(self._busy.period_s, config.ping_s)
        with self._busy:
            roles = self._roles(config)
        connection.factory.admit({peer.name: peer.key for peer in config.allowed})
        air = None
        if config.hears_air:
            air = connection.connect(config.air_port)
            air.send(b"")  # the radio can address this node once it has heard from it
        self._data_path = DataPath(config, roles, connection.factory, options.listen, air, connection.tell)
        self._poller = _poller(connection.control, self._data_path.fronthaul)
        self._poller_with_air = _poller(connection.control, self._data_path.fronthaul, air)
        told = (options.advertise or Address(options.listen.host, 0)).resolved()
        address = Address(
            connection.own_host if told.host == EVERYWHERE else told.host, told.port or self._data_path.port
        )
        connection.tell(Ready(str(address)))
        say(options, f"joined the harness at {options.harness}, and listens at {address}")

    def _roles(self, config: Configure) -> Roles:
        # The harness has refused any node that lacks the run's own classes.
        own = self._own_receiver if config.algo == OWN_RECEIVER else None
        receiver = instantiate(
            own.kind if own else BUILT_IN[config.algo], config.p, config.aps, json.loads(config.params)
        )
        if config.precoder is None:
            return roles_for(config, receiver)
        own = self._own_precoder if config.precoder == OWN_RECEIVER else None
        kind, params = own.kind if own else PRECODERS[config.precoder], json.loads(config.precoder_params)
        return roles_for(config, receiver, instantiate_precoder(kind, config.p, config.aps, params))


def _poller(*sockets: Socket | None) -> zmq.Poller:
    poller = zmq.Poller()
    for socket in filter(None, sockets):
        poller.register(socket, int(zmq.POLLIN))
    return poller


def explain(error: BaseException) -> str:
    """An exception in one line, with the place that raised it."""
    if isinstance(error, ReceiverError | ListenError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
