"""The roles under a `Program`, where messages of named arrays travel."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from nodes.algorithms.guard import BreachError
from nodes.algorithms.precoding import Gathering
from nodes.algorithms.program import Arrays, Program
from nodes.algorithms.program_guard import GuardedProgram, require_nothing
from nodes.arrays import Array, copied
from nodes.datapath.knowledge import ChannelKnowledge
from nodes.datapath.message_codec import MessageCodec, drop_side
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, Reception, Role
from nodes.modulation import qam
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Configure

_TAKEN = Payload(b"", 0, 0)


@dataclass(slots=True)
class BlockState:
    """An AP's part in a block. `copies` has the program's state for each chunk, by its first symbol."""

    prepared: Program
    y: Array | None
    copies: dict[int, Program] = field(default_factory=dict)


@dataclass(slots=True)
class PassState:
    """`firsts` is each link's first chunk, `side` what left with our own, and `arrived` what the CPU has."""

    block: int
    round: int
    firsts: Sequence[Payload]
    heard: Reception
    of_block: BlockState | None = None
    side: bytes = b""
    arrived: list[list[Arrays]] = field(default_factory=list)


class NodeProgram:
    """One node's program, with the state of the blocks that are under way in an AP."""

    def __init__(self, config: Configure, program: Program, guard: GuardedProgram | None = None) -> None:
        self.config = config
        # Nodes that share a process, as in the check, must share no list or dict that __init__ made.
        with suppress(Exception):
            program = copy.deepcopy(program)
        self.program = program
        alphabet = qam(config.modulation)
        program.constellation = alphabet.points if alphabet else None
        self.guard = guard or GuardedProgram(program)
        self.codec = MessageCodec(config, self.guard)
        self.blocks: dict[int, BlockState] = {}

    def fresh(self, heard: Reception | None = None) -> Program:
        """For one block. Nothing that it changes in its arrays and containers reaches the next."""
        program = copy.copy(self.program)
        vars(program).update(copied(vars(program)))
        if isinstance(program, Gathering) and heard is not None:
            vars(program).update(known=heard.known, payload=heard.payload)
        program.round, program.p = 0, self.config.p.copy()
        return program

    def joined(self, program: Program, messages: list[Arrays], symbols: int | None) -> Arrays:
        if len(messages) < 2:
            return messages[0] if messages else {}
        return self.guard.call(
            program, "merge", partial(self.guard.checked_message, symbols=symbols), messages
        )


class _ProgramRole(Role):
    def __init__(self, node: NodeProgram, lane: Lane) -> None:
        super().__init__(node.config)
        self.node, self._lane = node, lane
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

    def _pass(self, start: BlockStart) -> PassState | None:
        """None if the inputs are of different passes, so that nothing can be made of them."""
        about = {(first.block, first.round) for first in start.inputs}
        if not self._lane.by_turn:
            about.add((start.block, int(self._lane.outward)))
        return PassState(*about.pop(), start.inputs, start.heard) if len(about) == 1 else None


class ApPass(_ProgramRole):
    """In the lane of answers, its last input is the AP's own note that it has had that turn."""

    def __init__(self, node: NodeProgram, lane: Lane) -> None:
        super().__init__(node, lane)
        self._channel = None if lane.by_turn else ChannelKnowledge(node.config)

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        if (state := self._pass(start := starts[0])) is None:
            return [None]
        if self._lane is Lane.ANSWER:
            state.firsts = state.firsts[:-1]
        state.of_block = self.node.blocks.get(state.block) if self._lane.by_turn else self._open(start)
        contributors = b"" if self._lane.outward else self._contributors(start)
        return [BlockSetup(contributors, state=state) if state.of_block else None]

    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        return [[self._chunk(work, at) for at in range(work.span.count)] for work in works]

    def _open(self, start: BlockStart) -> BlockState:
        samples, tau_p = start.heard.samples, self._config.tau_p
        assert self._channel is not None and samples is not None and self._config.ap is not None
        H_hat, Sigma = self._channel.estimate([samples[:, :tau_p]], [start])
        program = self.node.fresh(start.heard)
        program.ap, program.H_hat, program.Sigma = self._config.ap, H_hat[0].copy(), Sigma.copy()
        self.node.guard.call(program, "prepare", require_nothing)
        state = BlockState(program, samples[:, tau_p:] if self._lane is Lane.OPENING else None)
        if self._lane is Lane.OPENING:
            self.node.blocks[start.block] = state
        return state

    def _chunk(self, work: ChunkWork, at: int) -> Payload:
        node, size, state = self.node, work.span.size, work.setup.state
        first, block = work.span.start + at * size, state.of_block
        if (program := block.copies.get(first)) is None:
            program = block.copies[first] = copy.copy(block.prepared)
            if block.y is not None:
                program.y = block.y[:, first : first + size].copy()
        program.round, symbols = state.round, size if self.symbolwise else None
        messages = [
            node.codec.decode(link[at], x) for link, x in zip(work.inputs, state.firsts, strict=False)
        ]

        def encoded(result: object) -> Payload:
            payload = node.codec.encode(node.guard.checked_message(result, symbols))
            if first == 0:
                state.side, payload.contributors = payload.side, work.setup.contributors
            elif payload.side != state.side:
                raise BreachError("its side information depends on the symbols, so it is not symbolwise")
            else:
                drop_side(payload)
            payload.block, payload.round = state.block, state.round
            return payload

        method = "outward" if self._lane.outward else "inward"
        return node.guard.call(program, method, encoded, node.joined(program, messages, symbols))


class CpuPass(_ProgramRole):
    """Gathers an inward pass, for `ProgramCpu` to act on."""

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        if (state := self._pass(starts[0])) is None:
            return [None]
        state.arrived = [[] for _ in state.firsts]
        return [BlockSetup(self._contributors(starts[0]), state=state)]

    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        for work in works:
            state = work.setup.state
            for arrived, link, first in zip(state.arrived, work.inputs, state.firsts, strict=True):
                arrived += [self.node.codec.decode(chunk, first) for chunk in link]
        return [[_TAKEN] * work.span.count for work in works]


class CpuSending(_ProgramRole):
    """Stamps and paces the chunks of the CPU's own outward message."""

    def __init__(self, node: NodeProgram, lane: Lane) -> None:
        super().__init__(node, lane)
        self.holds = True

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        return [BlockSetup(b"")]

    def process(self, works: Sequence[ChunkWork]) -> list[list[Payload]]:
        return [list(work.inputs[0]) for work in works]
