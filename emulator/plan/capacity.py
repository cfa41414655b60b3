"""Whether this host can hold a run: its memory and its open files."""

import math
import resource
from collections.abc import Sequence

import psutil

from emulator.host.memory import require_memory
from emulator.inputs.settings import Settings
from emulator.scenario.motion import ageing_terms
from emulator.scenario.scenario import Scenario
from emulator.theory.prediction import replay_bytes
from emulator.wording.errors import InputError
from nodes.algorithms.traits import Traits

_COMPLEX_BYTES = 16
_PROCESS_BYTES = 10 << 20  # a forked node's own pages and the kernel's for it, before any block
_HARNESS_ADDRESSES = 256 << 20  # the stacks and heaps of its threads, and libraries still to be loaded
_LONG_TERM_BYTES = 128 << 20
_SPARE_FILES = 64
_MESSAGE_BYTES = 1200  # the objects round one waiting message


def require_host_capacity(scenario: Scenario, settings: Settings, chunk: int, traits: Traits) -> None:
    """Refuse a launch whose processes would not fit this host. `traits` are those of its receiver."""
    antennas, ues, window = scenario.antennas, scenario.ues, settings.window
    link_rows = sum(
        traits.payload.waiting_blocks(window) * traits.payload.rows(aps_beyond, antennas, ues)
        for aps_beyond in scenario.network.aps_carried.values()
    )
    local_processes = scenario.aps + scenario.aps // 8 if settings.listen is None else 0
    all_processes = {
        "the processes, so lower --aps": (20 + local_processes) * _PROCESS_BYTES,
        **_array_memory(scenario, settings, chunk, traits, link_rows),
    }
    # The harness is the largest process, and so the first to meet a limit on the address space.
    harness_alone = {
        "threads and libraries, so raise the limit": _HARNESS_ADDRESSES,
        **_array_memory(scenario, settings, chunk, traits, link_rows=0),
    }
    require_memory(all_processes, harness_alone)
    # The harness has a connection to each AP. So has a radio worker, which may also map a file of each.
    further_files = scenario.aps // 16 + 1 if settings.listen is None else scenario.aps
    require_open_files(scenario.aps + further_files, "--aps")


def _array_memory(
    scenario: Scenario, settings: Settings, chunk: int, traits: Traits, link_rows: int
) -> dict[str, int]:
    """Return the bytes of a launch's arrays and messages, by their use and the flags that shrink it.

    The links' buffers hold `link_rows` rows of a block's length. The factors count the copies that coexist.
    """
    L, N, K, window = scenario.aps, scenario.antennas, scenario.ues, settings.window
    tiles = scenario.blocks_a_slot
    rows_in_flight = tiles * ((3 * window + 3) * L * N + 3 * window * K + link_rows)
    length = "prbs" if scenario.nr else "--tau-c"
    messages = tiles * window * math.ceil(scenario.tau_u / chunk)
    if settings.probe:
        messages = max(messages, scenario.tau_u)
    needs = {
        f"the samples in flight, so lower {length}, --aps, --antennas, --ues or --window": (
            _COMPLEX_BYTES * scenario.tau_c * rows_in_flight
        ),
        f"waiting messages, so lower {length}, raise --chunk or use --no-probe": 2
        * messages
        * _MESSAGE_BYTES,
        "the correlation matrices, so lower --antennas, --ues or --aps": 12 * _COMPLEX_BYTES * L * K * N * N,
    }
    if scenario.nr:
        estimates = 3 * (window + 2) * tiles * L * N * (N + K)
        needs["the tiles' estimates, so raise tile or lower --antennas"] = _COMPLEX_BYTES * estimates
    if traits.has_long_term:
        needs |= long_term_memory(scenario, long_term_realisations(scenario, None), owner="receiver")
    if scenario.tau_d:
        needs |= long_term_memory(scenario, long_term_realisations(scenario, None))
    needs |= ageing_memory(scenario, window if scenario.tau_d else 0)
    holders = 1 if keeps_a_window(scenario, traits) else L
    needs["the K×K matrices, so lower --ues or --aps"] = 16 * _COMPLEX_BYTES * holders * K * K
    return needs


def keeps_a_window(scenario: Scenario, traits: Traits) -> bool:
    """Return whether a receiver's APs hold matrices over a few UEs only, and the harness none for each AP."""
    return scenario.clusters is not None and traits.works_on == "window"


def drop_memory(scenario: Scenario, algorithms: Sequence[Traits], shortcuts: bool) -> dict[str, int]:
    """Return the bytes that a sweep's worker takes for a drop with these algorithms, under their use.

    The closed form of LMMSE takes one batch of K×K matrices, where a receiver's own code takes more.
    """
    L, N, K = scenario.aps, scenario.antennas, scenario.ues
    replays = [
        replay_bytes(traits, scenario) for traits in algorithms if not (shortcuts and traits.equals_lmmse)
    ]
    matrices = max(replays, default=_COMPLEX_BYTES * 80 * K * K)
    channels = _COMPLEX_BYTES * L * K * (12 * N * N + 80 * N)
    return {"one drop's matrices, so lower --aps, --antennas or --ues": channels + matrices}


def long_term_realisations(scenario: Scenario, held: int | None) -> int:
    """Return how many realisations the long-term means take: all that a file has `held`, or 100 to 1,000."""
    return held or max(100, min(1000, _LONG_TERM_BYTES // _realisation_bytes(scenario)))


def long_term_memory(
    scenario: Scenario, realisations: int, flags: str = "--aps, --antennas or --ues", owner: str = "downlink"
) -> dict[str, int]:
    """Return the bytes that the long-term means take, under a key that names the `flags` to lower."""
    use = f"the {owner}'s means over {realisations:,} realisations, so lower {flags}"
    return {use: 4 * realisations * _realisation_bytes(scenario)}


def _realisation_bytes(scenario: Scenario) -> int:
    """Return the bytes of one realisation's estimates, with a few K×K matrices to work on."""
    return _COMPLEX_BYTES * scenario.ues * (scenario.aps * scenario.antennas + 4 * scenario.ues)


def ageing_memory(scenario: Scenario, held: int) -> dict[str, int]:
    """Return the bytes that moving channels take if those of `held` blocks are kept, under their use."""
    entries = 2 * scenario.tau_c + (held + 4) * scenario.aps * scenario.antennas * scenario.ues
    use = "the ageing channels, so lower --speed-kmh, --tau-c or the time on the air"
    return {use: _COMPLEX_BYTES * ageing_terms(scenario) * entries}


def require_open_files(more: int, flag: str) -> None:
    """Raise the soft limit so that `more` files can be opened, or raise InputError and name the `flag`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        open_now = psutil.Process().num_fds()
    except OSError:  # counting them takes one more
        open_now = soft
    needed = open_now + more + _SPARE_FILES
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise InputError(
            f"this run needs {needed} open files, with the {open_now} that are open now, and may have "
            f"{hard}; raise ulimit -n or lower {flag}"
        ) from None
