"""Where a run listens: for the dashboard, and for nodes on other hosts."""

from emulator.inputs.settings import Settings
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario, given_or
from emulator.wording.errors import InputError
from nodes.transport.addresses import CONTROL_PORT, LOOPBACK, Address, unprotected_text
from nodes.transport.air_records import radio_names
from nodes.transport.keys import HARNESS, KeyFileError, Keys, read_keys

DASHBOARD_PORT = 8050


def dashboard_address(settings: Settings) -> Address | None:
    """Return where the dashboard is served, if any setting asks for one."""
    if not settings.dashboard and settings.dashboard_port is None and settings.dashboard_host is None:
        return None
    return Address(
        given_or(settings.dashboard_host, LOOPBACK), given_or(settings.dashboard_port, DASHBOARD_PORT)
    )


def meeting_place(settings: Settings, scenario: Scenario) -> tuple[Address | None, Keys | None]:
    """Return where the harness waits for nodes on other hosts, and its keys."""
    if settings.listen is None:
        if settings.keys is not None or settings.insecure or settings.remote_radios:
            raise InputError(
                "--keys, --insecure and --remote-radios are for nodes on other hosts, and need --listen"
            )
        return None, None
    try:
        listen = Address.parse(settings.listen, CONTROL_PORT)
        keys = None if settings.keys is None else read_keys(settings.keys, HARNESS)
    except (ValueError, KeyFileError) as error:
        raise InputError(str(error)) from None
    if keys is None and not listen.is_loopback and not settings.insecure:
        raise InputError(unprotected_text(listen))
    callers = [*map(node_name, scenario.network.inputs)]
    if settings.remote_radios:
        callers += radio_names(scenario.aps)
    for name in callers:
        if keys is not None and name not in keys.trusted:
            raise InputError(f"{settings.keys} has no key for {name}; make keys with --aps {scenario.aps}")
    return listen, keys
