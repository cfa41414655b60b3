"""The streams that share a node's links. Each keeps its own order, so none waits for another's losses."""

from enum import IntEnum

CPU = -1
"""The CPU's number, where the APs have theirs from 0."""


class Lane(IntEnum):
    """The uplink opens with an inward pass for each block. For each further round the CPU takes a turn: an
    outward pass, which one inward pass answers. The turns of several blocks mix, so those two lanes are
    ordered by the CPU's count of turns, and the others by the block. The downlink may gather inward, and
    then precodes outward.
    """

    OPENING = 0
    TURN = 1
    ANSWER = 2
    GATHERING = 3
    PRECODING = 4

    @property
    def outward(self) -> bool:
        return self in (Lane.TURN, Lane.PRECODING)

    @property
    def by_turn(self) -> bool:
        return self in (Lane.TURN, Lane.ANSWER)


UPLINK = (Lane.OPENING, Lane.TURN, Lane.ANSWER)
DOWNLINK = (Lane.GATHERING, Lane.PRECODING)
