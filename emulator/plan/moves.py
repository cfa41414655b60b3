"""A UE that is put in another place while the stripe runs."""

import reprlib
from collections.abc import Sequence

import numpy as np

from emulator.inputs import spelling
from emulator.inputs.limits import FURTHEST_M, MOST_MOVES
from emulator.plan.plan import Plan
from emulator.scenario.drops import Drop, Move
from emulator.wording.errors import InputError
from nodes.arrays import Array


def planned_move(
    plan: Plan, ue: str, position: Sequence[float], block: int | None, sent: int
) -> tuple[Move, Drop]:
    """Return the checked move of a UE, and the drop that holds after it.

    It begins at `block` or, without one, at the first block that has not been `sent`. Under NR, `block`
    counts slots.
    """
    if plan.settings.channels is not None or plan.settings.iq is not None:
        raise InputError("a file's channels do not follow from the positions, so its UEs cannot be moved")
    names = [f"ue{k + 1}" for k in range(plan.scenario.ues)]
    name = str(ue).strip().lower()
    if name not in names:
        raise InputError(f"there is no UE {str(ue)[:40]!r}; this run has ue1 to {names[-1]}")
    coordinates = _checked_coordinates(position)
    sent //= plan.blocks_a_slot
    first_block = _checked_block(plan, sent if block is None else block, sent) * plan.blocks_a_slot
    positions = plan.drops.drops[-1].ues.copy()
    k = names.index(name)
    positions[k, : len(coordinates)] = coordinates
    return Move(name, tuple(positions[k].tolist()), first_block), plan.scenario.drop(0, positions)


def _checked_coordinates(position: Sequence[float]) -> Array:
    """Return a position as an array of x and y, or of x, y and the height, in metres."""
    try:
        coordinates = np.array(position, float)
    except (TypeError, ValueError):
        coordinates = np.empty(0)
    if coordinates.shape not in ((2,), (3,)) or not (np.abs(coordinates) <= FURTHEST_M).all():
        raise InputError(
            f"a place is x and y, or x, y and the height, in metres within {FURTHEST_M:.0e} of the origin"
        )
    return coordinates


def _checked_block(plan: Plan, block: int, sent: int) -> int:
    """Return the number of a block at which one more move can begin, after so many have been `sent`."""
    moves, blocks = plan.drops.moves, plan.blocks // plan.blocks_a_slot
    waiting_block = moves[-1].first_block // plan.blocks_a_slot if moves else 0
    if not isinstance(block, int | np.integer) or isinstance(block, bool):
        raise InputError(f"a move's block must be a whole number, not {reprlib.repr(block)}")
    if block < sent:
        raise InputError(f"a move at block {block} comes too late: {sent} blocks have been sent")
    if 0 < blocks <= block:
        raise InputError(f"a move at block {block} would never happen in a run of {blocks} blocks")
    if block < waiting_block:
        raise InputError(
            f"moves must come in the order of their blocks, and one is waiting for block {waiting_block}"
        )
    if len(moves) >= MOST_MOVES:
        raise InputError(f"this run has reached the limit of {MOST_MOVES:,} moves")
    return int(block)


def parse_move(text: str) -> tuple[str, list[float]]:
    """Return the UE and its coordinates from a text of the dashboard, such as "ue3,10,2.5"."""
    ue, *words = text.split(",")
    try:
        return ue, [float(spelling.number_text(word)) for word in words]
    except ValueError:
        raise InputError("a place is two numbers, x and y in metres") from None
