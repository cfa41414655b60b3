"""The two ends of the downlink: the CPU, which begins the outward pass, and each AP's antennas."""

from collections import deque

import numpy as np

from nodes.datapath.chunking import Chunking
from nodes.datapath.pipeline import Output
from nodes.datapath.program_cpu import cut, gathered, outward_messages
from nodes.datapath.program_roles import NodeProgram
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Message
from nodes.transport.messages import Radiated


class DownlinkCpu:
    """Its messages wait in `turns` to be sent. `gathering` reads the inward pass, and `node` sends."""

    def __init__(self, gathering: NodeProgram, node: NodeProgram, chunking: Chunking) -> None:
        self.turns: deque[Message | None] = deque()
        self._gathering, self._node, self._chunking = gathering, node, chunking

    def take(self, lane: Lane, output: Output, arrived_s: float) -> list[Radiated]:
        if output.work is None:
            self.turns += [None] * self._chunking.count
            return []
        node, state = self._node, output.work.setup.state
        program = node.fresh(state.heard)
        message = gathered(self._gathering, program, state)
        payloads = node.guard.call(program, "cpu", lambda result: cut(node, result, self._chunking), message)
        self.turns += outward_messages(payloads, output.number, 1, output.input_stamps[-1])
        return []


class Antennas:
    """An AP radiates a block only if it had all of it, and tells the radio either way."""

    def __init__(self, epoch: int, chunks: int) -> None:
        self._epoch, self._chunks = epoch, chunks

    def take(self, lane: Lane, output: Output, arrived_s: float) -> list[Radiated]:
        if output.index + len(output.payloads) < self._chunks:
            return []
        copies = output.work.setup.state.of_block.copies if output.work else None
        x = np.hstack([chunk.x for chunk in copies.values()]) if copies else None
        return [Radiated(self._epoch, output.number, x, output.input_stamps[-1])]
