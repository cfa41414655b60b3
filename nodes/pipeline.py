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

    @property
    def block(self) -> int:
        return self._route.first_block + self.steps // self._chunking.count

    def step(self, now: float) -> Output | None:
        """The next output, or None while something that it needs is still to come."""
        block, index = self.block, self.steps % self._chunking.count
        needed = self._chunking.count if self._route.store_and_forward and index == 0 else 1
        heard = bool(self._inputs) if self._air is None else block in self._air
        if not heard or any(len(queue) < needed for queue in self._inputs):
            return None
        span = self._chunking.span(index)
        awaited = [message for queue in self._inputs for message in islice(queue, needed) if message]
        input_stamp = max((message.stamp for message in awaited), default=0)
        # The logical clock: a slot a symbol, after the later of the input and the previous output.
        self._slot = max(self._slot, input_stamp) + span.stop - span.start
        if self.steps < self._chunking.count:
            self._note_slots(self._slot - (span.stop - span.start) + 1, self._slot)
        if index == 0:
            self._block_began_s = min(now, max((message.sent_s for message in awaited), default=now))
            self._block_lost = False
        payload = self._process(block, span, [queue.popleft() for queue in self._inputs])
        self.steps += 1
        if self._air is not None and self.block != block:
            del self._air[block]
        # Deadlines count from when the block's first input was due, so late wake-ups do not add up.
        due_s = self._block_began_s + span.stop * self._route.slot_s
        return Output(block, index, self._slot, input_stamp, payload, due_s)

    def _note_slots(self, first: int, last: int) -> None:
        if self.stamps and (self.stamps[-1] == first - 1 or len(self.stamps) >= _MOST_STAMPS):
            self.stamps[-1] = last
        else:
            self.stamps += [first, last]

    def _process(self, block: int, span: slice, messages: Sequence[Message | None]) -> Payload | None:
        payloads = [message.payload for message in messages if message and message.payload]
        self._block_lost |= len(payloads) < len(messages)
        if self._block_lost:
            return None
        try:
            return self._role.process(span, payloads, Reception() if self._air is None else self._air[block])
        except UndefinedError:
            self._block_lost = True
            return None
