"""The CPU's roles under a `Program`: it gathers each inward pass, then ends the block or takes a turn."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.estimate import Estimate
from nodes.algorithms.program import Arrays, Integers, Program, SoftBits
from nodes.algorithms.program_guard import checked_estimate, checked_llrs, require_another_round
from nodes.arrays import Array
from nodes.datapath.assembler import block_result, lost_result
from nodes.datapath.chunking import Chunking
from nodes.datapath.message_codec import drop_side
from nodes.datapath.program_roles import NodeProgram, PassState, ProgramRole
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, Epoch, Output, Queue, Reception
from nodes.modulation import qam
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Message, Payload, unpack_contributors
from nodes.transport.messages import BlockResult, Route

_TAKEN = Payload(b"", 0, 0)
"""The output for a chunk that the CPU has put aside until the rest of its pass is in."""


class CpuPass(ProgramRole):
    """Collects the chunks of an inward pass, for the lane's end to act on."""

    def enter(self, epoch: Epoch) -> None:
        """Give the opening pass and the answers one end, whose messages are the input of the turns."""
        if self._lane is Lane.OPENING:
            rounds = _Rounds(self.node, epoch.route, epoch.chunkings[Lane.OPENING])
            epoch.ends[Lane.OPENING] = epoch.ends[Lane.ANSWER] = rounds
            epoch.local_inputs[Lane.TURN] = rounds.turns

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        if (state := self._new_pass(starts[0])) is None:
            return [None]
        state.arrived = [[] for _ in state.firsts]
        return [BlockSetup(self._contributors(starts[0]), state=state)]

    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        """Decode the chunks and keep them in the pass's state. The outputs only say that they came."""
        for work in works:
            state = work.setup.state
            for arrived, link, first in zip(state.arrived, work.inputs, state.firsts, strict=True):
                arrived += [self.node.codec.decode(chunk, first) for chunk in link]
        return [[_TAKEN] * work.span.count for work in works]


class CpuSending(ProgramRole):
    """Passes the CPU's own outward message through a pipeline, which stamps and paces its chunks."""

    def __init__(self, node: NodeProgram, lane: Lane) -> None:
        super().__init__(node, lane)
        self.holds = True

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        return [BlockSetup(b"")]

    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        return [list(work.inputs[0]) for work in works]


@dataclass(slots=True)
class _OpenBlock:
    """A block that the CPU has not ended yet, with its copy of the program and the APs of its first pass."""

    number: int
    program: Program
    contributors: bytes
    p: Array
    """The UEs' powers in the block, which the program cannot overwrite."""


class _Rounds:
    """Calls the program's `cpu` after each inward pass of one epoch, and acts on what that returns.

    A message waits in `turns` to be sent outward. Estimates leave in the order of their blocks.
    """

    def __init__(self, node: NodeProgram, route: Route, chunking: Chunking) -> None:
        self.turns: Queue = deque()
        self._node = node
        self._epoch = route.epoch
        self._chunking = chunking
        self._awaiting_answer: deque[_OpenBlock] = deque()
        self._ended: dict[int, BlockResult] = {}
        self._next_block = route.first_block

    def take(self, lane: Lane, output: Output, arrived_s: float) -> list[BlockResult]:
        """After the last chunk of a pass, begin a round or end the block. Return the results now due."""
        if output.index + len(output.payloads) < self._chunking.count:
            return []
        setup = output.work.setup if output.work else None
        stamp = output.input_stamps[-1]
        contributors = setup.contributors if setup else b""
        if lane is Lane.ANSWER:
            block = self._awaiting_answer.popleft()
        else:
            heard = setup.state.heard if setup else Reception()
            program = self._node.copy_for_block(heard)
            self._node.give_rng(program, heard, output.number)
            block = _OpenBlock(output.number, program, contributors, self._node.p)
        result = lost_result(self._epoch, block.number, stamp)
        # A block whose APs are not those of its earlier passes would be exact for no set of them.
        if setup and setup.state.block == block.number and contributors == block.contributors:
            outcome = self._decide(block, setup.state)
            if isinstance(outcome, list):
                block.program.round += 1
                self._awaiting_answer.append(block)
                self.turns += outward_messages(outcome, block.number, block.program.round, stamp)
                return []
            aps = unpack_contributors(contributors)
            result = block_result(self._node.config, result, aps, outcome, block.p)
        self._ended[block.number] = replace(
            result, held_s=time.monotonic() - arrived_s, rounds=block.program.round
        )
        return self._results_in_order()

    def _results_in_order(self) -> list[BlockResult]:
        """Remove and return the results of the ended blocks that no open block comes before."""
        results = []
        while self._next_block in self._ended:
            results.append(self._ended.pop(self._next_block))
            self._next_block += 1
        return results

    def _decide(self, block: _OpenBlock, state: PassState) -> list[Payload] | Estimate:
        """Call `cpu` on a whole inward pass. Return the chunks of its message, or its estimate."""
        program = block.program
        chunking = self._chunking.of(block.number)
        shape = len(block.p), chunking.tau_u

        def check(result: object) -> list[Payload] | Estimate:
            if isinstance(result, SoftBits):
                return self._soft_estimate(result, shape, block.p)
            if not isinstance(result, dict):
                return checked_estimate(result, shape)
            require_another_round(program)
            return chunked(self._node, result, chunking)

        return self._node.guard.call(program, "cpu", check, whole_message(self._node, program, state))

    def _soft_estimate(self, result: SoftBits, shape: tuple[int, int], p: Array) -> Estimate:
        """Return the estimate that a program's own LLRs for [K, τu] symbols stand for, at the powers `p`."""
        alphabet = qam(self._node.config.modulation)
        llr = checked_llrs(result, shape, alphabet.bits if alphabet else 0)
        assert alphabet is not None
        s_hat = np.sqrt(p)[:, None] * alphabet.mean_symbols(llr)
        return Estimate(
            s_hat, np.ones(len(p)), knows_gain=True, variance=None, llr=llr.astype(np.float32, "C")
        )


def whole_message(node: NodeProgram, program: Program, state: PassState) -> Arrays:
    """Return the one message that all chunks and all links of an inward pass add up to."""
    return node.merged(program, [_concatenated(node, chunks) for chunks in state.arrived], None)


def chunked(node: NodeProgram, result: object, chunking: Chunking) -> list[Payload]:
    """Check the message that `cpu` has returned, and return it as one payload for each chunk."""
    spans = chunking.slices()
    message = node.guard.checked_message(result, spans[-1].stop if node.program.symbolwise else None)
    if len(spans) == 1:
        return [node.codec.encode(message)]
    payloads = []
    for span in spans:
        chunk = {
            name: value if node.guard.is_side(name) else _symbols_in(value, span)
            for name, value in message.items()
        }
        payloads.append(node.codec.encode(chunk))
    for later in payloads[1:]:
        drop_side(later)
    return payloads


def outward_messages(payloads: Sequence[Payload], block: int, turn: int, stamp: int) -> list[Message]:
    """Return the chunks of a block's `turn` as inputs to the CPU's own outward lane."""
    now = time.monotonic()
    for payload in payloads:
        payload.block, payload.round = block, turn
    return [Message(b"", 0, now, block, index, stamp, payload) for index, payload in enumerate(payloads)]


def _symbols_in(value: Array | Integers, span: slice) -> Array | Integers:
    """Return a run of the symbols of a data array, which lie along its last axis."""
    if isinstance(value, Integers):
        return replace(value, values=np.asarray(value.values)[..., span])
    return value[..., span]


def _concatenated(node: NodeProgram, chunks: Sequence[Arrays]) -> Arrays:
    """Return the message that one link's chunks make up, with the side information of the first."""
    message, *later_chunks = chunks
    if not later_chunks:
        return message
    if any(_layout(chunk) != _layout(message) for chunk in later_chunks):
        raise ReceiverError(
            f"{type(node.program).__name__} sends other arrays for one run of symbols than for the next, so "
            "it is not symbolwise"
        )
    for name, value in message.items():
        if node.guard.is_side(name):
            continue
        if isinstance(value, Integers):
            values = np.concatenate([chunk[name].values for chunk in chunks], -1)
            message[name] = replace(value, values=values)
        else:
            message[name] = np.concatenate([chunk[name] for chunk in chunks], -1)
    return message


def _layout(message: Arrays) -> dict[str, object]:
    """Return what must be the same in all chunks of a pass: each array's type and all axes but its last."""
    layout: dict[str, object] = {}
    for name, value in message.items():
        if isinstance(value, Integers):
            layout[name] = (value.bits, value.signed, np.shape(value.values)[:-1])
        else:
            layout[name] = value.shape[:-1]
    return layout
