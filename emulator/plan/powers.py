"""Power control for a launch, whose nodes are told the powers once."""

from functools import partial

from emulator.plan.algorithms import Algorithm
from emulator.scenario.drops import Drops
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.theory.power_control import controlled
from emulator.wording.errors import InputError, RunError
from nodes.algorithms.base import ReceiverError, UndefinedError

_UNEVEN_SPREAD = 0.05


def with_power_control(
    scenario: Scenario, drops: Drops, algorithm: Algorithm
) -> tuple[Scenario, list[str], list[str]]:
    """Return the scenario with the UEs' controlled powers, the notes on what was done, and any warnings."""
    radio = scenario.radio
    if not radio.controls_power:
        return scenario, [], []
    if len(drops) > 1:
        raise InputError(
            f"--power-control would give each of the file's {len(drops):,} drops other powers, and a launch "
            "has one set; choose one drop by its number in --axes, or use sweep"
        )
    try:
        outcome = controlled(
            SweptDrop.launched(scenario, drops, 0),
            algorithm.name,
            partial(algorithm.instance, aps=scenario.aps),
        )
    except (ReceiverError, RunError, UndefinedError) as error:
        raise InputError(
            f"--power-control max-min cannot predict the SE of {algorithm.name}: {error}"
        ) from None
    if radio.power_exponent is not None:
        method = f"fractional power control, with the exponent {radio.power_exponent:g},"
    else:
        method = f"max-min power control for {outcome.evened_out}"
    powers_mw = outcome.scenario.powers_mw
    note = (
        f"{method} gives the UEs {min(powers_mw):.3g} to {max(powers_mw):.3g} mW, and their pilots use the "
        "same powers"
    )
    warnings = []
    if outcome.spread > _UNEVEN_SPREAD:
        warnings.append(
            f"max-min power control could not even out {algorithm.name}: a UE's predicted SE is still "
            f"{outcome.spread:.0%} from the mean"
        )
    return outcome.scenario, [note], warnings
