"""A UE that is put in another place while the stripe runs."""

import reprlib
from collections.abc import Sequence

import numpy as np

from emulator.inputs import spelling
from emulator.inputs.limits import FURTHEST_M, MOST_MOVES
from emulator.plan.plan import Plan
from emulator.scenario.drops import Drop, Move
from emulator.wording.errors import InputError


def planned_move(
    plan: Plan, ue: str, position: Sequence[float], block: int | None, sent: int
) -> tuple[Move, Drop]:
    """From `block` on, or from the first that has not been `sent`."""
    drops, names = plan.drops, [f"ue{k + 1}" for k in range(plan.scenario.ues)]
    if plan.settings.channels is not None:
        raise InputError("a file's channels do not follow from the positions, so its UEs cannot be moved")
    if (name := str(ue).strip().lower()) not in names:
        raise InputError(f"there is no UE {str(ue)[:40]!r}; this run has ue1 to {names[-1]}")
    try:
        place = np.array(position, float)
    except (TypeError, ValueError):
        place = np.empty(0)
    if place.shape not in ((2,), (3,)) or not (np.abs(place) <= FURTHEST_M).all():
        raise InputError(
            f"a place is x and y, or x, y and the height, in metres within {FURTHEST_M:.0e} of the origin"
        )
    if not isinstance(block := sent if block is None else block, int | np.integer) or isinstance(block, bool):
        raise InputError(f"a move's block must be a whole number, not {reprlib.repr(block)}")
    if block < sent:
        raise InputError(f"a move at block {block} comes too late: {sent} blocks have been sent")
    if 0 < plan.blocks <= block:
        raise InputError(f"a move at block {block} would never happen in a run of {plan.blocks} blocks")
    if drops.moves and block < (later := drops.moves[-1].first_block):
        raise InputError(
            f"moves must come in the order of their blocks, and one is waiting for block {later}"
        )
    if len(drops.moves) >= MOST_MOVES:
        raise InputError(f"this run has reached the limit of {MOST_MOVES:,} moves")
    places, k = drops.each[-1].ues.copy(), names.index(name)
    places[k, : len(place)] = place
    return Move(name, tuple(places[k].tolist()), int(block)), plan.scenario.drop(0, places)


def parse_move(text: str) -> tuple[str, list[float]]:
    """From the dashboard: the UE, x and y, with commas between them."""
    ue, *words = text.split(",")
    try:
        return ue, [float(spelling.number_text(word)) for word in words]
    except ValueError:
        raise InputError("a place is two numbers, x and y in metres") from None
