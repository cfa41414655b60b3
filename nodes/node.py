"""A node's life on the control plane: it joins a harness, obeys it and reports to it."""

import os
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import zmq

from nodes.pulse import Pulse
from nodes.receivers.base import AnyReceiver, Receiver, ReceiverError
from nodes.receivers.catalogue import BUILT_IN, built_in
from nodes.receivers.guard import guarded
from nodes.roles import role_for
from nodes.station import Station
from nodes.transport import sockets
from nodes.transport.messages import (
    NOTICES,
    ORDERS,
    OWN_RECEIVER,
    PROTOCOL,
    Busy,
    Configure,
    Failure,
    Hello,
    Impair,
    Notice,
    Order,
    Ping,
    Ready,
    Route,
    Stop,
)
from nodes.transport.sockets import Sockets

_LAST_WORDS_MS = 2000


@dataclass(frozen=True)
class Placement:
    """What a node knows before it has met the harness."""

    name: str
    harness_host: str
    harness_port: int
    listen: str
    receiver: type[Receiver] | None


class Node:
    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        # The harness tells a restarted node from its predecessor by this identity.
        self._identity = f"{placement.name}/{os.urandom(8).hex()}".encode()
        self._factory = Sockets()
        self._control = self._connect(placement.harness_port)
        self._poller = zmq.Poller()
        self._poller.register(self._control, zmq.POLLIN)
        self._pulse = Pulse(lambda: self._tell(Busy()))
        self._station: Station | None = None

    def serve(self) -> str | None:
        """Work until the harness says stop. Return the error that ended the node instead, if one did."""
        problem = None
        try:
            self._tell(Hello(PROTOCOL, self._placement.name, os.getpid()))
            # A diverging receiver overflows in every AP; the harness reports that once.
            with np.errstate(all="ignore"):
                self._loop()
        except Exception as error:
            problem = explain(error)
            self._tell(Failure(problem))
            self._control.close(linger=_LAST_WORDS_MS)
        finally:
            self._pulse.close()
            self._factory.close()
        return problem

    def _loop(self) -> None:
        due_s: float | None = None
        while True:
            readable = self._wait(due_s)
            if station := self._station:
                if station.fronthaul in readable:
                    station.read_fronthaul()
                if station.air in readable:
                    station.read_air()
            if self._control in readable:
                for frames in sockets.waiting(self._control, 64):
                    order = ORDERS.decode(frames[0].bytes)
                    if isinstance(order, Stop):
                        return
                    self._obey(order)
            due_s = self._station.work(self._pulse) if self._station else None

    def _wait(self, due_s: float | None) -> dict[object, int]:
        left_s = 1.0 if due_s is None else max(0.0, due_s - time.monotonic())
        if 0 < left_s < 0.001:
            time.sleep(left_s)  # poll counts in whole milliseconds, too coarse for pacing
        return dict(self._poller.poll(int(1000 * left_s)))

    def _obey(self, order: Order) -> None:
        if isinstance(order, Configure):
            self._configure(order)
        elif self._station is None:
            return
        elif isinstance(order, Ping):
            self._tell(self._station.answer(order.number))
        elif isinstance(order, Route):
            self._station.reroute(order)
        elif isinstance(order, Impair):
            self._station.impair(order)

    def _configure(self, config: Configure) -> None:
        with self._pulse:
            role = role_for(config, self._receiver(config))
        air = None
        if config.ap is not None:
            air = self._connect(config.air_port)
            air.send(b"")  # the radio can address this AP once it has heard from it
            self._poller.register(air, zmq.POLLIN)
        self._station = Station(config, role, self._factory, self._placement.listen, air, self._tell)
        self._poller.register(self._station.fronthaul, zmq.POLLIN)
        self._tell(Ready(self._station.port))

    def _receiver(self, config: Configure) -> AnyReceiver:
        if config.algo in BUILT_IN:
            return built_in(config.algo, config.p, config.aps, config.sgd_step)
        if config.algo != OWN_RECEIVER:
            raise ReceiverError(f"this node has no built-in receiver {config.algo!r}")
        if self._placement.receiver is None:
            raise ReceiverError("the run uses a user's receiver; start this node with --algo FILE.py:Class")
        return guarded(self._placement.receiver, config.p, config.aps)

    def _connect(self, port: int) -> sockets.Socket:
        return self._factory.connect(
            zmq.DEALER, f"{self._placement.harness_host}:{port}", identity=self._identity
        )

    def _tell(self, notice: Notice) -> None:
        with suppress(zmq.Again):  # only a harness that is gone lets the queue fill
            sockets.send(self._control, [NOTICES.encode(notice)])


def explain(error: BaseException) -> str:
    """An exception in one line, with the place that raised it."""
    if isinstance(error, ReceiverError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
