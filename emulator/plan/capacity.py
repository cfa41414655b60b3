"""Whether this host can hold a run: its memory and its open files."""

import resource

import psutil

from emulator.host.memory import require_memory
from emulator.inputs.settings import Settings
from emulator.scenario.motion import ageing_terms
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError

_COMPLEX_BYTES = 16
_PROCESS_BYTES = 10 << 20  # a forked node's own pages and the kernel's for it, before any block
_HARNESS_ADDRESSES = 256 << 20  # the stacks and heaps of its threads, and libraries still to be loaded
_LONG_TERM_BYTES = 128 << 20
_SPARE_FILES = 64
_MESSAGE_BYTES = 1200  # the objects round one waiting message


def long_term_realisations(scenario: Scenario, held: int | None) -> int:
    """For the downlink's means: all that a file has `held`, or else from a hundred to a thousand."""
    return held or max(100, min(1000, _LONG_TERM_BYTES // _realisation_bytes(scenario)))


def long_term_memory(
    scenario: Scenario, realisations: int, flags: str = "--aps, --antennas or --ues"
) -> dict[str, int]:
    use = f"the downlink's means over {realisations:,} realisations, so lower {flags}"
    return {use: 4 * realisations * _realisation_bytes(scenario)}


def _realisation_bytes(scenario: Scenario) -> int:
    return _COMPLEX_BYTES * scenario.ues * (scenario.aps * scenario.antennas + 4 * scenario.ues)


def require_capacity(scenario: Scenario, settings: Settings, chunk: int, central: bool) -> None:
    every = _memory_needed(scenario, settings, chunk, central, alone=False)
    require_memory(every, _memory_needed(scenario, settings, chunk, central, alone=True))
    # The harness has a connection to each AP. So has a radio worker, which may also map a file of each.
    require_open_files(
        scenario.aps + max(scenario.aps * (settings.listen is not None), scenario.aps // 16 + 1), "--aps"
    )


def _memory_needed(
    scenario: Scenario, settings: Settings, chunk: int, central: bool, alone: bool
) -> dict[str, int]:
    """Bytes by their use, each with the flags that shrink it. The factors count the copies that coexist.

    With `alone` it is the address space of the harness, which is the largest process.
    """
    L, N, K, tau_c, window = scenario.aps, scenario.antennas, scenario.ues, scenario.tau_c, settings.window
    link_rows = sum(scenario.network.carried.values()) * N if central else L * K
    held = 3 if central else max(3, window // 2 + 1)  # blocks on each link; a burst stays together
    messages = max(window * -(-scenario.tau_u // chunk), scenario.tau_u * settings.probe)
    processes = {
        "the processes, so lower --aps": (20 + (L + L // 8) * (settings.listen is None)) * _PROCESS_BYTES
    }
    if alone:
        link_rows, processes = 0, {"threads and libraries, so raise the limit": _HARNESS_ADDRESSES}
    return {
        **processes,
        "the samples in flight, so lower --tau-c, --aps, --antennas, --ues or --window": _COMPLEX_BYTES
        * tau_c
        * ((3 * window + 3) * L * N + 3 * window * K + held * link_rows),
        "waiting messages, so lower --tau-c, raise --chunk or use --no-probe": 2 * messages * _MESSAGE_BYTES,
        "the correlation matrices, so lower --antennas, --ues or --aps": 12 * _COMPLEX_BYTES * L * K * N * N,
        **(long_term_memory(scenario, long_term_realisations(scenario, None)) if scenario.tau_d else {}),
        **ageing_memory(scenario, window * bool(scenario.tau_d)),
        "the K×K matrices, so lower --ues or --aps": 16 * _COMPLEX_BYTES * L * K * K,
    }


def ageing_memory(scenario: Scenario, held: int) -> dict[str, int]:
    """With the channels of `held` blocks kept."""
    entries = 2 * scenario.tau_c + (held + 4) * scenario.aps * scenario.antennas * scenario.ues
    use = "the ageing channels, so lower --speed-kmh, --tau-c or the time on the air"
    return {use: _COMPLEX_BYTES * ageing_terms(scenario) * entries}


def require_open_files(more: int, flag: str) -> None:
    """Beside those that the caller has open. The soft limit is raised as far as that takes."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        already = psutil.Process().num_fds()
    except OSError:  # counting them takes one more
        already = soft
    needed = already + more + _SPARE_FILES
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise InputError(
            f"this run needs {needed} open files, with the {already} that are open now, and may have {hard}; "
            f"raise ulimit -n or lower {flag}"
        ) from None
