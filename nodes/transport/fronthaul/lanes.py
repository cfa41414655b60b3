"""The streams that share a node's links. Each keeps its own order, so none waits for another's losses."""

from enum import IntEnum

CPU = -1
"""The CPU's number, where the APs have theirs from 0."""


class Lane(IntEnum):
    """A stream of passes along the stripe, which has its own order.

    The uplink opens with an inward pass for each block. For each further round the CPU takes a turn: an
    outward pass, which one inward pass answers. The downlink may gather inward, and then precodes outward.
    """

    OPENING = 0
    TURN = 1
    ANSWER = 2
    GATHERING = 3
    PRECODING = 4

    @property
    def outward(self) -> bool:
        """Whether the lane's messages travel away from the CPU."""
        return self in (Lane.TURN, Lane.PRECODING)

    @property
    def by_turn(self) -> bool:
        """Whether the lane is ordered by the CPU's count of turns, and not by the block.

        That is needed where the turns of several blocks mix.
        """
        return self in (Lane.TURN, Lane.ANSWER)


UPLINK = (Lane.OPENING, Lane.TURN, Lane.ANSWER)
DOWNLINK = (Lane.GATHERING, Lane.PRECODING)
