"""Whoever holds the nodes' processes: the launcher here, or supervisors elsewhere."""

from collections.abc import Callable
from typing import Protocol

from emulator.harness.control.controller import Controller
from emulator.harness.control.sockets import HarnessSockets
from emulator.scenario.network import node_name, node_number
from emulator.wording.errors import RunError
from nodes.process.forking import CRASHES, ending
from nodes.transport.messages import NodeDown, Signal, Stop

_SIGNAL_S = 5.0


class Hosts(Protocol):
    """The control over the nodes' processes that a run and its faults need."""

    def start(self, name: str) -> None:
        """Start a node's process, if that is ours to do."""

    def kill(self, name: str) -> None:
        """End a node with SIGKILL."""

    def freeze(self, name: str) -> None:
        """Stop a node with SIGSTOP."""

    def revive(self, name: str) -> None:
        """Thaw a node, or start it again if it is dead."""

    def await_exit(self, name: str, pid: int) -> None:
        """Learn how a node ended whose connection has closed, if that can be known."""

    def close(self) -> None:
        """End every node."""


class RemoteNodes:
    """Nodes that were started elsewhere.

    Each signals itself when told to, and its supervisor brings it back.
    """

    def __init__(
        self, planes: HarnessSockets, controller: Controller, on_exit: Callable[[str, str], None]
    ) -> None:
        self._planes = planes
        self._controller = controller
        self._on_exit = on_exit
        self._standing_by: dict[str, tuple[bytes, int | None]] = {}
        """For each node that is down, its supervisor's identity and its exit code, or None if frozen."""

        self._wanted: dict[str, str] = {}
        """What a fault has told each node to do: to "kill" or "freeze" itself."""

        self._revived: dict[str, bytes] = {}
        controller.admission.on_standby = self._answer_supervisor

    def start(self, name: str) -> None:
        pass

    def kill(self, name: str) -> None:
        self._signal(name, "kill")

    def freeze(self, name: str) -> None:
        self._signal(name, "freeze")

    def revive(self, name: str) -> None:
        """Tell a node's supervisor to thaw or restart it, once that has called."""
        self._wanted.pop(name, None)
        node = node_number(name)
        assert node is not None
        # The supervisor of a node that has just died may not have called yet.
        self._controller.wait_for(
            lambda: name in self._standing_by or self._controller.is_up(node), _SIGNAL_S
        )
        if name in self._standing_by:
            self._revived[name], _ = self._standing_by.pop(name)
            self._planes.tell(self._revived[name], Signal("revive"))

    def await_exit(self, name: str, pid: int) -> None:
        pass  # its supervisor may have gone with it

    def close(self) -> None:
        """Tell every node, and the supervisor of each that is down, that the run is over."""
        self._controller.dismiss()
        for identity, _ in self._standing_by.values():
            self._planes.tell(identity, Stop())

    def _signal(self, name: str, action: str) -> None:
        """Have a node kill or freeze itself, and wait until its supervisor confirms that."""
        self._wanted[name] = action
        node = node_number(name)
        assert node is not None
        if self._controller.is_up(node):
            self._standing_by.pop(name, None)
            self._controller.tell(node, Signal(action))
            self._controller.wait_for(lambda: name in self._standing_by, _SIGNAL_S)
        elif name in self._standing_by:
            self._planes.tell(self._standing_by[name][0], Signal(action))

    def _answer_supervisor(self, identity: bytes, node: int, call: NodeDown) -> None:
        """Tell the supervisor of a node that is down what to do, or end the run if the node has crashed."""
        name = node_name(node)
        # Either an earlier run left it down, or this call crossed the order to revive it.
        if not self._controller.epoch or self._revived.get(name) == identity:
            self._planes.tell(identity, Signal("revive"))
            return
        member = self._controller.roster.members.get(node)
        if member is None or _family(member.identity) != _family(identity):
            self._planes.tell(identity, Stop())  # whatever befell its node, that had no part in this run
            return
        if call.code is not None and (call.code > 0 or -call.code in CRASHES):
            self._planes.tell(identity, Stop())
            raise RunError(f"{name} crashed ({ending(call.code)})")
        if call.code is not None and self._standing_by.get(name, (b"", None))[1] is None:
            self._on_exit(name, ending(call.code))
        self._standing_by[name] = identity, call.code
        self._planes.tell(identity, Signal(self._wanted.get(name, "wait")))


def _family(identity: bytes) -> bytes:
    """Return the part of an identity that a supervisor shares with its children."""
    return identity.rpartition(b"/")[0]
