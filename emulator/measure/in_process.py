"""The stripe in one process, quantisers included: the reference for a run with finite bits.

A last-digit difference can tip a value into the next quantiser step. So this repeats the nodes' own
arithmetic, operation for operation and chunk by chunk, and differs only in having no sockets.
"""

from collections.abc import Callable, Sequence

import numpy as np

from emulator.scenario.network import CPU, Network
from nodes.algorithms.base import AnyReceiver
from nodes.arrays import Array
from nodes.datapath.assembler import symbols_of
from nodes.datapath.chunking import Chunking
from nodes.datapath.role import BlockStart, ChunkWork, Reception
from nodes.datapath.role_choice import role_for
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Configure


class InProcessStripe:
    """`briefings` has what each node is told, the CPU's among them."""

    def __init__(self, briefings: Sequence[Configure], receiver: AnyReceiver, chunk: int) -> None:
        self._shape = len(briefings[0].p), briefings[0].tau_c - briefings[0].tau_p
        self._chunking = Chunking(self._shape[1], chunk)
        self._roles = {CPU if told.ap is None else told.ap: role_for(told, receiver) for told in briefings}

    def output(self, network: Network, heard_by: Callable[[int], Reception]) -> Array:
        arrived: dict[int, list[Payload]] = {}
        for node in (*network.order, CPU):
            role, inputs = self._roles[node], [arrived.pop(source) for source in network.inputs[node]]
            [setup] = role.begin([BlockStart([link[0] for link in inputs], heard_by(node))])
            if setup is None:
                return np.full(self._shape, np.nan)
            output = arrived[node] = []
            while (index := len(output)) < self._chunking.count:
                span = self._chunking.span(index, self._chunking.count)
                chunks = [link[index : index + span.count] for link in inputs]
                output += role.process([ChunkWork(setup, span, chunks)])[0]
        return np.hstack([symbols_of([chunk]) for chunk in arrived[CPU]])
