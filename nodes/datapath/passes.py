"""A node's passes in one routing epoch: a pipeline for each lane, and what joins them.

This is the data path of every algorithm. It knows no socket: `DataPath` runs it over ZeroMQ, and the check
and the sweeps run the same in one process.
"""

from collections.abc import Callable

from nodes.datapath.chunking import Chunking, TileChunking
from nodes.datapath.pipeline import Pipeline
from nodes.datapath.role import Epoch, Output, Reception, Role
from nodes.datapath.role import Queue as Queue
from nodes.datapath.role_choice import Roles
from nodes.datapath.slot_assembler import SlotAssembler
from nodes.transport.fronthaul.inbound import Fits
from nodes.transport.fronthaul.lanes import UPLINK, Lane
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import BlockResult, Configure, Notice, Route

Expect = Callable[[Route, int, Lane, int, Fits], Queue]
"""Returns the queue in which a sender's messages in a lane will arrive, as `Inbound.expect` does."""


class NodePasses:
    """Runs a node's roles over one route. An executor feeds it, steps its lanes, and sends the outputs."""

    def __init__(self, config: Configure, roles: Roles, route: Route, expect: Expect) -> None:
        self.notices: list[Notice] = []
        """What the harness is still to be told."""

        self._route = route
        self._expect = expect
        self._at_cpu = config.ap is None
        self._slots = SlotAssembler(config.pusch) if config.pusch and self._at_cpu else None
        if config.pusch:
            uplink: Chunking = TileChunking(config.pusch, route.chunk)
        else:
            uplink = Chunking(config.tau_c - config.tau_p, route.chunk)
        chunkings = dict.fromkeys(UPLINK, uplink)
        chunkings[Lane.GATHERING] = Chunking(1, 1)
        chunkings[Lane.PRECODING] = Chunking(config.tau_d, route.downlink_chunk)
        self._epoch = Epoch(route, chunkings)
        for role in roles.values():
            role.enter(self._epoch)
        self.pipelines = {
            lane: Pipeline(
                role,
                route,
                chunkings[lane],
                inputs=self._inputs(lane, role, chunkings[lane]),
                air={} if config.hears_air and not lane.by_turn else None,
                lane=lane,
            )
            for lane, role in roles.items()
        }

    @property
    def stamps(self) -> tuple[int, ...]:
        """The runs of slots that the uplink of the epoch's first block took here: first, last, first, …"""
        runs: list[tuple[int, int]] = []
        for lane, pipeline in self.pipelines.items():
            if lane in UPLINK:
                slots = pipeline.clock.first_block
                runs += zip(slots[::2], slots[1::2], strict=True)
        merged: list[int] = []
        for first, last in sorted(runs):
            if merged and first <= merged[-1]:  # an AP answers a turn while it still passes that on
                merged[-1] = max(merged[-1], last)
            else:
                merged += first, last
        return tuple(merged)

    def peers(self, lane: Lane) -> tuple[int, ...]:
        """Return the nodes that a lane's outputs go to."""
        return self._route.inputs if lane.outward else self._towards_cpu()

    def hear(self, block: int, heard: Reception) -> None:
        """Hand a block's air to every lane that needs it."""
        for pipeline in self.pipelines.values():
            if pipeline.air is not None:
                pipeline.air[block] = heard
        # No AP is told that a block has ended, but the radio sends a block only once the window has room.
        self._epoch.block_states.pop(block - self._route.window, None)

    def step(self, lane: Lane, now: float, arrived_s: float) -> list[Output] | None:
        """Advance a lane, and return the outputs for its peers, or None if it has to wait for an input.

        The node's last input came at `arrived_s`.
        """
        if not (outputs := self.pipelines[lane].step(now)):
            return None
        if end := self._epoch.ends.get(lane):
            for output in outputs:
                self.notices += map(self._decoded, end.take(lane, output, arrived_s))
        return [] if self._at_cpu and not lane.outward else outputs

    def _decoded(self, notice: Notice) -> Notice:
        """Return a notice as the harness gets it. Under NR, that of a slot's last tile has its bits."""
        return self._slots.take(notice) if self._slots and isinstance(notice, BlockResult) else notice

    def _towards_cpu(self) -> tuple[int, ...]:
        """Return the neighbour on the way to the CPU, if this node has one."""
        return (self._route.downstream.node,) if self._route.downstream else ()

    def _inputs(self, lane: Lane, role: Role, chunking: Chunking) -> list[Queue]:
        """Return a lane's queues: one for each link that it reads, and last its local input, if any."""

        def fits(block: int, index: int, payload: Payload) -> bool:
            return role.fits(index == 0, chunking.of(block).size(index), payload)

        queues = []
        if role.listens:
            senders = self._towards_cpu() if lane.outward else self._route.inputs
            queues = [self._expect(self._route, sender, lane, chunking.count, fits) for sender in senders]
        if lane in self._epoch.local_inputs:
            queues.append(self._epoch.local_inputs[lane])
        return queues
