"""An AP or the CPU on the control plane."""

import json
import os
import signal
from collections.abc import Mapping
from dataclasses import replace

import zmq

from nodes.algorithms.base import AnyKind
from nodes.algorithms.catalogue import PRECODER_SLOT, RECEIVER_SLOT, SLOTS, instantiate
from nodes.algorithms.plugin import UserClass
from nodes.datapath.antenna import Antenna
from nodes.datapath.data_path import DataPath
from nodes.datapath.role_choice import Roles, roles_for
from nodes.front_end import EstimatorChoice
from nodes.process.connection import HarnessConnection, say
from nodes.process.member import Member, poller
from nodes.process.options import NodeOptions
from nodes.transport.messages import Configure, Impair, Order, Ping, PlugIn, Route, Signal, Tune
from nodes.transport.sockets import Frames

_SIGNALS = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}


class Node(Member):
    """An AP or the CPU. `user_classes` has the classes that it was started with, by their slots' settings."""

    def __init__(
        self, options: NodeOptions, connection: HarnessConnection, user_classes: Mapping[str, UserClass]
    ) -> None:
        self._user_classes = user_classes
        self._data_path: DataPath | None = None
        versions = {slot: user_class.version for slot, user_class in user_classes.items()}
        super().__init__(options, connection, versions)
        self._poller_with_air = self._poller

    def serve(self) -> str | None:
        """Work as `Member.serve` does, and give up the shared memory at the end."""
        try:
            return super().serve()
        finally:
            if self._data_path and self._data_path.antenna:
                self._data_path.antenna.close()

    @property
    def _doing(self) -> str:
        return self._data_path.doing if self._data_path else ""

    def _awaited(self) -> zmq.Poller:
        """Return the poller that includes the air only while a lane waits for samples alone."""
        return self._poller_with_air if self._data_path and self._data_path.awaits_air else self._poller

    def _read(self, readable: dict[object, int]) -> None:
        """Take in the fronthaul messages and the samples that have come."""
        if path := self._data_path:
            if path.fronthaul in readable:
                path.read_fronthaul()
            path.read_air()

    def _work(self) -> float | None:
        return self._data_path.work(self._busy) if self._data_path else None

    def _obey(self, order: Order, frames: Frames) -> None:
        """Carry out an order. Until the node is configured, it ignores those that need its data path."""
        if isinstance(order, Configure):
            self._configure(order)
        elif isinstance(order, Signal) and order.action in _SIGNALS:
            os.kill(os.getpid(), _SIGNALS[order.action])
        elif self._data_path is None:
            return
        elif isinstance(order, Ping):
            self._connection.tell(self._data_path.answer(order.number))
        elif isinstance(order, Route):
            self._data_path.reroute(order)
            for peer in (order.downstream, *order.upstream):
                if peer and peer.cut:
                    say(self._options, f"cannot reach {peer.name} at {peer.address}; still trying")
        elif isinstance(order, Impair):
            self._data_path.impair(order)
        elif isinstance(order, Tune):
            air = self._connection.connect(order.host, order.port, order.key)
            self._data_path.antenna = Antenna(self._data_path.config, air, order.slots, self._busy)
            self._poller_with_air = poller(self._connection.control, self._data_path.fronthaul, air)

    def _configure(self, config: Configure) -> None:
        """Build the data path for a run, and tell the harness where it listens."""
        connection = self._connection
        self._join(config)
        with self._busy:
            config, roles = self._with_roles(config)
        self._data_path = DataPath(config, roles, connection.factory, self._options.listen, connection.tell)
        self._poller = self._poller_with_air = poller(connection.control, self._data_path.fronthaul)
        self._announce(self._data_path.port)

    def _with_roles(self, config: Configure) -> tuple[Configure, Roles]:
        """Return the configuration with the estimator that the harness has named, and the node's roles."""
        choices = {
            plug_in.slot: (self._class_of(plug_in), json.loads(plug_in.params)) for plug_in in config.plug_ins
        }
        if estimator := choices.pop("estimator", None):
            config = replace(config, estimator=EstimatorChoice(*estimator))
        algorithms = {
            slot: instantiate(kind, config.p, config.aps, params) for slot, (kind, params) in choices.items()
        }
        receiver, precoder = algorithms[RECEIVER_SLOT.setting], algorithms.get(PRECODER_SLOT.setting)
        return config, roles_for(config, receiver, precoder)

    def _class_of(self, plug_in: PlugIn) -> AnyKind:
        """Return the class that fills a slot. The harness has refused any node that lacks a user's."""
        if plug_in.built_in is None:
            return self._user_classes[plug_in.slot].kind
        return SLOTS[plug_in.slot].built_in[plug_in.built_in]
