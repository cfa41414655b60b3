"""Finds the variable that has the UEs' pilots, and whether it counts them from 0 or from 1."""

import re

import numpy as np

from emulator.channels import values
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.tree import Variable
from emulator.channels.roles import Roles
from nodes.arrays import Array


def guess_pilots(roles: Roles, channel_set: ChannelSet, tau_p: int | None) -> None:
    """Give the role "pilots" to a workspace's variable, with a warning, if exactly one looks like pilots."""
    if "pilots" in roles.variables or "pilots" in roles.named:
        return
    ues = channel_set.ues
    valid_numbers = np.arange((tau_p or ues) + 1)
    candidates = [
        node
        for key, node in roles.neighbours.items()
        if isinstance(node, Variable)
        and node.size == ues > 1
        and re.search("(?i)pilot(?!.*(pow|len))", key)
        and np.isin(values.real_values(node), valid_numbers).all()
    ]
    if len(candidates) == 1:
        roles.variables["pilots"] = candidates[0]
        name = candidates[0].name
        channel_set.remarks.warn(
            f"{name} is taken for the UEs' pilots; --vars pilots={name} confirms it, "
            "and --vars pilots= assigns them anew",
            vars=f"pilots={name}",
        )


def pilots_from_zero(
    variable: Variable,
    roles: Roles,
    channel_set: ChannelSet,
    tau_p: int | None,
    *,
    workspace: bool,
    matlab: bool,
) -> Array:
    """Return the pilots in a variable as [drops, K], numbered from 0, and note how the file counts.

    It counts from 1 if no UE has pilot 0, and either MATLAB's habits or a pilot equal to τp suggest so.
    """
    R = roles.variables.get("R")
    setups = R.shape[4] if R and len(R.shape) == 5 else 1
    numbers = values.pilot_numbers(variable, channel_set.drops, channel_set.ues, setups)
    name = roles.label("pilots")
    follows_matlab = workspace or (matlab and name != "pilots") or name.startswith("pilotIndex")
    lacks_zero = numbers.min() > 0
    first_number = 1 if lacks_zero and (follows_matlab or numbers.max() == tau_p) else 0
    if lacks_zero and first_number == 0 and tau_p is None:
        channel_set.remarks.warn(
            f"{variable.name} counts from 0 here, yet no UE has pilot 0; if it counts from 1, subtract 1"
        )
    channel_set.remarks.note(f"the pilots are those in {variable.name}, counted from {first_number}")
    return numbers - first_number
