"""Whether this host can hold a run: its memory and its open files."""

import resource

from emulator.errors import InputError
from emulator.memory import require_memory
from emulator.scenario.scenario import Scenario
from emulator.settings import Settings

_COMPLEX_BYTES = 16
_PROCESS_BYTES = 10 << 20  # a forked node's own pages and the kernel's for it, before any block
_MESSAGE_BYTES = 1200  # the objects round one waiting message


def require_capacity(scenario: Scenario, settings: Settings, chunk: int, central: bool) -> None:
    require_memory(_memory_needed(scenario, settings, chunk, central))
    _allow_open_files(2 * scenario.aps + 128)


def _memory_needed(scenario: Scenario, settings: Settings, chunk: int, central: bool) -> dict[str, int]:
    """Bytes by their use, each with the flags that shrink it. The factors count the copies that coexist."""
    L, N, K, tau_c, window = scenario.aps, scenario.antennas, scenario.ues, scenario.tau_c, settings.window
    link_rows = sum(scenario.network.carried.values()) * N if central else L * K
    held = 3 if central else max(3, window // 2 + 1)  # blocks on each link; a burst stays together
    messages = max(window * -(-scenario.tau_u // chunk), scenario.tau_u * settings.probe)
    return {
        "the processes, so lower --aps": (16 + L * (settings.listen is None)) * _PROCESS_BYTES,
        "the samples in flight, so lower --tau-c, --aps, --antennas, --ues or --window": _COMPLEX_BYTES
        * tau_c
        * ((2 * window + 3) * L * N + 3 * window * K + held * link_rows),
        "waiting messages, so lower --tau-c, raise --chunk or use --no-probe": 2 * messages * _MESSAGE_BYTES,
        "the correlation matrices, so lower --antennas, --ues or --aps": 12 * _COMPLEX_BYTES * L * K * N * N,
        "the K×K matrices, so lower --ues or --aps": 16 * _COMPLEX_BYTES * L * K * K,
    }


def _allow_open_files(needed: int) -> None:
    """The harness holds two connections to each AP. Raise the soft limit as far as that takes."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise InputError(
            f"this run needs {needed} open files and may have {hard}; raise ulimit -n or lower --aps"
        ) from None
