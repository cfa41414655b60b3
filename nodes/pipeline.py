"""A node's progress through one routing epoch. It knows no socket and never sleeps."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from nodes.receivers.base import UndefinedError
from nodes.roles import Reception, Role
from nodes.transport.messages import Route
from nodes.transport.wire import Message, Payload

_MOST_STAMPS = 256
_SILENCE = Reception()


class Chunking:
    """How a block's τu data symbols are cut into messages."""

    def __init__(self, tau_u: int, chunk: int) -> None:
        self._tau_u = tau_u
        self._chunk = chunk
        self.count = -(-tau_u // chunk)

    def span(self, index: int) -> slice:
        return slice(index * self._chunk, min((index + 1) * self._chunk, self._tau_u))


@dataclass(slots=True)
class Output:
    """A finished chunk, to be sent at `due_s`. A payload of None passes on the loss of the block.

    `stamp` is this node's logical clock, and `input_stamp` the latest among the inputs that it needed.
    """

    block: int
    index: int
    stamp: int
    input_stamp: int
    payload: Payload | None
    due_s: float


class Pipeline:
    """Works in lockstep: each step takes one chunk from every input and gives exactly one output.

    So a loss anywhere reaches the CPU as a message, and nobody needs a timer to notice it.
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
        self._role = role
        self._route = route
        self._chunking = chunking
        self._inputs = inputs
        self._air = air
        self._slot = 0
        self._block_began_s = 0.0
        self._block_lost = False

    def step(self, now: float) -> Output | None:
        """The next output, or None while something that it needs is still to come."""
        # Written without generators and helpers, since the probe comes here for every symbol.
        chunks, air = self._chunking.count, self._air
        block, index = divmod(self.steps, chunks)
        block += self._route.first_block
        needed = chunks if index == 0 and self._route.store_and_forward else 1
        heard = air.get(block) if air is not None else _SILENCE if self._inputs else None
        if heard is None:
            return None
        for queue in self._inputs:
            if len(queue) < needed:
                return None
        if index == 0:
            awaited = [message for queue in self._inputs for message in islice(queue, needed) if message]
            self._slot = max([self._slot, *(message.stamp for message in awaited)])
            # Deadlines count from when the block's first input was due, so late wake-ups do not add up.
            self._block_began_s = min(now, max((message.sent_s for message in awaited), default=now))
            self._block_lost = False
        input_stamp, payloads = 0, []
        for queue in self._inputs:
            message = queue.popleft()
            if message is None or message.payload is None:
                self._block_lost = True
            else:
                payloads.append(message.payload)
                input_stamp = max(input_stamp, message.stamp)
        span = self._chunking.span(index)
        # The logical clock: a slot a symbol, after the later of the input and the previous output.
        before = max(self._slot, input_stamp)
        self._slot = before + span.stop - span.start
        if self.steps < chunks:
            self._note_slots(before + 1, self._slot)
        try:
            payload = None if self._block_lost else self._role.process(span, payloads, heard)
        except UndefinedError:
            payload, self._block_lost = None, True
        self.steps += 1
        if air is not None and index == chunks - 1:
            del air[block]
        due_s = self._block_began_s + span.stop * self._route.slot_s
        return Output(block, index, self._slot, input_stamp, payload, due_s)

    def _note_slots(self, first: int, last: int) -> None:
        if self.stamps and (self.stamps[-1] == first - 1 or len(self.stamps) >= _MOST_STAMPS):
            self.stamps[-1] = last
        else:
            self.stamps += [first, last]
