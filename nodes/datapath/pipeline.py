"""A node's progress along one lane, in one routing epoch. It knows no socket and never sleeps."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from nodes.datapath.batching import BlockBatcher
from nodes.datapath.chunking import Chunking
from nodes.datapath.role import BlockSetup, ChunkWork, Reception, Role
from nodes.datapath.slot_clock import Pacer, SlotClock
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.outbound import Chunks
from nodes.transport.fronthaul.wire import Message, Payload
from nodes.transport.messages import Route

_SILENCE = Reception()


@dataclass(slots=True)
class Output(Chunks):
    """`work` is None if the pass is lost. `input_stamps` has the latest among each chunk's inputs.

    `began_s` is when the pass's first input was due.
    """

    work: ChunkWork | None
    input_stamps: Sequence[int]
    began_s: float


class Pipeline:
    """Works in lockstep: one chunk from every input gives exactly one chunk of output.

    So a loss anywhere reaches the CPU as a message, and nobody needs a timer to notice it. Chunks and
    blocks that are already waiting go to the role together; none is ever held back for that.
    `air` holds what the node has heard, by block number, and is None in a lane that needs none.
    """

    def __init__(
        self,
        role: Role,
        route: Route,
        chunking: Chunking,
        inputs: Sequence[deque[Message | None]],
        air: dict[int, Reception] | None,
        lane: Lane = Lane.OPENING,
    ) -> None:
        self.steps = 0
        self.clock = SlotClock(role.symbolwise)
        self.awaits_air = not inputs and air is not None
        """Whether the last step lacked nothing but its samples."""
        self._role = role
        self._route = route
        self.chunking = chunking
        self._first, self._by_turn = route.first(lane), lane.by_turn
        self._holds = route.store_and_forward or role.holds
        self._inputs = inputs
        self.air = air
        self._pacer = Pacer(route.slot_s)
        self._batcher = BlockBatcher(role, inputs, self._heard, chunking.count, route.burst)
        self._setup: BlockSetup | None = None

    def step(self, now: float) -> list[Output]:
        """The next outputs, or none while something that they need is still to come."""
        outputs = []
        while output := self._next(now):
            outputs.append(output)
            if not self._batcher.ahead or self.chunking.count > 1:
                break
        if due := [(output, output.work) for output in outputs if output.work]:
            for (output, _), payloads in zip(due, self._role.process([work for _, work in due]), strict=True):
                output.payloads = payloads
        return outputs

    def _next(self, now: float) -> Output | None:
        """Take the next span's inputs, and return its output with the payloads still to be filled in."""
        chunks = self.chunking.count
        block, index = divmod(self.steps, chunks)
        block += self._first
        waiting = min(map(len, self._inputs)) if self._inputs else chunks * self._route.window
        needed = chunks if index == 0 and self._holds else 1
        unheard = waiting >= needed and self._heard(block) is None
        self.awaits_air = unheard and self.air is not None
        if waiting < needed or unheard:
            return None
        if index == 0:
            awaited = [message for queue in self._inputs for message in islice(queue, needed) if message]
            blocks = [m.payload.block for m in awaited if m.payload] if self._by_turn else [block]
            self.clock.begin_pass(
                awaited if self._holds else (),
                first_block=self._route.first_block in blocks,
                afresh=self._by_turn,
            )
            self._pacer.begin_pass(awaited, now)
            self._setup = self._batcher.setup(block, waiting)
        span = self.chunking.span(index, 1 if self._pacer.slot_s else waiting)
        inputs = self._intact(span.count)
        if not all(inputs):
            self._setup = None
        elif inputs:
            span.count = min(map(len, inputs))
        work = ChunkWork(self._setup, span, [link[: span.count] for link in inputs]) if self._setup else None
        latest = self._take(span.count)
        stamps = self.clock.stamps(latest, span.size)
        self.steps += span.count
        if index + span.count == chunks:
            self._setup = None
            if self.air is not None:
                del self.air[block]
        due_s, began_s = self._pacer.due_s(span), self._pacer.began_s
        return Output(block, index, stamps, [None] * span.count, due_s, work, latest, began_s)

    def _heard(self, block: int) -> Reception | None:
        if self.air is None:
            return _SILENCE if self._inputs else None
        return self.air.get(block)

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

    def _take(self, chunks: int) -> list[int]:
        """Remove so many from every input, and return the latest stamp among each chunk's messages."""
        latest = [0] * chunks
        for queue in self._inputs:
            for at in range(chunks):
                if (message := queue.popleft()) and message.stamp > latest[at]:
                    latest[at] = message.stamp
        return latest
