"""The start of a run: the harness's own radio worker, and the wait for every node to join."""

import socket
from collections.abc import Callable, Mapping
from pathlib import Path

from emulator.harness.control.controller import Controller
from emulator.harness.control.joined import listing
from emulator.harness.processes.hosts import Hosts
from emulator.harness.processes.launcher import Launcher
from emulator.plan.plan import Plan
from emulator.scenario.network import node_name
from emulator.wording.errors import InputError, RunError
from nodes.transport.addresses import EVERYWHERE, LOOPBACK, Address

_REMIND_S = 5.0


def await_nodes(
    plan: Plan,
    hosts: Hosts,
    controller: Controller,
    exits: Mapping[str, str],
    stopping: Callable[[], bool],
    say: Callable[[str], None],
) -> None:
    """Start the nodes and wait until all have joined, or raise RunError and say who has not.

    `exits` fills meanwhile with how any of them has ended, and `say` gets reminders of who is missing.
    """
    nodes = list(plan.scenario.network.inputs)
    for node in nodes:
        if not stopping():
            hosts.start(node_name(node))
            controller.pump(0)

    def missing() -> list[str]:
        return controller.radios.missing or [node_name(node) for node in nodes if not controller.is_up(node)]

    def is_wait_over() -> bool:
        return not missing() or bool(exits) or stopping()

    timeout_s = plan.settings.timeout_s
    left_s = timeout_s
    while not controller.wait_for(is_wait_over, min(_REMIND_S, left_s)):
        left_s -= _REMIND_S
        unreachable = controller.radios.unreachable() if plan.listen is not None else None
        if left_s <= 0:
            verb = "start" if plan.listen is None else "join"
            hint = "; a node with a wrong key, or none, is turned away unheard" if plan.keys else ""
            if unreachable:
                hint = f"; {unreachable}"
            for node, reason in controller.admission.refusals.items():
                if not controller.is_up(node):
                    hint = f"; {node_name(node)} was refused: {reason}"
            raise RunError(f"{listing(missing())} did not {verb} within {timeout_s:g} s{hint}")
        if plan.listen is not None:
            reminder = f"Waiting for {listing(missing())}"
            say(f"{reminder}; so far {unreachable}" if unreachable else reminder)
    if exits:
        name, cause = next(iter(exits.items()))
        raise RunError(f"{name} died while starting ({cause})")
    if missing():
        raise RunError(f"interrupted before {listing(missing())} had started")


def own_radio(
    plan: Plan, control_port: int, on_exit: Callable[[str, str], None]
) -> tuple[Launcher, list[str]]:
    """Return the launcher and the flags for the harness's own radio worker.

    It is for a run whose nodes are elsewhere. It listens on the port after the harness's, and has the
    harness's key.
    """
    assert plan.listen is not None
    host = plan.listen.resolved().host
    air = Address(host, plan.listen.port + 1 if plan.listen.port else 0)
    try:
        socket.create_server((air.host, air.port)).close()
    except OSError as error:
        reason = (error.strerror or "").partition(" (")[0]
        raise InputError(f"cannot listen at {air}: {reason}; choose another --listen") from None
    keys = "--insecure" if plan.settings.keys is None else f"--keys={Path(plan.settings.keys).absolute()}"
    harness = Address(LOOPBACK if host == EVERYWHERE else host, control_port)
    return Launcher(harness, {}, on_exit), ["--listen", str(air), keys]
