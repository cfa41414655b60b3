"""A node's progress along one lane, in one routing epoch. It knows no socket and never sleeps."""

from collections import deque
from collections.abc import Sequence
from itertools import islice

from nodes.datapath.chunking import Chunking
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, Output, Queue, Reception, Role
from nodes.datapath.slot_clock import Pacer, SlotClock
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Route

_SILENCE = Reception()
"""The air of every block in a lane that needs none."""


class Pipeline:
    """Feeds a role in lockstep: one chunk from every input gives exactly one chunk of output.

    So a loss anywhere reaches the CPU as a message, and nobody needs a timer to notice it. Chunks and
    blocks that are already waiting go to the role together, which is quicker and changes no result. None is
    ever held back for that.
    """

    def __init__(
        self,
        role: Role,
        route: Route,
        chunking: Chunking,
        inputs: Sequence[Queue],
        air: dict[int, Reception] | None,
        lane: Lane = Lane.OPENING,
    ) -> None:
        self.chunking = chunking
        self.clock = SlotClock(role.symbolwise)
        self.air = air
        """What the node has heard, by block number. It is None in a lane that needs no air."""

        self.steps = 0
        """The number of chunks that it has dealt with."""

        self.awaits_air = not inputs and air is not None
        """Whether the last step lacked nothing but its samples."""

        self._role = role
        self._pass_chunking = chunking
        self._route = route
        self._inputs = inputs
        self._first_number = route.first(lane)
        self._by_turn = lane.by_turn
        self._holds = route.store_and_forward or role.holds
        self._pacer = Pacer(route.slot_s)
        self._setup: BlockSetup | None = None
        """The setup of the pass that is under way, or None if that is lost."""

        self._later_setups: deque[BlockSetup | None] = deque()
        """The setups of the next passes, which were made together with it."""

    def step(self, now: float) -> list[Output]:
        """Return the next outputs, or none while something that they need is still to come."""
        outputs = []
        while output := self._next_output(now):
            outputs.append(output)
            if not self._later_setups or self.chunking.count > 1:
                break
        if intact := [(output, output.work) for output in outputs if output.work]:
            results = self._role.process([work for _, work in intact])
            for (output, _), payloads in zip(intact, results, strict=True):
                output.payloads = payloads
        return outputs

    def _next_output(self, now: float) -> Output | None:
        """Take the next span's inputs, and return its output with the payloads still to be filled in."""
        chunks = self.chunking.count
        block, index = divmod(self.steps, chunks)
        block += self._first_number
        waiting = min(map(len, self._inputs)) if self._inputs else chunks * self._route.window
        needed = chunks if index == 0 and self._holds else 1
        lacks_air = waiting >= needed and self._heard(block) is None
        self.awaits_air = lacks_air and self.air is not None
        if waiting < needed or lacks_air:
            return None
        if index == 0:
            self._begin_pass(block, needed, waiting, now)
        span = self._pass_chunking.span(index, 1 if self._pacer.slot_s else waiting)
        inputs = self._intact_chunks(span.count)
        if not all(inputs):
            self._setup = None
        elif inputs:
            span.count = min(map(len, inputs))
        work = ChunkWork(self._setup, span, [link[: span.count] for link in inputs]) if self._setup else None
        input_stamps = self._remove_chunks(span.count)
        stamps = self.clock.stamps(input_stamps, span.size)
        self.steps += span.count
        if index + span.count == chunks:
            self._setup = None
            if self.air is not None:
                del self.air[block]
        payloads: list[Payload | None] = [None] * span.count
        due_s = self._pacer.due_s(span)
        return Output(block, index, stamps, payloads, due_s, work, input_stamps, self._pacer.began_s)

    def _begin_pass(self, block: int, needed: int, waiting: int, now: float) -> None:
        """Start the clocks and take the setup of the pass that heads the queues.

        The pass had to wait for `needed` chunks on each input, and at least `waiting` are there.
        """
        awaited = [message for queue in self._inputs for message in islice(queue, needed) if message]
        if self._by_turn:  # then `block` counts the turns, and only the messages name the block
            blocks = [message.payload.block for message in awaited if message.payload]
        else:
            blocks = [block]
        self._pass_chunking = self.chunking.of(blocks[0] if blocks else 0)
        self.clock.begin_pass(
            awaited if self._holds else (),
            first_block=self._route.first_block in blocks,
            afresh=self._by_turn,
        )
        self._pacer.begin_pass(awaited, now)
        if not self._later_setups:
            most = self._route.burst if self._role.takes_batches else 1
            starts = self._waiting_starts(block, min(waiting, self.chunking.count * most))
            self._later_setups.extend(self._role.begin(starts) if starts else [None])
        self._setup = self._later_setups.popleft()

    def _waiting_starts(self, block: int, waiting: int) -> list[BlockStart]:
        """Return the starts of the blocks within the next `waiting` chunks, up to one that is incomplete."""
        starts = []
        for number, position in enumerate(range(0, waiting, self.chunking.count), block):
            messages = [queue[position] for queue in self._inputs]
            firsts = [message.payload for message in messages if message and message.payload]
            heard = self._heard(number)
            if heard is None or len(firsts) < len(self._inputs):
                break
            starts.append(BlockStart(firsts, heard, number))
        return starts

    def _heard(self, block: int) -> Reception | None:
        """Return a block's air, or None if the lane has to wait for it or has nothing at all to work on."""
        if self.air is None:
            return _SILENCE if self._inputs else None
        return self.air.get(block)

    def _intact_chunks(self, most: int) -> list[list[Payload]]:
        """Return each input's next chunks, up to its first loss and at `most` so many."""
        inputs = []
        for queue in self._inputs:
            payloads = []
            for message in islice(queue, most):
                if message is None or message.payload is None:
                    break
                payloads.append(message.payload)
            inputs.append(payloads)
        return inputs

    def _remove_chunks(self, chunks: int) -> list[int]:
        """Remove so many chunks from every input, and return the latest stamp among each one's messages."""
        latest = [0] * chunks
        for queue in self._inputs:
            for index in range(chunks):
                if (message := queue.popleft()) and message.stamp > latest[index]:
                    latest[index] = message.stamp
        return latest
