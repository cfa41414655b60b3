"""What the CPU does between a program's passes: it ends the block, or takes another turn."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.estimate import Estimate
from nodes.algorithms.program import Arrays, Integers, Program
from nodes.algorithms.program_guard import checked_estimate, require_another_round
from nodes.arrays import Array
from nodes.datapath.assembler import block_result
from nodes.datapath.chunking import Chunking
from nodes.datapath.message_codec import drop_side
from nodes.datapath.pipeline import Output
from nodes.datapath.program_roles import NodeProgram, PassState
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Message, Payload, named
from nodes.transport.messages import BlockResult, Route


@dataclass(slots=True)
class _OpenBlock:
    number: int
    program: Program
    contributors: bytes


class ProgramCpu:
    """For one epoch. Its turns wait in `turns` to be sent, and its results leave in the blocks' order."""

    def __init__(self, node: NodeProgram, route: Route, chunking: Chunking) -> None:
        self.turns: deque[Message | None] = deque()
        self._node, self._epoch, self._chunking = node, route.epoch, chunking
        self._shape = len(node.config.p), node.config.tau_c - node.config.tau_p
        self._asked: deque[_OpenBlock] = deque()
        self._ended: dict[int, BlockResult] = {}
        self._next = route.first_block

    def take(self, lane: Lane, output: Output, arrived_s: float) -> list[BlockResult]:
        if output.index + len(output.payloads) < self._chunking.count:
            return []
        setup, stamp = output.work and output.work.setup, output.input_stamps[-1]
        contributors = setup.contributors if setup else b""
        block = (
            self._asked.popleft()
            if lane is Lane.ANSWER
            else _OpenBlock(output.number, self._node.fresh(), contributors)
        )
        result = BlockResult(self._epoch, block.number, (), None, None, None, stamp, 0.0)
        # A block whose APs are not those of its earlier passes would be exact for no set of them.
        if setup and (setup.state.block, contributors) == (block.number, block.contributors):
            if isinstance(outcome := self._decide(block.program, setup.state), list):
                block.program.round += 1
                self._asked.append(block)
                self.turns += outward_messages(outcome, block.number, block.program.round, stamp)
                return []
            result = block_result(self._node.config, result, named(contributors), outcome)
        self._ended[block.number] = replace(
            result, held_s=time.monotonic() - arrived_s, rounds=block.program.round
        )
        results = []
        while self._next in self._ended:
            results.append(self._ended.pop(self._next))
            self._next += 1
        return results

    def _decide(self, program: Program, state: PassState) -> list[Payload] | Estimate:
        def checked(result: object) -> list[Payload] | Estimate:
            if not isinstance(result, dict):
                return checked_estimate(result, self._shape)
            require_another_round(program)
            return cut(self._node, result, self._chunking)

        return self._node.guard.call(program, "cpu", checked, gathered(self._node, program, state))


def gathered(node: NodeProgram, program: Program, state: PassState) -> Arrays:
    """The whole message of an inward pass."""
    return node.joined(program, [_whole(node, chunks) for chunks in state.arrived], None)


def cut(node: NodeProgram, result: object, chunking: Chunking) -> list[Payload]:
    """The chunks of the CPU's message."""
    spans = chunking.slices()
    message = node.guard.checked_message(result, spans[-1].stop if node.program.symbolwise else None)
    if len(spans) == 1:
        return [node.codec.encode(message)]
    payloads = [
        node.codec.encode(
            {name: x if node.guard.is_side(name) else _run(x, span) for name, x in message.items()}
        )
        for span in spans
    ]
    for later in payloads[1:]:
        drop_side(later)
    return payloads


def outward_messages(payloads: Sequence[Payload], block: int, turn: int, stamp: int) -> list[Message]:
    """As inputs to the CPU's own outward lane."""
    now = time.monotonic()
    for payload in payloads:
        payload.block, payload.round = block, turn
    return [Message(b"", 0, now, block, index, stamp, payload) for index, payload in enumerate(payloads)]


def _run(value: Array | Integers, span: slice) -> Array | Integers:
    if isinstance(value, Integers):
        return replace(value, values=np.asarray(value.values)[..., span])
    return value[..., span]


def _whole(node: NodeProgram, chunks: Sequence[Arrays]) -> Arrays:
    first, *later = chunks
    if any(_layout(chunk) != _layout(first) for chunk in later):
        raise ReceiverError(
            f"{type(node.program).__name__} sends other arrays for one run of symbols than for the next, so "
            "it is not symbolwise"
        )
    for name, value in first.items() if later else ():
        if isinstance(value, Integers) and not node.guard.is_side(name):
            first[name] = replace(value, values=np.concatenate([chunk[name].values for chunk in chunks], -1))
        elif not node.guard.is_side(name):
            first[name] = np.concatenate([chunk[name] for chunk in chunks], -1)
    return first


def _layout(message: Arrays) -> dict[str, object]:
    return {
        name: (x.bits, x.signed, np.shape(x.values)[:-1]) if isinstance(x, Integers) else x.shape[:-1]
        for name, x in message.items()
    }
