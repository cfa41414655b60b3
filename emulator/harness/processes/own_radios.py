"""The radio worker that the harness starts itself when its nodes are elsewhere."""

import socket
from collections.abc import Callable
from pathlib import Path

from emulator.harness.processes.launcher import Launcher
from emulator.plan.plan import Plan
from emulator.wording.errors import InputError
from nodes.transport.addresses import EVERYWHERE, LOOPBACK, Address


def own_radio(
    plan: Plan, control_port: int, on_exit: Callable[[str, str], None]
) -> tuple[Launcher, list[str]]:
    """Return the launcher and the flags for the harness's own radio worker.

    The worker listens on the port after the harness's, and has the harness's key.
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
