"""Sets up the blocks that are already waiting together, which is quicker and changes no result."""

from collections import deque
from collections.abc import Callable, Sequence

from nodes.datapath.role import BlockSetup, BlockStart, Reception, Role
from nodes.transport.fronthaul.wire import Message


class BlockBatcher:
    """`inputs` are the node's queues, in which a block has `chunks` places. `heard` gives a block's air."""

    def __init__(
        self,
        role: Role,
        inputs: Sequence[deque[Message | None]],
        heard: Callable[[int], Reception | None],
        chunks: int,
        most_blocks: int,
    ) -> None:
        self._role, self._inputs, self._heard = role, inputs, heard
        self._chunks, self._most_blocks = chunks, most_blocks
        self.ahead: deque[BlockSetup | None] = deque()

    def setup(self, block: int, waiting: int) -> BlockSetup | None:
        """Of the block that heads the queues, each of which has `waiting` chunks. None if it is lost."""
        if not self.ahead:
            starts = self._starts(block, min(waiting, self._chunks * self._most_blocks))
            self.ahead.extend(self._role.begin(starts) if starts else [None])
        return self.ahead.popleft()

    def _starts(self, block: int, waiting: int) -> list[BlockStart]:
        """Of this block and the next ones, up to the first that is lost or has not come."""
        starts = []
        for number, at in enumerate(range(0, waiting, self._chunks), block):
            firsts = [first for queue in self._inputs if (came := queue[at]) and (first := came.payload)]
            if (heard := self._heard(number)) is None or len(firsts) < len(self._inputs):
                break
            starts.append(BlockStart(firsts, heard, number))
        return starts
