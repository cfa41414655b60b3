"""The source of a plan's blocks."""

from functools import partial

from emulator.nr.radio import NrRadio
from emulator.nr.source import DrawnSlots, recorded_slot
from emulator.plan.briefing import briefing
from emulator.plan.plan import Plan
from emulator.scenario.radio import Radio

AnyRadio = Radio | NrRadio


def radio_for(plan: Plan) -> AnyRadio:
    """Return what makes the blocks of a run: flat ones, or the tiles of an NR uplink."""
    if plan.scenario.nr:
        return nr_radio(plan)
    return Radio(plan.scenario, plan.drops, plan.settings.modulation, plan.payload)


def nr_radio(plan: Plan, streams: tuple[int, ...] = (0,)) -> NrRadio:
    """Return the source of a plan's tiles. A slot's random numbers are named by `streams` and its number."""
    scenario, drops = plan.scenario, plan.drops
    air = (
        partial(recorded_slot, plan.recording)
        if plan.recording
        else DrawnSlots(scenario, drops, streams).slot
    )
    return NrRadio(scenario, drops, air, [briefing(plan, ap) for ap in range(scenario.aps)], streams)
