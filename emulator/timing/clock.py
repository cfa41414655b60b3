"""The virtual clock's account of a run: it times each block once all its messages are known.

Under NR it times a slot as one, so each of its counts and times is then a slot's.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from itertools import accumulate
from typing import NamedTuple

from emulator.measure.ledger import SentBlock
from emulator.plan.hardware import Hardware
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Link, Network, link_name, node_name, reverse
from emulator.scenario.radio import Transmission
from emulator.timing.arithmetic import Arithmetic
from emulator.timing.arrivals import chunk_sizes, sample_us
from emulator.timing.block_tasks import BlockTasks, Equipment
from emulator.timing.buffers import Buffer
from emulator.timing.phases import LoadPhase, Loads, Place
from emulator.timing.schedule import Activity, Line, Node, Schedule, Trail
from emulator.timing.spans import Activities, SpanLog, split
from nodes.algorithms.precoder import Named
from nodes.arrays import Array
from nodes.transport.fronthaul.lanes import Lane

MOST_BACKLOG = 3_000_000
"""The items of work that may wait in virtual time, where a task counts for `_TASK_ITEMS` more."""
_TASK_ITEMS = 6
_MOST_COUNTED_NETWORKS = 16


@dataclass
class BlockTimes:
    """The times of one block, which fill in as its tasks end. They are named as the report's keys are."""

    weight: int
    """Its part of the backlog, for as long as it is held in memory."""

    open_items: int
    """The items of its work that are still to be done."""

    first_us: float | None = None
    tail_us: float = 0.0
    downlink_us: float | None = None
    downlink_late_us: float | None = None
    split: dict[Activity, float] = field(default_factory=dict)
    """The tail, by what held the estimate up."""

    ends_us: dict[str, float] = field(default_factory=dict)
    """When each node had done its last work on the block."""


@dataclass(frozen=True)
class _EndedBlock:
    """A block that has come back or been lost, and waits until the nodes have told of all its messages."""

    number: int
    epoch: int
    drop: int
    network: Network
    shares: dict[int, Named] | None
    receivers_shares: Mapping[int, Named] | None
    delivered: bool
    ping: int
    """The last ping that was sent before it ended."""


class _Role(NamedTuple):
    """What the end of a task's item means for its block's times and its AP's buffer."""

    node: str
    estimates: bool
    radiates: bool
    on_sent: Callable[[int], None] | None


class VirtualClock:
    """Times the blocks of a run on the given hardware, from the messages that the nodes say they have sent.

    `example` returns the block on which the arithmetic is counted, in a given drop or in the first.
    """

    def __init__(self, plan: Plan, hardware: Hardware, example: Callable[[int | None], Transmission]) -> None:
        self._plan = plan
        self._hardware = hardware
        self._example = lru_cache(maxsize=1)(example)
        self.buffers: defaultdict[int, Buffer] = defaultdict(Buffer)
        """Under NR, the data samples that each AP holds."""

        self._equipment = Equipment(
            plan=plan,
            hardware=hardware,
            schedule=Schedule(),
            node=cache(lambda node: Node(node_name(node))),
            line=cache(lambda link: Line(link_name(link))),
            speed=cache(hardware.link),
            buffer=self.buffers.__getitem__,
        )
        self._messages: dict[tuple[int, int], dict[tuple[Link, Lane, int], list[list[float]]]] = {}
        """What was sent for each epoch and block, as `BlockTasks` takes it."""

        self._tiles: defaultdict[int, list[_EndedBlock | None]] = defaultdict(list)
        """By slot, the blocks that have ended while others have not. None is one that was given up."""

        self._ended: deque[list[_EndedBlock]] = deque()
        self._arithmetic_by_network: dict[tuple[tuple[Link, ...], int | None], Arithmetic] = {}
        self._backlog = 0
        self._has_logged_a_block = False
        self.fates: Counter[str] = Counter()
        """Counts of delivered blocks: "timed", and those left out as "unseen" or "too far behind"."""

        self.lost = 0
        """The blocks that were not delivered. A slot is lost if all its tiles are, or one is given up."""

        self.air_s = plan.scenario.block_s * plan.blocks_a_slot
        self.loads = Loads(self.air_s)
        self.peaks_gbit_per_s: dict[Link, float] = {}
        """Under NR, the most that one OFDM symbol has let go on each link, over that symbol's time."""

        self.first: BlockTimes | None = None
        """The times of the first delivered block, of which `activities` has the details."""

        self.worst: dict[str, float] = {}
        self.activities: list[Activities] = []
        self.uncounted: dict[str, None] = {}

    def departed(self, node: int, rows: Array) -> None:
        """Note the messages that a node has sent, from the rows of its `Departures`."""
        for epoch, block, peer, lane, turn, *message in rows.tolist():
            passes = self._messages.setdefault((int(epoch), int(block)), {})
            passes.setdefault(((node, int(peer)), Lane(int(lane)), int(turn)), []).append(message)

    def note_ended(self, flight: SentBlock, delivered: bool | None, ping: int) -> None:
        """Note that a block has ended, after the harness had sent the ping of this number.

        `delivered` is None for a block that was given up. Its progress depended on the host, so it is left
        off the schedule.
        """
        ended = None
        if delivered is not None:
            ended = _EndedBlock(
                number=flight.number,
                epoch=flight.epoch,
                drop=flight.drawn.begun.drop,
                network=flight.network,
                shares=flight.long_term.shares if flight.long_term else None,
                receivers_shares=flight.drawn.begun.known,
                delivered=delivered,
                ping=ping,
            )
        slot = flight.number // self._plan.blocks_a_slot
        self._tiles[slot].append(ended)
        if len(self._tiles[slot]) < self._plan.blocks_a_slot:
            return
        blocks = [block for block in self._tiles.pop(slot) if block]
        is_whole = len(blocks) == self._plan.blocks_a_slot
        if is_whole:
            self._ended.append(blocks)
        if not is_whole or not any(block.delivered for block in blocks):
            self.lost += 1

    def advance(self, answered: float) -> None:
        """Schedule the blocks that had ended before the ping `answered`.

        Every live node has answered that ping, and so has told of all that it sent before.
        """
        last_scheduled = None
        while self._ended and self._ended[0][-1].ping < answered:
            blocks = self._ended.popleft()
            self._schedule(blocks)
            last_scheduled = blocks[-1].epoch, blocks[-1].number
        if last_scheduled:
            self._messages = {key: sent for key, sent in self._messages.items() if key > last_scheduled}

    def finish(self) -> None:
        """Schedule all remaining blocks, and run the simulation to its end."""
        self.advance(math.inf)
        self._run(math.inf)

    @property
    def waiting(self) -> bool:
        """Whether a block has ended that `advance` could not schedule yet."""
        return bool(self._ended)

    def _schedule(self, blocks: Sequence[_EndedBlock]) -> None:
        """Add the demands of a block or a slot to the sums, run the simulation up to it, and release it."""
        first, delivered = blocks[0], [block.number for block in blocks if block.delivered]
        log = SpanLog() if delivered and not self._has_logged_a_block else None
        sent = {block.number: self._messages.get((block.epoch, block.number), {}) for block in blocks}
        arithmetic = self._arithmetic(first)
        tasks = BlockTasks(self._equipment, sent, first.network, arithmetic, log)
        self.uncounted |= arithmetic.uncounted
        if any(number not in tasks.estimates for number in delivered):
            self.fates["unseen"] += 1
            return
        phase = None
        if delivered:
            conditions, demands = self._conditions(first, tasks), self._demands(first.network, tasks)
            number = first.number // self._plan.blocks_a_slot
            phase = self.loads.add(number, len(first.network.order), conditions, demands)
            self._note_peaks(tasks)
        self._run(tasks.arrivals.first_us)
        if self._backlog > MOST_BACKLOG or self.fates["too far behind"]:
            self.fates["too far behind"] += bool(delivered)
            return
        self._has_logged_a_block |= bool(delivered)
        self._follow(tasks, delivered, phase, log)
        tasks.release()

    def _run(self, until_us: float) -> None:
        """Run the simulation up to a time."""
        self._equipment.schedule.run(until_us)
        for buffer in self.buffers.values():
            buffer.settle(until_us)

    def _note_peaks(self, tasks: BlockTasks) -> None:
        """Keep the highest peak rate of each link."""
        for link in tasks.bits:
            if (peak := tasks.arrivals.peak_gbit_per_s(link)) is not None:
                self.peaks_gbit_per_s[link] = max(peak, self.peaks_gbit_per_s.get(link, 0.0))

    def _conditions(self, block: _EndedBlock, tasks: BlockTasks) -> Hashable:
        """Return what the blocks of a phase share: the routes, the links' faults, and who serves whom."""
        serves = self._plan.drops.drops[block.drop].serves
        clusters = None if serves is None else serves.tobytes()
        return tuple(block.network.links), block.network.turned, frozenset(tasks.impairments), clusters

    def _demands(self, network: Network, tasks: BlockTasks) -> dict[Place, tuple[float, float]]:
        """Return a block's bits or multiply-adds, and its busy time, for each link and node that it uses."""
        demands: dict[Place, tuple[float, float]] = {}
        for link in (*network.links, *map(reverse, network.links)):
            if link in tasks.busy_us:
                demands[link] = tasks.bits[link], tasks.busy_us[link]
        for node in (*network.order, CPU):
            demands[node] = tasks.macs[node], tasks.macs[node] / self._hardware.gmacs(node) / 1e3
        return demands

    def _follow(
        self, tasks: BlockTasks, delivered: Sequence[int], phase: LoadPhase | None, log: SpanLog | None
    ) -> None:
        """Have each of a block's tasks fill in its `BlockTimes` as the simulation completes their items.

        `delivered` has the numbers of the blocks that were. Only with any is there a `phase`.
        """
        items = sum(len(task.durations) for task in tasks.tasks)
        times = BlockTimes(weight=items + _TASK_ITEMS * len(tasks.tasks), open_items=items)
        self._backlog += times.weight
        downlink = self._plan.downlink
        radiating, estimating = set(tasks.radiating), {tasks.estimates[number] for number in delivered}
        starts = [0, *accumulate(chunk_sizes(downlink.tau_d, downlink.chunk))] if downlink else []
        # The callback outlives this call, and must not keep all the tasks alive.
        pilots_us, last_sample_us = tasks.arrivals.pilots_us, tasks.arrivals.last_sample_us
        open_estimates = sum(len(task.durations) for task in estimating)

        def done(role: _Role, item: int, now_us: float, trail: Trail) -> None:
            nonlocal open_estimates
            if role.estimates:
                if times.first_us is None:
                    times.first_us = now_us - pilots_us
                times.tail_us = now_us - last_sample_us
                open_estimates -= 1
                if log and not open_estimates:
                    times.split = split(trail, last_sample_us, now_us)
            if role.radiates:
                late_us = now_us - last_sample_us - starts[item] * sample_us(self._plan)
                times.downlink_us = now_us - pilots_us
                times.downlink_late_us = max(times.downlink_late_us or 0.0, late_us)
            if role.on_sent:
                role.on_sent(item)
            if log:
                times.ends_us[role.node] = now_us
            times.open_items -= 1
            if not times.open_items:
                self._backlog -= times.weight
                if log:
                    self.first = times
                    self.activities = log.activities(pilots_us, times.ends_us)
                if phase:
                    self._add_to_totals(times, phase)

        for task in tasks.tasks:
            role = _Role(task.node.name, task in estimating, task in radiating, tasks.on_sent.get(task))
            task.done = partial(done, role)

    def _add_to_totals(self, times: BlockTimes, phase: LoadPhase) -> None:
        """Count a delivered block as timed, and keep the worst of each of its times."""
        self.fates["timed"] += 1
        phase.add_tail(times.tail_us, self._hardware.settled["deadline_us"])
        for key in ("tail_us", "downlink_us", "downlink_late_us"):
            if (value := getattr(times, key)) is not None:
                self.worst[key] = max(self.worst.get(key, value), value)

    def _arithmetic(self, block: _EndedBlock) -> Arithmetic:
        """Return the counts for a block's network and, under clusters, for its drop.

        They are always taken on the same example, so that no count depends on when a fault was found.
        """
        counts = self._arithmetic_by_network
        drop = None if self._plan.drop.serves is None else self._plan.drops.locate(block.number)[0]
        key = tuple(block.network.links), drop
        if key not in counts:
            if len(counts) >= _MOST_COUNTED_NETWORKS:
                del counts[next(iter(counts))]
            example = replace(self._example(drop), known=block.receivers_shares)
            counts[key] = Arithmetic(self._plan, block.network, example, block.shares)
        return counts[key]
