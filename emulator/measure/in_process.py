"""The executor in one process: the nodes' own data path, with queues in place of the sockets.

It runs `--in-process` launches and a sweep's drops, and is the reference for programs and for finite bits.
A last-digit difference can tip a value into the next quantiser step, so it repeats the nodes operation for
operation and chunk by chunk. It differs from them only in rounding its numbers without packing them.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from emulator.scenario.network import CPU, Network, node_name
from nodes.algorithms.base import AnyReceiver, ReceiverError
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.arrays import Array
from nodes.datapath.passes import NodePasses, Queue
from nodes.datapath.role import Reception
from nodes.datapath.role_choice import Roles, roles_for
from nodes.nr.tiles import Tiling
from nodes.process.tuning import UFUNC_BUFFER
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import RUN_BYTES, Message
from nodes.transport.messages import BlockResult, Configure, Notice, Peer, Radiated, Route

_RUN = bytes(RUN_BYTES)

HeardBy = Callable[[int], Reception]
"""Gives what a node gets of one block over the air."""

Tap = Callable[[int, int, Message], None]
"""Sees each message, with its sender and its receiver, before the receiver may overwrite it."""


@dataclass(frozen=True)
class Flow:
    """How blocks travel in one epoch."""

    chunk: int
    downlink_chunk: int = 1

    burst: int = 1
    """The most blocks that are carried together."""

    store_and_forward: bool = False
    epoch: int = 0
    first_block: int = 0


@dataclass(frozen=True)
class CarriedBlock:
    """What the nodes made of one block."""

    result: BlockResult | None
    """The CPU's, unless the stripe has no receiver."""

    radiated: dict[int, Array]
    """What each AP sent in the downlink."""

    downlink_stamp: int | None
    """The logical clock when the last AP had its last downlink symbol."""


class InProcessStripe:
    """All nodes of a stripe in this process. `briefings` has what each is told, the CPU among them."""

    def __init__(
        self,
        briefings: Sequence[Configure],
        receiver: AnyReceiver | None,
        chunk: int,
        precoder: GuardedPrecoder | None = None,
    ) -> None:
        self._ues, self._tau_u = len(briefings[0].p), briefings[0].tau_c - briefings[0].tau_p
        self._pusch = briefings[0].pusch
        self.formats = briefings[0].formats
        self.receiver, self._chunk = receiver, chunk
        self._configs = {
            CPU if config.ap is None else config.ap: replace(config, packs=False) for config in briefings
        }
        self._roles = {node: roles_for(config, receiver, precoder) for node, config in self._configs.items()}

    def over_exact_links(self, chunk: int) -> "InProcessStripe":
        """Return the same uplink with links that round nothing, and messages of `chunk` symbols."""
        exact = [replace(config, wire="f64", side_wire="f64") for config in self._configs.values()]
        return InProcessStripe(exact, self.receiver, chunk)

    def begin_epoch(self, network: Network, flow: Flow, tap: Tap | None = None) -> "InProcessEpoch":
        """Connect the nodes of `network`. Only the latest epoch of a stripe may be used."""
        return InProcessEpoch(self._configs, self._roles, network, flow, tap)

    def result(self, network: Network, heard_by: HeardBy, tap: Tap | None = None) -> BlockResult:
        """Carry one block, and return the CPU's result."""
        result = self._carry_one(network, heard_by, tap).result
        assert result is not None
        return result

    def output(self, network: Network, heard_by: HeardBy) -> Array:
        """Carry one block, and return its estimate, which is NaN if the receiver has no answer."""
        s_hat = self.result(network, heard_by).s_hat
        return np.full((self._ues, self._symbols(network, heard_by)), np.nan) if s_hat is None else s_hat

    def radiated(self, network: Network, heard_by: HeardBy) -> dict[int, Array]:
        """Carry one block, and return what each AP radiates."""
        return self._carry_one(network, heard_by, None).radiated

    def on_links(self, network: Network, heard_by: HeardBy) -> tuple[bytes, bytes]:
        """Carry one block, and return all the data and all the side information that the nodes send."""
        data, side = bytearray(), bytearray()

        def note(sender: int, receiver: int, message: Message) -> None:
            if message.payload:
                data.extend(message.payload.data)
                side.extend(message.payload.side)

        self._carry_one(network, heard_by, note)
        return bytes(data), bytes(side)

    def _carry_one(self, network: Network, heard_by: HeardBy, tap: Tap | None) -> CarriedBlock:
        """Carry one block in an epoch of its own. A narrower tile goes as the last of a slot."""
        number = 0
        if self._pusch and self._symbols(network, heard_by) < self._tau_u:
            number = len(Tiling(self._pusch)) - 1
        epoch = self.begin_epoch(network, Flow(self._chunk, self._chunk, first_block=number), tap)
        return epoch.carry([heard_by])[0]

    def _symbols(self, network: Network, heard_by: HeardBy) -> int:
        """Return a block's number of data symbols, which only NR's last tile has fewer of."""
        samples = heard_by(network.order[0]).samples if self._pusch else None
        return self._tau_u if samples is None else int(samples.shape[1])


class InProcessEpoch:
    """The nodes of a stripe with their routes. It carries blocks in turn, from its flow's first on."""

    def __init__(
        self,
        configs: dict[int, Configure],
        roles: dict[int, Roles],
        network: Network,
        flow: Flow,
        tap: Tap | None,
    ) -> None:
        self._epoch, self._tap = flow.epoch, tap
        self._queues: dict[tuple[int, int, Lane], Queue] = {}
        self._next_block = flow.first_block
        absent = tuple(ap for ap in range(configs[CPU].aps) if ap not in network.inputs)
        self._nodes = {
            node: NodePasses(
                configs[node],
                roles[node],
                _route(network, node, flow, absent),
                partial(_queue, self._queues, node),
            )
            for node in (*network.order, CPU)
        }

    def chunks(self, lane: Lane) -> int:
        """Return the number of messages in one pass of a lane."""
        return self._nodes[CPU].pipelines[lane].chunking.count

    def stamps(self, node: int) -> list[int]:
        """Return the runs of slots in which a node worked on the first block: first, last, first, …"""
        return list(self._nodes[node].stamps)

    def carry(self, blocks: Sequence[HeardBy]) -> list[CarriedBlock]:
        """Carry the next burst of blocks, which is quicker than one at a time and gives the same."""
        numbers = range(self._next_block, self._next_block + len(blocks))
        self._next_block = numbers.stop
        for node, passes in self._nodes.items():
            for number, heard_by in zip(numbers, blocks, strict=True):
                passes.hear(number, heard_by(node))
        with np.errstate(all="ignore"):
            np.setbufsize(UFUNC_BUFFER)  # as in a node, since a sum may round by it
            self._work_until_idle()
        notices: dict[int, list[tuple[int, Notice]]] = {number: [] for number in numbers}
        for node, passes in self._nodes.items():
            for notice in passes.notices:
                assert isinstance(notice, BlockResult | Radiated)
                notices[notice.block].append((node, notice))
            passes.notices.clear()
        return [_carried_block(notices[number]) for number in numbers]

    def _work_until_idle(self) -> None:
        """Let each node work on what has reached it, and queue what it sends, until no message is left."""
        waking = deque(self._nodes)
        while waking:
            node = waking.popleft()
            for peer, message in self._messages_of(node):
                if self._tap:
                    self._tap(node, peer, message)
                self._queues[node, peer, message.lane].append(message)
                if peer not in waking:
                    waking.append(peer)

    def _messages_of(self, node: int) -> list[tuple[int, Message]]:
        """Let a node do all that it can now, and return what it sends, each message with its receiver."""
        passes, messages = self._nodes[node], []
        # The outward lanes go again at the end, since the CPU's last step may have given them a message.
        lanes = [*passes.pipelines, *(lane for lane in passes.pipelines if lane.outward)]
        try:
            for lane in lanes:
                while (outputs := passes.step(lane, 0.0, 0.0)) is not None:
                    messages += [
                        (peer, Message(_RUN, self._epoch, 0.0, output.number, index, stamp, payload, lane))
                        for output in outputs
                        for index, stamp, payload in zip(count(output.index), output.stamps, output.payloads)
                        for peer in passes.peers(lane)
                    ]
        except ReceiverError as error:
            raise ReceiverError(f"{node_name(node)}: {error}") from error
        return messages


def _queue(
    queues: dict[tuple[int, int, Lane], Queue], node: int, route: Route, sender: int, lane: Lane, *_: object
) -> Queue:
    """Return the queue that stands for one lane of the link from `sender` to `node`."""
    return queues.setdefault((sender, node, lane), deque())


def _route(network: Network, node: int, flow: Flow, absent: tuple[int, ...]) -> Route:
    """Return the route that a harness would send to this node, without any address."""
    return Route(
        epoch=flow.epoch,
        first_block=flow.first_block,
        inputs=tuple(network.inputs[node]),
        downstream=None if node == CPU else Peer(network.next_hop[node], "", "", None, False),
        window=flow.burst,
        burst=flow.burst,
        chunk=flow.chunk,
        store_and_forward=flow.store_and_forward,
        slot_s=0.0,
        downlink_chunk=flow.downlink_chunk,
        absent=absent,
    )


def _carried_block(notices: list[tuple[int, Notice]]) -> CarriedBlock:
    """Gather what the nodes would have told the harness of one block."""
    results = [notice for _, notice in notices if isinstance(notice, BlockResult)]
    antennas = {node: notice for node, notice in notices if isinstance(notice, Radiated)}
    return CarriedBlock(
        result=results[0] if results else None,
        radiated={ap: notice.x for ap, notice in antennas.items() if notice.x is not None},
        downlink_stamp=max((notice.stamp for notice in antennas.values()), default=None),
    )
