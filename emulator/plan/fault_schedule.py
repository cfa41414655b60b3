"""The faults of a run: those that the flags or the topology schedule, and the random ones."""

from collections.abc import Sequence

from emulator.inputs.settings import Settings
from emulator.plan.algorithms import Algorithm
from emulator.plan.chaos import draw_schedule
from emulator.plan.faults import Fault, parse_fault, require_reached
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError

_CHAOS_BLOCKS = 1000  # how far a random schedule reaches into a run without an end

ON_PROCESSES = "acts on real processes and their sockets"


def run_faults(
    settings: Settings, scenario: Scenario, blocks: int, algorithms: Sequence[Algorithm]
) -> list[Fault]:
    """Return the scheduled faults, and the random ones of `--chaos`."""
    two_way = any(algorithm.traits.two_way for algorithm in algorithms)
    faults = scheduled_faults(settings, scenario, blocks, two_way)
    for fault in faults:
        if settings.in_process and (fault.start or not fault.needs_rerouting):
            cure = (
                f"leave --in-process out for '{fault}', since it takes only kill, freeze and cut from block 0"
            )
            if settings.faults is None:
                raise scenario.topology.error("run.faults", f"a fault {ON_PROCESSES}; {cure}")
            raise InputError(f"--fault {ON_PROCESSES}; {cure}")
    if settings.chaos is not None:
        rows = algorithms[0].traits.payload.rows(scenario.aps, scenario.antennas, scenario.ues)
        block_bits = 128 * scenario.tau_c * rows * scenario.blocks_a_slot
        faults += draw_schedule(
            settings.chaos, scenario.network, blocks or _CHAOS_BLOCKS, block_bits, two_way
        )
    return faults


def scheduled_faults(settings: Settings, scenario: Scenario, blocks: int, two_way: bool) -> list[Fault]:
    """Return the faults of `--fault`, or without any, those of the topology file."""
    topology = scenario.topology
    try:
        faults = [
            parse_fault(text, scenario.network, two_way) for text in topology.choose(settings, "faults")
        ]
        for fault in faults:
            require_reached(fault, blocks)
    except InputError as error:
        if settings.faults is None:
            raise topology.error("run.faults", str(error)) from None
        raise
    return faults
