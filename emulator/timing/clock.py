"""The virtual clock's account of a run: it times each block once all its messages are known."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import accumulate

from emulator.measure.ledger import SentBlock
from emulator.plan.hardware import Hardware
from emulator.plan.plan import Plan
from emulator.scenario.network import Link, Network, link_name, node_name
from emulator.scenario.radio import Transmission
from emulator.timing.arithmetic import Arithmetic
from emulator.timing.block_tasks import BlockTasks, Equipment, chunk_sizes
from emulator.timing.schedule import Activity, Line, Node, Schedule, Trail
from emulator.timing.spans import Activities, SpanLog, split
from nodes.algorithms.precoder import Named
from nodes.arrays import Array
from nodes.transport.fronthaul.lanes import Lane

MOST_BACKLOG = 3_000_000
"""Items of work that may wait in virtual time, where a task counts for `_TASK_ITEMS` more."""
_TASK_ITEMS = 6
_MOST_COUNTS = 16


@dataclass
class BlockTimes:
    """As the report's keys. `open_items` are still to be done, of the `weight` that it holds in memory."""

    weight: int
    open_items: int
    first_us: float = 0.0
    tail_us: float = 0.0
    downlink_us: float | None = None
    downlink_late_us: float | None = None
    split: dict[Activity, float] = field(default_factory=dict)
    ends_us: dict[str, float] = field(default_factory=dict)


@dataclass
class Demand:
    """Sums over the `blocks` that used a link or a node. `amount` is in bits or in multiply-adds."""

    blocks: int = 0
    amount: float = 0.0
    busy_us: float = 0.0

    def add(self, amount: float, busy_us: float) -> None:
        self.blocks += 1
        self.amount += amount
        self.busy_us += busy_us


@dataclass(frozen=True)
class _Settled:
    """`ping` is the last that was sent before the block was settled."""

    number: int
    epoch: int
    network: Network
    shares: dict[int, Named] | None
    delivered: bool
    ping: int


class VirtualClock:
    """`fates` counts the blocks that were `timed`, those of them that `met` the deadline, the `lost` ones,
    and the delivered ones that it left out as `unseen` or `too far behind`.

    `example` gives the block on which the arithmetic is counted.
    """

    def __init__(self, plan: Plan, hardware: Hardware, example: Callable[[], Transmission]) -> None:
        self._plan, self._hardware, self._example = plan, hardware, cache(example)
        self._equipment = Equipment(
            plan,
            hardware,
            Schedule(),
            cache(lambda node: Node(node_name(node))),
            cache(lambda link: (Line(link_name(link)), hardware.link(link))),
        )
        self._sent: dict[tuple[int, int], dict[tuple[Link, Lane, int], list[list[float]]]] = {}
        self._settled: deque[_Settled] = deque()
        self._counted: dict[tuple[Link, ...], Arithmetic] = {}
        self._backlog = 0
        self._watched = False
        self.fates: Counter[str] = Counter()
        self.links: defaultdict[Link, Demand] = defaultdict(Demand)
        self.nodes: defaultdict[int, Demand] = defaultdict(Demand)
        self.first: BlockTimes | None = None
        self.worst: dict[str, float] = {}
        self.activities: list[Activities] = []
        self.uncounted: dict[str, None] = {}

    def departed(self, node: int, rows: Array) -> None:
        for epoch, block, peer, lane, turn, *message in rows.tolist():
            passes = self._sent.setdefault((int(epoch), int(block)), {})
            passes.setdefault(((node, int(peer)), Lane(int(lane)), int(turn)), []).append(message)

    def settled(self, flight: SentBlock, delivered: bool | None, ping: int) -> None:
        """`delivered` is None for a block that was given up, whose progress depended on the host."""
        self.fates["lost"] += not delivered
        if delivered is not None:
            shares = flight.long_term.shares if flight.long_term else None
            self._settled.append(
                _Settled(flight.number, flight.epoch, flight.network, shares, delivered, ping)
            )

    def advance(self, answered: float) -> None:
        """Every live node has answered the pings up to this one, and so told of all that it sent before."""
        entered = None
        while self._settled and self._settled[0].ping < answered:
            block = self._settled.popleft()
            self._enter(block)
            entered = block.epoch, block.number
        if entered:
            self._sent = {key: x for key, x in self._sent.items() if key > entered}

    def finish(self) -> None:
        self.advance(math.inf)
        self._equipment.schedule.run(math.inf)

    @property
    def waiting(self) -> bool:
        return bool(self._settled)

    def _enter(self, block: _Settled) -> None:
        log = SpanLog() if block.delivered and not self._watched else None
        sent, arithmetic = self._sent.get((block.epoch, block.number), {}), self._arithmetic(block)
        tasks = BlockTasks(self._equipment, block.number, block.network, sent, arithmetic, log)
        self.uncounted |= arithmetic.uncounted
        chunks = 1 if self._plan.is_program else -(-self._plan.scenario.tau_u // self._plan.chunk)
        if block.delivered and (tasks.estimate is None or len(tasks.estimate.durations) < chunks):
            self.fates["unseen"] += 1
            return
        if block.delivered:
            for link, busy_us in tasks.busy_us.items():
                self.links[link].add(tasks.bits[link], busy_us)
            for node, macs in tasks.macs.items():
                self.nodes[node].add(macs, macs / self._hardware.gmacs(node) / 1e3)
        self._equipment.schedule.run(tasks.pilots_us)
        if self._backlog > MOST_BACKLOG or self.fates["too far behind"]:
            self.fates["too far behind"] += block.delivered
            return
        self._watched |= block.delivered
        self._follow(tasks, block.delivered, log)
        tasks.release()

    def _follow(self, tasks: BlockTasks, delivered: bool, log: SpanLog | None) -> None:
        items = sum(len(task.durations) for task in tasks.tasks)
        times = BlockTimes(items + _TASK_ITEMS * len(tasks.tasks), items)
        self._backlog += times.weight
        downlink, radiating = self._plan.downlink, set(tasks.radiating)
        starts = [0, *accumulate(chunk_sizes(downlink.tau_d, downlink.chunk))] if downlink else []
        pilots_us, last_sample_us, sample_us = tasks.pilots_us, tasks.last_sample_us, tasks.sample_us

        def done(node: str, estimates: bool, radiates: bool, item: int, now_us: float, trail: Trail) -> None:
            if estimates:
                times.first_us = times.first_us if item else now_us - pilots_us
                times.tail_us = now_us - last_sample_us
                times.split = split(trail, last_sample_us, now_us) if log else {}
            if radiates:
                late_us = now_us - last_sample_us - starts[item] * sample_us
                times.downlink_us = now_us - pilots_us
                times.downlink_late_us = max(times.downlink_late_us or 0.0, late_us)
            if log:
                times.ends_us[node] = now_us
            times.open_items -= 1
            if not times.open_items:
                self._backlog -= times.weight
                if log:
                    self.first, self.activities = times, log.activities(pilots_us, times.ends_us)
                if delivered:
                    self._count(times)

        for task in tasks.tasks:
            task.done = partial(done, task.node.name, task is tasks.estimate, task in radiating)

    def _count(self, times: BlockTimes) -> None:
        deadline_us = self._hardware.settled["deadline_us"]
        self.fates.update(timed=1, met=deadline_us is not None and times.tail_us <= deadline_us)
        for key in ("tail_us", "downlink_us", "downlink_late_us"):
            if (value := getattr(times, key)) is not None:
                self.worst[key] = max(self.worst.get(key, value), value)

    def _arithmetic(self, block: _Settled) -> Arithmetic:
        """Always on the same block, so that no count depends on when a fault was found."""
        if (key := tuple(block.network.links)) not in self._counted:
            if len(self._counted) >= _MOST_COUNTS:
                del self._counted[next(iter(self._counted))]
            self._counted[key] = Arithmetic(self._plan, block.network, self._example(), block.shares)
        return self._counted[key]
