"""The stripe in one process, quantisers included: the reference for a run with finite bits.

A last-digit difference can tip a value into the next quantiser step. So this repeats the nodes' own
arithmetic, operation for operation and chunk by chunk, and differs only in having no sockets.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from emulator.scenario.network import CPU, Network
from nodes.algorithms.base import AnyReceiver
from nodes.arrays import Array
from nodes.datapath.assembler import symbols_of
from nodes.datapath.chunking import Chunking
from nodes.datapath.role import BlockStart, ChunkWork, Reception
from nodes.datapath.role_choice import role_for
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Configure


class InProcessStripe:
    """`briefings` has what each node is told, the CPU's among them."""

    def __init__(self, briefings: Sequence[Configure], receiver: AnyReceiver, chunk: int) -> None:
        self._shape = len(briefings[0].p), briefings[0].tau_c - briefings[0].tau_p
        self.formats = Formats.named(briefings[0].wire, briefings[0].side_wire)
        self._chunking = Chunking(self._shape[1], chunk)
        self._roles = {CPU if told.ap is None else told.ap: role_for(told, receiver) for told in briefings}

    def output(self, network: Network, heard_by: Callable[[int], Reception]) -> Array:
        for node, chunks in self._sent(network, heard_by):
            if node == CPU:
                return np.hstack([symbols_of([chunk]) for chunk in chunks])
        return np.full(self._shape, np.nan)

    def on_links(self, network: Network, heard_by: Callable[[int], Reception]) -> tuple[bytes, bytes]:
        """All the data and all the side information that the APs send."""
        data, side = bytearray(), bytearray()
        for node, chunks in self._sent(network, heard_by):
            for chunk in chunks if node != CPU else ():
                data += bytes(chunk.data)
                side += bytes(chunk.side)
        return bytes(data), bytes(side)

    def _sent(
        self, network: Network, heard_by: Callable[[int], Reception]
    ) -> Iterator[tuple[int, list[Payload]]]:
        """Each node's output, which the next may overwrite. It ends where the receiver has no answer."""
        arrived: dict[int, list[Payload]] = {}
        for node in (*network.order, CPU):
            role, inputs = self._roles[node], [arrived.pop(source) for source in network.inputs[node]]
            [setup] = role.begin([BlockStart([link[0] for link in inputs], heard_by(node))])
            if setup is None:
                return
            output = arrived[node] = []
            while (index := len(output)) < self._chunking.count:
                span = self._chunking.span(index, self._chunking.count)
                chunks = [link[index : index + span.count] for link in inputs]
                output += role.process([ChunkWork(setup, span, chunks)])[0]
            yield node, output
