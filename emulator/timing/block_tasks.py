"""One block as tasks: who waits for whom, from the messages that the nodes really sent."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from emulator.plan.hardware import Hardware, LinkSpeed
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Link, Network
from emulator.timing.arithmetic import Arithmetic
from emulator.timing.recorder import LINKED, SYMBOLS
from emulator.timing.schedule import Edge, Line, Node, Schedule, Task, Watcher
from nodes.datapath.chunking import Chunking
from nodes.transport.fronthaul.lanes import Lane

Sent = Mapping[tuple[Link, Lane, int], Sequence[Sequence[float]]]
"""By link, lane and round: each message's bytes, and the delay and the limit that faults put on it."""


@dataclass(frozen=True)
class Equipment:
    """What outlasts a block."""

    plan: Plan
    hardware: Hardware
    schedule: Schedule
    node: Callable[[int], Node]
    line: Callable[[Link], tuple[Line, LinkSpeed]]


class BlockTasks:
    """Times count from the block's last pilot, at `pilots_us`.

    `estimate` is the CPU's last task, or None if the messages do not get that far, and `radiating` has the
    APs' tasks in the downlink. `macs`, `busy_us` and `bits` are the block's demands on nodes and links.
    """

    def __init__(
        self,
        equipment: Equipment,
        number: int,
        network: Network,
        sent: Sent,
        arithmetic: Arithmetic,
        watcher: Watcher | None,
    ) -> None:
        self._with, self._number, self._network = equipment, number, network
        self._sent, self._arithmetic, self._watcher = sent, arithmetic, watcher
        plan, scenario = equipment.plan, equipment.plan.scenario
        self.sample_us = 1e6 * scenario.block_s / scenario.tau_c
        self.pilots_us = (number * scenario.tau_c + scenario.tau_p) * self.sample_us
        self.last_sample_us = self.pilots_us + scenario.tau_u * self.sample_us
        self.macs: dict[int, float] = dict.fromkeys(network.inputs, 0.0)
        self.busy_us: dict[Link, float] = {}
        self.bits: Counter[Link] = Counter()
        self.tasks: list[Task] = []
        self._passes = 0
        self._after_pilots: list[Edge] = []
        self._after_samples: list[Edge] = []
        self._estimated = {node: self._estimation(node) for node in network.inputs}
        self.radiating = self._downlink() if plan.downlink else []
        self.estimate = self._uplink()

    def release(self) -> None:
        plan, schedule = self._with.plan, self._with.schedule
        schedule.release([self.pilots_us], self._after_pilots)
        ends = accumulate(chunk_sizes(plan.scenario.tau_u, plan.chunk))
        schedule.release([self.pilots_us + end * self.sample_us for end in ends], self._after_samples)

    def _estimation(self, node: int) -> Task:
        """A centralised CPU has to wait for the pilots, so its estimation is part of its pass."""
        task = self._task(node, 0, [0 if node == CPU else self._arithmetic.estimation(node)])
        self._after_pilots.append(task.awaits(1))
        return task

    def _downlink(self) -> list[Task]:
        """It goes before the same block's uplink, since its symbols are due on the air."""
        downlink = self._with.plan.downlink
        assert downlink is not None
        before = dict(self._estimated)
        if downlink.precoder.gathers:
            if CPU not in (gathered := self._pass(Lane.GATHERING, 0, [1], self._estimated)):
                return []
            before[CPU] = gathered[CPU]
        sizes = chunk_sizes(downlink.tau_d, downlink.chunk)
        tasks = self._pass(Lane.PRECODING, 1, sizes, before)
        return [task for node, task in tasks.items() if node != CPU and len(task.durations) == len(sizes)]

    def _uplink(self) -> Task | None:
        plan = self._with.plan
        sizes = chunk_sizes(plan.scenario.tau_u, plan.chunk)
        rounds = max((turn for _, lane, turn in self._sent if lane is Lane.TURN), default=0)
        tasks = self._pass(Lane.OPENING, 0, sizes, self._estimated, last=not rounds)
        for turn in range(1, rounds + 1):
            tasks = self._pass(Lane.TURN, turn, sizes, tasks)
            tasks = self._pass(Lane.ANSWER, turn, sizes, tasks, last=turn == rounds)
        return tasks.get(CPU)

    def _pass(
        self, lane: Lane, turn: int, sizes: Sequence[int], before: Mapping[int, Task], *, last: bool = False
    ) -> dict[int, Task]:
        """Each node's task whose items are its messages, as far as the pass got. `before` has what each must
        have done first.
        """
        plan, network = self._with.plan, self._network
        self._passes += 1
        tasks: dict[int, Task] = {}
        edges: dict[Link, Edge] = {}
        for node in [CPU, *reversed(network.order)] if lane.outward else [*network.order, CPU]:
            nearer = [] if node == CPU else [network.next_hop[node]]
            senders, peers = (
                (nearer, network.inputs[node]) if lane.outward else (network.inputs[node], nearer)
            )
            arrived = [len(edges[sender, node].sending) if sender in tasks else 0 for sender in senders]
            messages = {(node, peer): self._sent.get(((node, peer), lane, turn), ()) for peer in peers}
            chunks = min([len(sizes), *arrived, *map(len, messages.values())])
            gathers = node == CPU and not lane.outward and (plan.is_program or lane is Lane.GATHERING)
            holds = gathers or plan.settings.store_and_forward
            if not chunks or node not in before or (holds and min(arrived, default=len(sizes)) < len(sizes)):
                continue
            macs = list(self._arithmetic.work(node, lane, turn, last=last))
            macs[LINKED] += self._arithmetic.estimation(CPU) * (node == CPU and lane is Lane.OPENING)
            shares = [1.0] if gathers else [size / sum(sizes) for size in sizes[:chunks]]
            task = tasks[node] = self._visit(node, lane, macs, shares, before[node])
            for sender, count in zip(senders, arrived, strict=True):
                edges[sender, node].to, edges[sender, node].whole = task, holds
                task.awaits(count, whole=holds)
            for link, rows in messages.items():
                edges[link] = self._messages(link, rows[:chunks])
                task.edges.append(edges[link])
        return tasks

    def _visit(
        self, node: int, lane: Lane, macs: Sequence[float], shares: Sequence[float], before: Task
    ) -> Task:
        """A node's part in a pass: once and for each chunk, what it can do alone and what needs its input."""
        # A round goes on chunk by chunk in an AP, and in the CPU only after the whole of the last pass.
        by_chunk = lane.by_turn and node != CPU
        joint = [share * macs[LINKED | SYMBOLS] for share in shares]
        joint[0] += macs[LINKED]
        stages = [self._task(node, 3, joint)]
        if macs[SYMBOLS]:
            stages.insert(0, self._task(node, 2, [share * macs[SYMBOLS] for share in shares]))
        if lane is Lane.OPENING and node != CPU:
            self._after_samples.append(stages[0].awaits(len(shares)))
        stages[0].follows(before, whole=not by_chunk)
        if macs[0]:
            stages.insert(0, self._task(node, 1, [macs[0]]))
            stages[0].follows(before, whole=not by_chunk)
        for earlier, later in pairwise(stages):
            later.follows(earlier)
        return stages[-1]

    def _task(self, node: int, stage: int, macs: Sequence[float]) -> Task:
        self.macs[node] += sum(macs)
        each_us = 1e-3 / self._with.hardware.gmacs(node)
        rank = self._number, self._passes, stage
        self.tasks.append(Task(self._with.node(node), rank, [x * each_us for x in macs], self._watcher))
        return self.tasks[-1]

    def _messages(self, link: Link, rows: Sequence[Sequence[float]]) -> Edge:
        line, speed = self._with.line(link)
        bits_per_us = 1e3 * speed.gbit
        sending = [8 * size / min(bits_per_us, limit / 1e6 or bits_per_us) for size, _, limit in rows]
        self.busy_us[link] = self.busy_us.get(link, 0.0) + sum(sending)
        self.bits[link] += 8 * int(sum(row[0] for row in rows))
        transit = [speed.transit_ns / 1e3 + max(0.0, 1e6 * delay_s) for _, delay_s, _ in rows]
        return Edge(None, False, line, sending, transit)


def chunk_sizes(symbols: int, chunk: int) -> list[int]:
    chunking = Chunking(symbols, chunk)
    return [*map(chunking.size, range(chunking.count))]
