"""Power control for a launch, in which each drop gets its own powers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from emulator.channels.world import PoweredDrops
from emulator.plan.algorithms import Algorithm
from emulator.scenario.drops import Drop, Drops
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.theory.power_control import ControlledPowers, control_powers
from emulator.wording.errors import InputError, RunError
from nodes.algorithms.base import ReceiverError, UndefinedError

_UNEVEN_SPREAD = 0.05


def with_power_control(scenario: Scenario, drops: Sequence[Drop], algorithm: Algorithm) -> PoweredDrops:
    """Return the scenario and its drops with the UEs' controlled powers, and what to say of them."""
    if not scenario.radio.controls_power:
        return PoweredDrops(scenario, drops)
    in_turn = Drops(drops)
    outcomes = [
        _controlled_drop(SweptDrop.launched(scenario, in_turn, number), algorithm)
        for number in range(len(drops))
    ]
    _require_same_silence(outcomes)
    drops = [drop.without(outcomes[0].scenario.silent) for drop in drops]
    if len(drops) > 1:
        drops = [replace(drop, p=outcome.scenario.p) for drop, outcome in zip(drops, outcomes, strict=True)]
    warnings = []
    spread = max(outcome.spread for outcome in outcomes)
    if spread > _UNEVEN_SPREAD:
        warnings.append(
            f"max-min power control could not even out {algorithm.name}: a UE's predicted SE is still "
            f"{spread:.0%} from the mean"
        )
    return PoweredDrops(outcomes[0].scenario, drops, notes=[_note(outcomes)], warnings=warnings)


def _require_same_silence(outcomes: Sequence[ControlledPowers]) -> None:
    """Refuse a user's powers under which a UE is silent in only some of a launch's drops."""
    first = outcomes[0].scenario
    for outcome in outcomes:
        differing = np.flatnonzero(outcome.scenario.silent != first.silent)
        if first.power_rule and differing.size:
            raise first.power_rule.error(
                f"gives ue{differing[0] + 1} the power 0 in some drops and not in others, which a launch "
                "cannot count; use a sweep, which scores each drop on its own"
            )


def _controlled_drop(swept: SweptDrop, algorithm: Algorithm) -> ControlledPowers:
    """Apply power control to one drop, or raise InputError if the algorithm's SE cannot be predicted."""
    try:
        return control_powers(swept, algorithm.name, partial(algorithm.instance, aps=swept.scenario.aps))
    except (ReceiverError, RunError, UndefinedError) as error:
        raise InputError(
            f"--power-control max-min cannot predict the SE of {algorithm.name}: {error}"
        ) from None


def _note(outcomes: Sequence[ControlledPowers]) -> str:
    """Return the sentence on the method, and on the range of the powers that it gave in these drops."""
    scenario = outcomes[0].scenario
    exponent = scenario.radio.power_exponent
    if scenario.power_rule:
        method = f"power control by {scenario.power_rule.name}"
    elif exponent is not None:
        method = f"fractional power control, with the exponent {exponent:g},"
    else:
        method = f"max-min power control for {outcomes[0].evened_out}"
    powers_mw = [power for outcome in outcomes for power in outcome.scenario.powers_mw if power]
    in_each = f", anew in each of the {len(outcomes):,} drops" if len(outcomes) > 1 else ""
    silent = int(scenario.silent.sum())
    nothing = f"; {silent} of them get 0, and count with an SE of 0" if silent and scenario.power_rule else ""
    return (
        f"{method} gives the UEs {min(powers_mw):.3g} to {max(powers_mw):.3g} mW{in_each}, and their pilots "
        f"use the same powers{nothing}"
    )
