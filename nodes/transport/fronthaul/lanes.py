"""The streams that share a node's links. Each keeps its own order, so none waits for another's losses."""

from enum import IntEnum

CPU = -1
"""The CPU's number, where the APs have theirs from 0."""


class Lane(IntEnum):
    """The uplink opens with an inward pass for each block. For each further round the CPU takes a turn: an
    outward pass, which one inward pass answers. The turns of several blocks mix, so those two lanes are
    ordered by the CPU's count of turns, and the others by the block.
    """

    OPENING = 0
    TURN = 1
    ANSWER = 2

    @property
    def outward(self) -> bool:
        return self is Lane.TURN

    @property
    def by_turn(self) -> bool:
        return self in (Lane.TURN, Lane.ANSWER)
