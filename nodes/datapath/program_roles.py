"""A `Program` in a node, and an AP's roles under it, where messages of named arrays travel."""

import copy
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nodes.algorithms.catalogue import at_powers
from nodes.algorithms.guard import BreachError
from nodes.algorithms.program import RNG_SEED, Arrays, Program, seed_rng
from nodes.algorithms.program_guard import GuardedProgram, require_nothing
from nodes.algorithms.view import ApView, give, read_only
from nodes.arrays import Array, copied
from nodes.datapath.ap_view import view_in_block
from nodes.datapath.knowledge import channel_knowledge
from nodes.datapath.message_codec import MessageCodec, drop_side
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, Epoch, Output, Queue, Reception, Role
from nodes.estimation import sent_pilots
from nodes.modulation import qam
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Message, Payload
from nodes.transport.messages import Configure, Notice


@dataclass(slots=True)
class BlockState:
    """What an AP keeps of a block from one pass to the next."""

    prepared: Program
    """The block's copy of the program, after `prepare`."""

    y: Array | None
    """The AP's data samples, [N, τu]. A precoder's pass has none."""

    copies: dict[int, Program] = field(default_factory=dict)
    """The program's state for each chunk, by the chunk's first symbol."""


@dataclass(slots=True)
class PassState:
    """What a node keeps of a pass from one chunk to the next."""

    block: int
    round: int
    firsts: Sequence[Payload]
    """Each link's first chunk, which has the side information for all."""

    heard: Reception
    of_block: BlockState | None = None
    side: bytes = b""
    """In an AP: the side information that left with its own first chunk."""

    arrived: list[list[Arrays]] = field(default_factory=list)
    """In the CPU: the chunks that each link has brought so far."""


class NodeProgram:
    """One node's own instance of a program, with the guard and the codec for its messages."""

    def __init__(self, config: Configure, program: Program, guard: GuardedProgram | None = None) -> None:
        self.config = config
        # Nodes that share a process, as in the check, must share no list or dict that __init__ made.
        with suppress(Exception):
            program = copy.deepcopy(program)
        self.program = program
        self.p = config.p
        """The powers that `program` was made for."""
        alphabet = qam(config.modulation)
        program.constellation = alphabet.points if alphabet else None
        self.guard = guard or GuardedProgram(program)
        self.codec = MessageCodec(config, self.guard)

    def copy_for_block(self, heard: Reception) -> Program:
        """Return a copy of the program for one block. No change to its arrays or containers outlasts that."""
        if heard.p is not None and not np.array_equal(heard.p, self.p):
            constellation = self.program.constellation
            self.program = self._program_for(heard.p)
            self.program.constellation = constellation
            self.p = heard.p
        program = copy.copy(self.program)
        vars(program).update(copied(vars(program)))
        program.round = 0
        program.p = self.p.copy()
        return program

    def show(self, program: Program, view: ApView) -> None:
        """Let a block's copy of the program see its AP."""
        attributes = view.attributes()
        program.ap = attributes.pop("ap")
        give(program, attributes)

    def give_rng(self, program: Program, heard: Reception, block: int) -> None:
        """Let a block's copy of the program draw this node's random numbers for that block."""
        seed_rng(program, self.config.rng_key, heard.index or (0, block))

    def _program_for(self, p: Array) -> Program:
        """Return a new instance of the program, for a drop with other powers."""
        return at_powers(self.program, p, self.config.aps)

    def merged(self, program: Program, messages: list[Arrays], symbols: int | None) -> Arrays:
        """Return one message for those of any number of links. Its data must have so many `symbols`."""
        if len(messages) < 2:
            return messages[0] if messages else {}
        check = partial(self.guard.checked_message, symbols=symbols)
        return self.guard.call(program, "merge", check, messages)


class ProgramRole(Role):
    """A node's part in one lane of a program."""

    def __init__(self, node: NodeProgram, lane: Lane) -> None:
        super().__init__(node.config)
        self.node = node
        self._lane = lane
        self.symbolwise = bool(node.program.symbolwise)
        self.holds = not self.symbolwise

    @property
    def doing(self) -> str:
        return self.node.guard.doing

    @property
    def largest_frame_bytes(self) -> int:
        return self.node.codec.most_bytes

    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        if payload.parts is None:
            return False
        if first:
            return self._lane.outward or self._names_contributors(payload)
        return not payload.side_symbols

    def _new_pass(self, start: BlockStart) -> PassState | None:
        """Return the state of the pass that begins, or None if its inputs belong to different passes."""
        passes = {(first.block, first.round) for first in start.inputs}
        if not self._lane.by_turn:
            passes.add((start.block, int(self._lane.outward)))
        if len(passes) != 1:
            return None
        block, round_number = passes.pop()
        return PassState(block, round_number, start.inputs, start.heard)


class ApPass(ProgramRole):
    """An AP's part in a pass: it calls the program's `inward` or `outward` for each chunk.

    In the lane of answers, its last input is the AP's own note that it has had that turn.
    """

    def __init__(self, node: NodeProgram, lane: Lane) -> None:
        super().__init__(node, lane)
        self._channel = None if lane.by_turn else channel_knowledge(node.config)
        self._block_states: dict[int, BlockState] = {}
        self._x_pilots: dict[int, Array] = {}

    def enter(self, epoch: Epoch) -> None:
        """Share the blocks' states with the other lanes, and let the answers wait for the turns."""
        self._block_states = epoch.block_states
        if self._lane is Lane.TURN:
            epoch.ends[Lane.TURN] = turn_notes = _TurnNotes()
            epoch.local_inputs[Lane.ANSWER] = turn_notes.queue

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        """Begin one pass: prepare a new block, or take up the state that its opening pass has left."""
        start = starts[0]
        if (state := self._new_pass(start)) is None:
            return [None]
        if self._lane is Lane.ANSWER:
            state.firsts = state.firsts[:-1]
        state.of_block = self._block_states.get(state.block) if self._lane.by_turn else self._prepare(start)
        contributors = b"" if self._lane.outward else self._contributors(start)
        return [BlockSetup(contributors, state=state) if state.of_block else None]

    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        return [[self._run_chunk(work, index) for index in range(work.span.count)] for work in works]

    def _prepare(self, start: BlockStart) -> BlockState:
        """Estimate the channel of a new block, and let a copy of the program `prepare` for it."""
        samples = start.heard.samples
        tau_p = self._config.tau_p
        assert self._channel is not None and samples is not None
        H_hat, Sigma = self._channel.estimate([samples[:, :tau_p]], [start])
        program = self.node.copy_for_block(start.heard)
        view = view_in_block(self._config, start.heard)
        self.node.show(program, view)
        if self._lane is Lane.OPENING:
            y_pilots, x_pilots = self._pilots(start.heard, view.pilots)
            give(program, {"y_pilots": y_pilots.copy(), "x_pilots": x_pilots})
            self.node.give_rng(program, start.heard, start.block)
        program.H_hat = H_hat[0].copy()
        program.Sigma = Sigma.copy()
        self.node.guard.call(program, "prepare", require_nothing)
        if self._lane is not Lane.OPENING:
            return BlockState(program, y=None)
        self._block_states[start.block] = BlockState(program, y=samples[:, tau_p:])
        return self._block_states[start.block]

    def _pilots(self, heard: Reception, pilots: Array) -> tuple[Array, Array]:
        """Return a block's pilots as they were heard, [N, τp], and sent, [K, τp]. A tile brings its own."""
        if heard.y_pilots is not None and heard.x_pilots is not None:
            return heard.y_pilots, read_only(heard.x_pilots)
        assert heard.samples is not None
        tau_p = self._config.tau_p
        if heard.drop not in self._x_pilots:
            self._x_pilots = {heard.drop: read_only(sent_pilots(self.node.p, pilots, tau_p))}
        return heard.samples[:, :tau_p], self._x_pilots[heard.drop]

    def _run_chunk(self, work: ChunkWork, index: int) -> Payload:
        """Return what the program sends on for the chunk at `index` of a work's span."""
        node = self.node
        state: PassState = work.setup.state
        assert state.of_block is not None
        first_symbol = work.span.start + index * work.span.size
        program = _copy_for_chunk(state.of_block, first_symbol, work.span.size)
        program.round = state.round
        symbols = work.span.size if self.symbolwise else None
        # Not strict, since the AP's own note of a turn has no first chunk here and is no message.
        messages = [
            node.codec.decode(link[index], first)
            for link, first in zip(work.inputs, state.firsts, strict=False)
        ]

        def encode(result: object) -> Payload:
            payload = node.codec.encode(node.guard.checked_message(result, symbols))
            if first_symbol == 0:
                state.side = bytes(payload.side)
                payload.contributors = work.setup.contributors
            elif payload.side != state.side:
                raise BreachError("its side information depends on the symbols, so it is not symbolwise")
            else:
                drop_side(payload)
            payload.block, payload.round = state.block, state.round
            return payload

        method = "outward" if self._lane.outward else "inward"
        return node.guard.call(program, method, encode, node.merged(program, messages, symbols))


def _copy_for_chunk(block: BlockState, first_symbol: int, size: int) -> Program:
    """Return the copy of the program that works on one chunk in all passes of a block, made on first use."""
    if (program := block.copies.get(first_symbol)) is None:
        program = block.copies[first_symbol] = copy.copy(block.prepared)
        if {RNG_SEED, "rng"} <= vars(program).keys():  # or the order of the chunks' calls would matter
            program.rng = copy.deepcopy(program.rng)
        if block.y is not None:
            program.y = block.y[:, first_symbol : first_symbol + size].copy()
    return program


class _TurnNotes:
    """Notes each chunk of a turn that an AP has passed on, since its answer has to wait for that too."""

    def __init__(self) -> None:
        self.queue: Queue = deque()

    def take(self, lane: Lane, output: Output, arrived_s: float) -> Sequence[Notice]:
        """Queue a note for each chunk, which names its block and round or is empty for a lost one."""
        for stamp, sent in zip(output.input_stamps, output.payloads, strict=True):
            note = None if sent is None else Payload(b"", 0, 0, block=sent.block, round=sent.round)
            self.queue.append(Message(b"", 0, output.began_s, output.number, 0, stamp, note))
        return ()
