"""A node's life on the control plane: it joins a harness, obeys it and reports to it."""

import gc
import os
import signal
import time
import traceback

import numpy as np
import zmq

from nodes.datapath.casting import role_for
from nodes.datapath.pulse import Pulse
from nodes.datapath.station import Station
from nodes.process.contact import PATIENCE_S, Contact, SilenceError, say
from nodes.process.placement import Placement
from nodes.process.tuning import trim_heap
from nodes.receivers.base import AnyReceiver, ReceiverError
from nodes.receivers.catalogue import BUILT_IN, built_in
from nodes.receivers.guard import guarded
from nodes.receivers.plugin import OwnReceiver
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
_UFUNC_BUFFER = 1024  # NumPy copies rows that are shorter than its buffer, as a block's usually would be


class Node:
    def __init__(self, placement: Placement, contact: Contact, receiver: OwnReceiver | None) -> None:
        self._placement = placement
        self._contact = contact
        self._own_receiver = receiver
        self._poller = self._poller_with_air = _poller(contact.control)
        self._pulse = Pulse(lambda: contact.tell(Busy()))
        self._station: Station | None = None
        self._patience_s: float = PATIENCE_S

    def serve(self) -> str | None:
        """Work until the harness says stop. Return the error that ended the node instead, if one did."""
        try:
            self._contact.tell(
                Hello(
                    PROTOCOL, os.getpid(), RELEASE, self._own_receiver.version if self._own_receiver else None
                )
            )
            # A diverging receiver overflows in every AP; the harness reports that once.
            with np.errstate(all="ignore"):
                np.setbufsize(_UFUNC_BUFFER)
                gc.set_threshold(_ALLOCATIONS_TO_A_COLLECTION)
                return self._loop()
        except SilenceError:
            raise
        except Exception as error:
            problem = explain(error)
            self._contact.last_words(Failure(problem))
            return problem
        finally:
            self._pulse.close()

    def _loop(self) -> str | None:
        due_s: float | None = None
        silent_s, then = 0.0, time.monotonic()
        while True:
            readable = self._wait(due_s)
            if station := self._station:
                if station.fronthaul in readable:
                    station.read_fronthaul()
                station.read_air()
            now = time.monotonic()
            # Time for which this node was itself frozen or busy is not the harness's silence.
            silent_s, then = silent_s + min(now - then, _LONGEST_TURN_S), now
            if self._contact.control in readable:
                silent_s = 0.0
                for order in self._contact.orders():
                    if isinstance(order, Stop):
                        return order.refusal
                    self._obey(order)
            elif silent_s > self._patience_s and self._placement.role != "launched":
                raise SilenceError
            due_s = self._station.work(self._pulse) if self._station else None

    def _wait(self, due_s: float | None) -> dict[object, int]:
        left_s = (
            _LONGEST_TURN_S if due_s is None else min(_LONGEST_TURN_S, max(0.0, due_s - time.monotonic()))
        )
        if 0 < left_s < 0.001:
            time.sleep(left_s)  # poll counts in whole milliseconds, too coarse for pacing
        poller = self._poller_with_air if self._station and self._station.awaits_air else self._poller
        return dict(poller.poll(int(1000 * left_s)))

    def _obey(self, order: Order) -> None:
        if isinstance(order, Configure):
            self._configure(order)
        elif isinstance(order, Signal) and order.action in _SIGNALS:
            os.kill(os.getpid(), _SIGNALS[order.action])
        elif self._station is None:
            return
        elif isinstance(order, Ping):
            self._contact.tell(self._station.answer(order.number))
            if order.number % _PINGS_TO_A_TRIM == 0:
                trim_heap()
        elif isinstance(order, Route):
            self._station.reroute(order)
            if order.downstream and order.downstream.cut:
                say(
                    self._placement,
                    f"cannot reach {order.downstream.name} at {order.downstream.address}; still trying",
                )
        elif isinstance(order, Impair):
            self._station.impair(order)

    def _configure(self, config: Configure) -> None:
        contact, placement = self._contact, self._placement
        self._patience_s = max(PATIENCE_S, 10 * config.ping_s)
        self._pulse.period_s = max(self._pulse.period_s, config.ping_s)
        with self._pulse:
            role = role_for(config, self._receiver(config))
        contact.factory.admit({peer.name: peer.key for peer in config.allowed})
        air = None
        if config.hears_air:
            air = contact.connect(config.air_port)
            air.send(b"")  # the radio can address this node once it has heard from it
        self._station = Station(config, role, contact.factory, placement.listen, air, contact.tell)
        self._poller = _poller(contact.control, self._station.fronthaul)
        self._poller_with_air = _poller(contact.control, self._station.fronthaul, air)
        told = (placement.advertise or Address(placement.listen.host, 0)).resolved()
        address = Address(
            contact.own_host if told.host == EVERYWHERE else told.host, told.port or self._station.port
        )
        contact.tell(Ready(str(address)))
        say(placement, f"joined the harness at {placement.harness}, and listens at {address}")

    def _receiver(self, config: Configure) -> AnyReceiver:
        if config.algo in BUILT_IN:
            return built_in(config.algo, config.p, config.aps, config.sgd_step)
        if config.algo != OWN_RECEIVER:
            raise ReceiverError(f"this node has no built-in receiver {config.algo!r}")
        assert self._own_receiver is not None  # or the harness would have refused this node
        return guarded(self._own_receiver.kind, config.p, config.aps)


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
