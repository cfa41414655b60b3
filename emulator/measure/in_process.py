"""The executor in one process, number formats included: the reference for programs and for finite bits.

A last-digit difference can tip a value into the next quantiser step. So this runs the nodes' own data path,
operation for operation and chunk by chunk, and differs only in having no sockets, and so in
rounding its numbers without packing them.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from emulator.scenario.network import CPU, Network, node_name
from nodes.algorithms.base import AnyReceiver, ReceiverError
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.arrays import Array
from nodes.datapath.passes import NodePasses, Queue
from nodes.datapath.role import Reception
from nodes.datapath.role_choice import roles_for
from nodes.process.tuning import UFUNC_BUFFER
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import RUN_BYTES, Message
from nodes.transport.messages import BlockResult, Configure, Notice, Peer, Radiated, Route

_RUN = bytes(RUN_BYTES)

HeardBy = Callable[[int], Reception]
Tap = Callable[[int, int, Message], None]
"""Sees each message, with its sender and its receiver, before that may overwrite it."""


class InProcessStripe:
    """`briefings` has what each node is told, the CPU's among them."""

    def __init__(
        self,
        briefings: Sequence[Configure],
        receiver: AnyReceiver | None,
        chunk: int,
        precoder: GuardedPrecoder | None = None,
    ) -> None:
        self._shape = len(briefings[0].p), briefings[0].tau_c - briefings[0].tau_p
        self.formats = briefings[0].formats
        self.receiver, self._chunk = receiver, chunk
        self._told = {CPU if told.ap is None else told.ap: replace(told, packs=False) for told in briefings}
        self._roles = {node: roles_for(told, receiver, precoder) for node, told in self._told.items()}

    def over_exact_links(self, chunk: int) -> "InProcessStripe":
        exact = [replace(told, wire="f64", side_wire="f64") for told in self._told.values()]
        return InProcessStripe(exact, self.receiver, chunk)

    def result(self, network: Network, heard_by: HeardBy, tap: Tap | None = None) -> BlockResult:
        return self.results(network, [heard_by], tap)[0]

    def results(
        self, network: Network, blocks: Sequence[HeardBy], tap: Tap | None = None
    ) -> list[BlockResult]:
        """Of a burst of blocks, which is quicker than one at a time and gives the same."""
        return [n for n in self.notices(network, blocks, tap)[CPU] if isinstance(n, BlockResult)]

    def output(self, network: Network, heard_by: HeardBy) -> Array:
        """NaN where the receiver has no answer."""
        s_hat = self.result(network, heard_by).s_hat
        return np.full(self._shape, np.nan) if s_hat is None else s_hat

    def radiated(self, network: Network, heard_by: HeardBy, tap: Tap | None = None) -> dict[int, Array]:
        notices = self.notices(network, [heard_by], tap)
        return {
            ap: n.x
            for ap in network.order
            for n in notices[ap]
            if isinstance(n, Radiated) and n.x is not None
        }

    def on_links(self, network: Network, heard_by: HeardBy) -> tuple[bytes, bytes]:
        """All the data and all the side information that the nodes send."""
        data, side = bytearray(), bytearray()

        def note(sender: int, receiver: int, message: Message) -> None:
            if message.payload:
                data.extend(message.payload.data)
                side.extend(message.payload.side)

        self.notices(network, [heard_by], note)
        return bytes(data), bytes(side)

    def notices(
        self, network: Network, blocks: Sequence[HeardBy], tap: Tap | None = None
    ) -> dict[int, list[Notice]]:
        """Run the blocks, and return what each node would tell the harness."""
        queues: dict[tuple[int, int, Lane], Queue] = {}

        def expect(node: int, route: Route, sender: int, lane: Lane, *_: object) -> Queue:
            return queues.setdefault((sender, node, lane), deque())

        nodes = {
            node: NodePasses(
                self._told[node],
                self._roles[node],
                self._route(network, node, len(blocks)),
                partial(expect, node),
            )
            for node in (*network.order, CPU)
        }
        for node, passes in nodes.items():
            for number, heard_by in enumerate(blocks):
                passes.hear(number, heard_by(node))
        waking = deque(nodes)
        with np.errstate(all="ignore"):
            np.setbufsize(UFUNC_BUFFER)  # as in a node, since a sum may round by it
            while waking:
                passes = nodes[node := waking.popleft()]
                for peer, message in _work(node, passes):
                    if tap:
                        tap(node, peer, message)
                    queues[node, peer, message.lane].append(message)
                    if peer not in waking:
                        waking.append(peer)
        return {node: passes.notices for node, passes in nodes.items()}

    def _route(self, network: Network, node: int, burst: int) -> Route:
        nearer = None if node == CPU else Peer(network.next_hop[node], "", "", None, False)
        return Route(
            0, 0, tuple(network.inputs[node]), nearer, burst, burst, self._chunk, False, 0.0, (), self._chunk
        )


def _work(node: int, passes: NodePasses) -> list[tuple[int, Message]]:
    """All that a node can send now, each with its receiver."""
    sent: list[tuple[int, Message]] = []
    try:
        for lane in (*passes.pipelines, *(lane for lane in passes.pipelines if lane.outward)):
            while (outputs := passes.step(lane, 0.0, 0.0)) is not None:
                sent += [
                    (peer, Message(_RUN, 0, 0.0, output.number, index, stamp, payload, lane))
                    for output in outputs
                    for index, stamp, payload in zip(count(output.index), output.stamps, output.payloads)
                    for peer in passes.peers(lane)
                ]
    except ReceiverError as error:
        raise ReceiverError(f"{node_name(node)}: {error}") from error
    return sent
