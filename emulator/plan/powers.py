"""Power control for a launch, whose nodes are told the powers once."""

from functools import partial

from emulator.plan.algorithms import Algorithm
from emulator.scenario.drops import Drops
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.theory.power_control import controlled
from emulator.wording.errors import InputError, RunError
from nodes.algorithms.base import ReceiverError, UndefinedError

_UNEVEN = 0.05


def with_power_control(
    scenario: Scenario, drops: Drops, algorithm: Algorithm
) -> tuple[Scenario, list[str], list[str]]:
    """The scenario with the UEs' powers, what was understood, and warnings."""
    radio = scenario.radio
    if not radio.controls_power:
        return scenario, [], []
    if len(drops) > 1:
        raise InputError(
            f"--power-control would give each of the file's {len(drops):,} drops other powers, and a launch "
            "has one set; choose one drop by its number in --axes, or use sweep"
        )
    try:
        found = controlled(
            SweptDrop.launched(scenario, drops, 0),
            algorithm.name,
            partial(algorithm.instance, aps=scenario.aps),
        )
    except (ReceiverError, RunError, UndefinedError) as error:
        raise InputError(
            f"--power-control max-min cannot predict the SE of {algorithm.name}: {error}"
        ) from None
    if radio.power_exponent is not None:
        how = f"fractional power control, with the exponent {radio.power_exponent:g},"
    else:
        receiver = f"LMMSE, which stands in for {algorithm.name}," if algorithm.is_program else algorithm.name
        how = f"max-min power control for {receiver}"
    powers = found.scenario.powers_mw
    note = (
        f"{how} gives the UEs {min(powers):.3g} to {max(powers):.3g} mW, and their pilots use the same powers"
    )
    uneven = (
        f"max-min power control could not even out {algorithm.name}: a UE's predicted SE is still "
        f"{found.spread:.0%} from the mean"
    )
    return found.scenario, [note], [uneven] * (found.spread > _UNEVEN)
