"""A node's progress through one routing epoch. It knows no socket and never sleeps."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from nodes.datapath.chunking import Chunking, Span
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, Reception, Role
from nodes.transport.fronthaul.outbound import Chunks
from nodes.transport.fronthaul.wire import Message, Payload
from nodes.transport.messages import Route

_MOST_STAMPS = 256
_SILENCE = Reception()


@dataclass(slots=True)
class Output(Chunks):
    """`task` is None if the block is lost. `input_stamp` is the latest among the last chunk's inputs."""

    task: ChunkWork | None
    input_stamp: int


class Pipeline:
    """Works in lockstep: one chunk from every input gives exactly one chunk of output.

    So a loss anywhere reaches the CPU as a message, and nobody needs a timer to notice it. Chunks and
    blocks that are already waiting go to the role together; none is ever held back for that.
    `air` holds what the node has heard, by block number, and is None for a CPU that hears nothing.
    """

    def __init__(
        self,
        role: Role,
        route: Route,
        chunking: Chunking,
        inputs: Sequence[deque[Message | None]],
        air: dict[int, Reception] | None,
    ) -> None:
        self.steps = 0
        self.stamps: list[int] = []
        self.awaits_air = not inputs
        """Whether the last step lacked nothing but its samples."""
        self._role = role
        self._route = route
        self._chunking = chunking
        self._inputs = inputs
        self._air = air
        self._slot = 0
        self._block_began_s = 0.0
        self._job: BlockSetup | None = None
        self._later_jobs: deque[BlockSetup | None] = deque()

    def step(self, now: float) -> list[Output]:
        """The next outputs, or none while something that they need is still to come."""
        outputs = []
        while output := self._next(now):
            outputs.append(output)
            if not self._later_jobs or self._chunking.count > 1:
                break
        if due := [(output, output.task) for output in outputs if output.task]:
            for (output, _), payloads in zip(due, self._role.process([task for _, task in due]), strict=True):
                output.payloads = payloads
        return outputs

    def _next(self, now: float) -> Output | None:
        """Take the next span's inputs, and return its output with the payloads still to be filled in."""
        chunks = self._chunking.count
        block, index = divmod(self.steps, chunks)
        block += self._route.first_block
        waiting = min(map(len, self._inputs)) if self._inputs else chunks * self._route.window
        needed = chunks if index == 0 and self._route.store_and_forward else 1
        self.awaits_air = waiting >= needed and self._heard(block) is None
        if waiting < needed or self.awaits_air:
            return None
        if index == 0:
            self._begin(block, needed, min(waiting, chunks * self._route.burst), now)
        span = self._chunking.span(index, 1 if self._route.slot_s else waiting)
        inputs = self._intact(span.count)
        if not all(inputs):
            self._job = None
        elif inputs:
            span.count = min(map(len, inputs))
        task = ChunkWork(self._job, span, [link[: span.count] for link in inputs]) if self._job else None
        stamps, input_stamp = self._advance_clock(span)
        self.steps += span.count
        if index + span.count == chunks:
            self._job = None
            if self._air is not None:
                del self._air[block]
        due_s = self._block_began_s + span.stop * self._route.slot_s
        return Output(block, index, stamps, [None] * span.count, due_s, task, input_stamp)

    def _heard(self, block: int) -> Reception | None:
        if self._air is None:
            return _SILENCE if self._inputs else None
        return self._air.get(block)

    def _begin(self, block: int, needed: int, waiting: int, now: float) -> None:
        awaited = [message for queue in self._inputs for message in islice(queue, needed) if message]
        self._slot = max([self._slot] + [message.stamp for message in awaited])
        # Deadlines count from when the block's first input was due, so late wake-ups do not add up.
        self._block_began_s = min(now, max([message.sent_s for message in awaited] or [now]))
        if not self._later_jobs:
            openings = self._openings(block, waiting)
            self._later_jobs.extend(self._role.begin(openings) if openings else [None])
        self._job = self._later_jobs.popleft()

    def _openings(self, block: int, waiting: int) -> list[BlockStart]:
        """Of this block and the next ones, up to the first that is lost or has not come."""
        openings = []
        for number, at in enumerate(range(0, waiting, self._chunking.count), block):
            firsts = [first for queue in self._inputs if (came := queue[at]) and (first := came.payload)]
            if (heard := self._heard(number)) is None or len(firsts) < len(self._inputs):
                break
            openings.append(BlockStart(firsts, heard))
        return openings

    def _intact(self, most: int) -> list[list[Payload]]:
        """Each input's next chunks, up to its first loss."""
        inputs = []
        for queue in self._inputs:
            payloads = []
            for message in islice(queue, most):
                if message is None or message.payload is None:
                    break
                payloads.append(message.payload)
            inputs.append(payloads)
        return inputs

    def _advance_clock(self, span: Span) -> tuple[list[int], int]:
        """Take the messages. A symbol takes a slot, after the later of its input and the last output."""
        stamps, slot, latest = [], self._slot, 0
        noting = self.steps < self._chunking.count
        for _ in range(span.count):
            latest = 0
            for queue in self._inputs:
                if (message := queue.popleft()) and message.stamp > latest:
                    latest = message.stamp
            before = slot if slot > latest else latest
            stamps.append(slot := before + span.size)
            if noting:
                self._note_slots(before + 1, slot)
        self._slot = slot
        return stamps, latest

    def _note_slots(self, first: int, last: int) -> None:
        if self.stamps and (self.stamps[-1] == first - 1 or len(self.stamps) >= _MOST_STAMPS):
            self.stamps[-1] = last
        else:
            self.stamps += [first, last]
