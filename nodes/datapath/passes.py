"""A node's passes in one routing epoch: a pipeline for each lane, and what joins them.

This is the data path of every algorithm. It knows no socket: `DataPath` runs it over ZeroMQ, and the check
and the sweeps run the same in one process.
"""

from collections import deque
from collections.abc import Callable

from nodes.datapath.assembler import BlockAssembler
from nodes.datapath.chunking import Chunking
from nodes.datapath.downlink import Antennas, DownlinkCpu
from nodes.datapath.pipeline import Output, Pipeline
from nodes.datapath.program_cpu import ProgramCpu
from nodes.datapath.program_roles import ApPass, BlockState, CpuPass, CpuSending
from nodes.datapath.role import Reception, Role
from nodes.datapath.role_choice import Roles
from nodes.transport.fronthaul.lanes import UPLINK, Lane
from nodes.transport.fronthaul.wire import Message, Payload
from nodes.transport.messages import Configure, Notice, Route

Queue = deque[Message | None]
Expect = Callable[[Route, int, Lane, int, Callable[[int, Payload], bool]], Queue]
"""Gives the queue in which a sender's messages in a lane will arrive, as `Inbound.expect` does."""

_End = BlockAssembler | ProgramCpu | DownlinkCpu | Antennas


class NodePasses:
    """`notices` collects what the harness is to be told."""

    def __init__(self, config: Configure, roles: Roles, route: Route, expect: Expect) -> None:
        self.notices: list[Notice] = []
        self._route, self._expect, self._at_cpu = route, expect, config.ap is None
        self._blocks: dict[int, BlockState] = {}
        self._ends: dict[Lane, _End] = {}
        self._own: dict[Lane, Queue] = {}
        """Inputs that cross no link: the CPU's outward messages, and an AP's notes of the turns it has had.
        """
        chunkings = dict.fromkeys(UPLINK, Chunking(config.tau_c - config.tau_p, route.chunk)) | {
            Lane.GATHERING: Chunking(1, 1),
            Lane.PRECODING: Chunking(config.tau_d, route.downlink_chunk),
        }
        if Lane.OPENING in roles:
            self._join_uplink(config, roles[Lane.OPENING], chunkings[Lane.OPENING])
        if Lane.PRECODING in roles:
            self._join_downlink(roles, chunkings[Lane.PRECODING])
        self.pipelines = {
            lane: Pipeline(
                role,
                route,
                chunkings[lane],
                self._inputs(lane, role, chunkings[lane]),
                {} if config.hears_air and not lane.by_turn else None,
                lane,
            )
            for lane, role in roles.items()
        }

    @property
    def stamps(self) -> tuple[int, ...]:
        """The runs of slots in which it worked on the uplink of the epoch's first block: first, last, first,
        …
        """
        noted = [pipeline.clock.first_block for lane, pipeline in self.pipelines.items() if lane in UPLINK]
        merged: list[int] = []
        for first, last in sorted(
            run for slots in noted for run in zip(slots[::2], slots[1::2], strict=True)
        ):
            if merged and first <= merged[-1]:  # it answers a turn while it still passes that on
                merged[-1] = max(merged[-1], last)
            else:
                merged += first, last
        return tuple(merged)

    def peers(self, lane: Lane) -> tuple[int, ...]:
        """Where a lane's outputs go."""
        downstream = self._route.downstream
        return self._route.inputs if lane.outward else (downstream.node,) if downstream else ()

    def hear(self, block: int, heard: Reception) -> None:
        for pipeline in self.pipelines.values():
            if pipeline.air is not None:
                pipeline.air[block] = heard
        # No AP is told that a block has ended, but the radio sends a block only once the window has room.
        self._blocks.pop(block - self._route.window, None)

    def step(self, lane: Lane, now: float, arrived_s: float) -> list[Output] | None:
        """A lane's next outputs for its peers, or None while it waits. The last input came at `arrived_s`."""
        if not (outputs := self.pipelines[lane].step(now)):
            return None
        if end := self._ends.get(lane):
            for output in outputs:
                self.notices += end.take(lane, output, arrived_s)
        if lane is Lane.TURN and not self._at_cpu:
            self._own[Lane.ANSWER] += [note for output in outputs for note in _notes(output)]
        return [] if self._at_cpu and not lane.outward else outputs

    def _join_uplink(self, config: Configure, opening: Role, chunking: Chunking) -> None:
        if isinstance(opening, CpuPass):
            cpu = self._ends[Lane.OPENING] = self._ends[Lane.ANSWER] = ProgramCpu(
                opening.node, self._route, chunking
            )
            self._own[Lane.TURN] = cpu.turns
        elif isinstance(opening, ApPass):
            self._blocks = opening.node.blocks = {}
            self._own[Lane.ANSWER] = deque()
        elif self._at_cpu:
            self._ends[Lane.OPENING] = BlockAssembler(config, self._route.epoch, chunking.count)

    def _join_downlink(self, roles: Roles, chunking: Chunking) -> None:
        gathering, precoding = roles.get(Lane.GATHERING), roles[Lane.PRECODING]
        if isinstance(gathering, CpuPass) and isinstance(precoding, CpuSending):
            cpu = self._ends[Lane.GATHERING] = DownlinkCpu(gathering.node, precoding.node, chunking)
            self._own[Lane.PRECODING] = cpu.turns
        else:
            self._ends[Lane.PRECODING] = Antennas(self._route.epoch, chunking.count)

    def _inputs(self, lane: Lane, role: Role, chunking: Chunking) -> list[Queue]:
        def fits(index: int, payload: Payload) -> bool:
            return role.fits(not index, chunking.size(index), payload)

        route = self._route
        senders = route.inputs if not lane.outward else [route.downstream.node] if route.downstream else []
        queues = [
            self._expect(route, sender, lane, chunking.count, fits) for sender in senders if role.listens
        ]
        return [*queues, self._own[lane]] if lane in self._own else queues


def _notes(output: Output) -> list[Message]:
    """What an AP's answer waits for, beside the answers from further out."""
    return [
        Message(b"", 0, output.began_s, output.number, 0, stamp, sent and _about(sent))
        for stamp, sent in zip(output.input_stamps, output.payloads, strict=True)
    ]


def _about(sent: Payload) -> Payload:
    return Payload(b"", 0, 0, block=sent.block, round=sent.round)
