"""One block, or one NR slot, as tasks: who waits for whom, from the messages that the nodes really sent."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

from emulator.plan.hardware import Hardware, LinkSpeed
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Link, Network
from emulator.timing.arithmetic import Arithmetic
from emulator.timing.arrivals import Arrivals, CarrierArrivals, SlotArrivals, chunk_sizes
from emulator.timing.buffers import Buffer
from emulator.timing.ethernet import framed_bytes
from emulator.timing.recorder import LINKED, SYMBOLS
from emulator.timing.schedule import Edge, Line, Node, Schedule, Task, Watcher
from nodes.transport.fronthaul.lanes import UPLINK, Lane

Sent = Mapping[tuple[Link, Lane, int], Sequence[Sequence[float]]]
"""By link, lane and round: each message's bytes, and the delay and the limit that faults put on it."""


@dataclass(frozen=True)
class Equipment:
    """The simulated nodes and links of a run and their schedule, which all its blocks share."""

    plan: Plan
    hardware: Hardware
    schedule: Schedule
    node: Callable[[int], Node]
    line: Callable[[Link], Line]
    speed: Callable[[Link, frozenset[int]], LinkSpeed]
    """Gives a link's speed, while those of its ends have turned round."""

    buffer: Callable[[int], Buffer]


class _Stage(IntEnum):
    """The parts of a node's work in a pass. Among equally urgent ones, the lower goes first."""

    ESTIMATION = 0
    OWN_CHANNEL = 1
    OWN_SYMBOLS = 2
    WITH_INPUT = 3


class BlockTasks:
    """The tasks in all nodes of one block, or under NR of all the blocks of a slot.

    `blocks` has the messages that join them, by each block's number. `release` sets them going.
    """

    def __init__(
        self,
        equipment: Equipment,
        blocks: Mapping[int, Sent],
        network: Network,
        arithmetic: Arithmetic,
        watcher: Watcher | None,
    ) -> None:
        self._equipment = equipment
        self._network = network
        self._arithmetic = arithmetic
        self._watcher = watcher
        plan = equipment.plan
        self.macs: dict[int, float] = dict.fromkeys(network.inputs, 0.0)
        """The multiply-adds that the blocks take in each node."""

        self.busy_us: dict[Link, float] = {}
        """The time for which they keep each link busy."""

        self.bits: Counter[Link] = Counter()
        self.impairments: set[tuple[Link, bool, float]] = set()
        """Each link that a fault slows down, with whether it is delayed and with the limit on its rate."""

        self.tasks: list[Task] = []
        self.radiating: list[Task] = []
        """The last task of each AP that gets the whole downlink."""

        self.estimates: dict[int, Task] = {}
        """The CPU's last task, for each block whose known messages take it to the end."""

        self.on_sent: dict[Task, Callable[[int], None]] = {}
        """What to call with each item of the tasks that empty an AP's buffer."""

        self._first = min(blocks)
        self.arrivals: Arrivals
        if plan.scenario.nr:
            slot = self._first // plan.blocks_a_slot
            self.arrivals = SlotArrivals(plan, slot, self._add_front_end, equipment.buffer)
        else:
            self.arrivals = CarrierArrivals(plan, self._first)
        for number, sent in blocks.items():
            self._add_block(number, sent)

    def release(self) -> None:
        """Put the arrival of the pilots and of the samples on the schedule."""
        self.arrivals.release(self._equipment.schedule)

    def _add_block(self, number: int, sent: Sent) -> None:
        """Add all the tasks of one block."""
        self._number, self._sent, self._passes = number, sent, 0
        self._estimations = {node: self._add_estimation(node) for node in self._network.inputs}
        # The downlink goes before the same block's uplink, since its symbols are due on the air.
        if self._equipment.plan.downlink:
            self.radiating += self._add_downlink()
        self._add_uplink()

    def _add_front_end(self, ap: int, place: int, macs: float) -> Task:
        """Add and return a task of an AP's work on a whole slot, which goes before that on any tile."""
        return self._add_task(ap, (self._first, -1, place), [macs])

    def _add_estimation(self, node: int) -> Task:
        """Add and return the task of a node's channel estimation, which waits for the pilots.

        The CPU's task costs nothing, and only makes it wait. Any estimation there is priced in its pass.
        """
        macs = 0 if node == CPU else self._arithmetic.estimation(node)
        task = self._add_stage(node, _Stage.ESTIMATION, [macs])
        self.arrivals.after_pilots(node, task)
        return task

    def _add_downlink(self) -> list[Task]:
        """Add the precoder's passes, and return the last task of each AP that gets all chunks."""
        downlink = self._equipment.plan.downlink
        assert downlink is not None
        before = dict(self._estimations)
        if downlink.precoder.gathers:
            gathering = self._add_pass(Lane.GATHERING, 0, [1], self._estimations)
            if CPU not in gathering:
                return []
            before[CPU] = gathering[CPU]
        sizes = chunk_sizes(downlink.tau_d, downlink.chunk)
        tasks = self._add_pass(Lane.PRECODING, 1, sizes, before)
        return [task for node, task in tasks.items() if node != CPU and len(task.durations) == len(sizes)]

    def _add_uplink(self) -> None:
        """Add the opening pass and every round, and note the last task of the CPU and of each AP."""
        sizes = self.arrivals.chunks(self._number)
        rounds = max((turn for _, lane, turn in self._sent if lane is Lane.TURN), default=0)
        tasks = self._add_pass(Lane.OPENING, 0, sizes, self._estimations, last=not rounds)
        for turn in range(1, rounds + 1):
            tasks = self._add_pass(Lane.TURN, turn, sizes, tasks)
            tasks = self._add_pass(Lane.ANSWER, turn, sizes, tasks, last=turn == rounds)
        items = 1 if self._arithmetic.cpu_takes_whole_pass(Lane.OPENING) else len(sizes)
        for node, task in tasks.items():
            if node == CPU and len(task.durations) >= items:
                self.estimates[self._number] = task
            elif node != CPU and (on_sent := self.arrivals.hold(node, self._number, task)):
                self.on_sent[task] = on_sent

    def _add_pass(
        self, lane: Lane, turn: int, sizes: Sequence[int], before: Mapping[int, Task], *, last: bool = False
    ) -> dict[int, Task]:
        """Add one pass as far as its messages got, and return each node's task that sends them.

        `sizes` has the symbols in each chunk, and `before` what each node must have done first. `last` says
        that the CPU ends the block after this pass.
        """
        network = self._network
        self._passes += 1
        plan = self._equipment.plan
        # The arithmetic was counted on a whole block, and a slot's last tile may be narrower.
        counted_symbols = plan.scenario.tau_u if lane in UPLINK else sum(sizes)
        by_chunk = lane is Lane.OPENING and not plan.settings.store_and_forward
        tasks: dict[int, Task] = {}
        edges: dict[Link, Edge] = {}
        nodes = [CPU, *reversed(network.order)] if lane.outward else [*network.order, CPU]
        for node in nodes:
            nearer = [] if node == CPU else [network.next_hop[node]]
            further = network.inputs[node]
            senders, peers = (nearer, further) if lane.outward else (further, nearer)
            arrived = [len(edges[sender, node].sending) if sender in tasks else 0 for sender in senders]
            messages = {(node, peer): self._sent.get(((node, peer), lane, turn), ()) for peer in peers}
            chunks = min([len(sizes), *arrived, *map(len, messages.values())])
            in_one_call = node == CPU and self._arithmetic.cpu_takes_whole_pass(lane)
            holds = in_one_call or plan.settings.store_and_forward
            lacks_a_chunk = any(count < len(sizes) for count in arrived)
            if not chunks or node not in before or (holds and lacks_a_chunk):
                continue
            macs = list(self._arithmetic.work(node, lane, turn, last=last))
            if node == CPU and lane is Lane.OPENING:
                macs[LINKED] += self._arithmetic.estimation(CPU)
            shares = [size / counted_symbols for size in ([sum(sizes)] if in_one_call else sizes[:chunks])]
            task = tasks[node] = self._add_stages(node, lane, macs, shares, before[node])
            for sender, count in zip(senders, arrived, strict=True):
                edges[sender, node].to = task
                edges[sender, node].whole = holds
                task.awaits(count, whole=holds)
            for link, rows in messages.items():
                edges[link] = self._link_edge(link, rows[:chunks], by_chunk=by_chunk)
                task.edges.append(edges[link])
        return tasks

    def _add_stages(
        self, node: int, lane: Lane, macs: Sequence[float], shares: Sequence[float], before: Task
    ) -> Task:
        """Add a node's part in a pass as up to three tasks in a row, and return the last.

        They are its work on its own channel, on its own symbols, and on its input. `macs` is indexed by the
        recorder's flags, and `shares` has each chunk's share of the symbols.
        """
        # A round goes on chunk by chunk in an AP, and in the CPU only after the whole of the last pass.
        by_chunk = lane.by_turn and node != CPU
        with_input = [share * macs[LINKED | SYMBOLS] for share in shares]
        with_input[0] += macs[LINKED]
        stages = [self._add_stage(node, _Stage.WITH_INPUT, with_input)]
        if macs[SYMBOLS]:
            own_symbols = [share * macs[SYMBOLS] for share in shares]
            stages.insert(0, self._add_stage(node, _Stage.OWN_SYMBOLS, own_symbols))
        if lane is Lane.OPENING and node != CPU:
            self.arrivals.after_samples(node, stages[0])
        stages[0].follows(before, whole=not by_chunk)
        if macs[0]:
            stages.insert(0, self._add_stage(node, _Stage.OWN_CHANNEL, [macs[0]]))
            stages[0].follows(before, whole=not by_chunk)
        for earlier, later in pairwise(stages):
            later.follows(earlier)
        return stages[-1]

    def _add_stage(self, node: int, stage: _Stage, macs: Sequence[float]) -> Task:
        """Add and return a task of the present block and pass."""
        return self._add_task(node, (self._number, self._passes, stage), macs)

    def _add_task(self, node: int, rank: tuple[int, ...], macs: Sequence[float]) -> Task:
        """Add and return a task whose items take these multiply-adds."""
        self.macs[node] += sum(macs)
        us_per_mac = 1e-3 / self._equipment.hardware.gmacs(node)
        task = Task(self._equipment.node(node), rank, [count * us_per_mac for count in macs], self._watcher)
        self.tasks.append(task)
        return task

    def _link_edge(self, link: Link, rows: Sequence[Sequence[float]], *, by_chunk: bool) -> Edge:
        """Return the edge that carries some messages over a link, and add them to that link's load."""
        line = self._equipment.line(link)
        speed = self._equipment.speed(link, self._network.turned.intersection(link))
        bits_per_us, mtu = 1e3 * speed.gbit, self._equipment.hardware.settled["mtu"]
        bits = [8 * framed_bytes(size, mtu) for size, _, _ in rows]
        rates = [min(bits_per_us, limit / 1e6 or bits_per_us) for _, _, limit in rows]
        sending = [count / rate for count, rate in zip(bits, rates, strict=True)]
        self.busy_us[link] = self.busy_us.get(link, 0.0) + sum(sending)
        self.bits[link] += int(sum(bits))
        self.arrivals.note_sent(link, bits, by_chunk=by_chunk)
        self.impairments |= {(link, delay_s > 0, limit) for _, delay_s, limit in rows if delay_s or limit}
        transit = [speed.transit_ns / 1e3 + max(0.0, 1e6 * delay_s) for _, delay_s, _ in rows]
        return Edge(to=None, line=line, sending=sending, transit=transit)
