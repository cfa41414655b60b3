"""A discrete-event simulation of nodes and links, in microseconds. It knows no algorithm.

A node does one thing at a time, and sets it aside when more urgent work becomes possible. A link sends one
message at a time, in the order in which they were ready.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal

Activity = Literal["waiting", "arithmetic", "sending", "cable"]
Trail = tuple[Activity, float, float, "Trail"] | None
"""What led up to a moment, from the latest activity back."""
Watcher = Callable[[str, Activity, float, float], None]


@dataclass(slots=True, eq=False)
class Node:
    name: str
    ready: list[tuple[tuple[int, ...], int, "Task"]] = field(default_factory=list)
    running: "Task | None" = None
    began_us: float = 0.0
    starts: int = 0


@dataclass(slots=True, eq=False)
class Line:
    """One direction of a link."""

    name: str
    free_us: float = 0.0
    arrived_us: float = 0.0


@dataclass(slots=True)
class Edge:
    """Each item lets the same item of `to` begin or, if `whole`, is one of those that its first waits for.

    With a `line`, item i gets there as a message, which takes `sending[i]` and then `transit[i]`.
    """

    to: "Task | None"
    whole: bool = False
    line: Line | None = None
    sending: Sequence[float] = ()
    transit: Sequence[float] = ()


class Task:
    """Items of work that a node does in order. A lower `rank` is more urgent, and then an earlier item.

    `done` is told of each item's end, and a `watcher` of all that the task and its messages do.
    """

    __slots__ = ("at", "done", "durations", "edges", "left_us", "node", "rank", "trails", "waits", "watcher")

    def __init__(
        self, node: Node, rank: tuple[int, ...], durations: Sequence[float], watcher: Watcher | None
    ) -> None:
        self.node, self.rank, self.durations, self.watcher = node, rank, durations, watcher
        self.waits = [0] * len(durations)
        self.trails: dict[int, Trail] = {}
        self.edges: list[Edge] = []
        self.done: Callable[[int, float, Trail], None] | None = None
        self.at, self.left_us = 0, 0.0

    def awaits(self, items: int, *, whole: bool = False) -> Edge:
        """An edge from a source of so many items."""
        for item in range(items if whole else min(items, len(self.waits))):
            self.waits[0 if whole else item] += 1
        return Edge(self, whole)

    def follows(self, earlier: "Task", *, whole: bool = False) -> None:
        earlier.edges.append(self.awaits(len(earlier.durations), whole=whole))


class Schedule:
    def __init__(self) -> None:
        self.now_us = 0.0
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def release(self, times_us: Sequence[float], edges: Sequence[Edge]) -> None:
        """Items that come of themselves, as samples do."""
        for item, time_us in enumerate(times_us):
            self._at(time_us, self._release, item, edges)

    def run(self, until_us: float) -> None:
        while self._events and self._events[0][0] < until_us:
            self.now_us, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)

    def _at(self, time_us: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._events, (time_us, next(self._order), action, arguments))

    def _release(self, item: int, edges: Sequence[Edge]) -> None:
        for edge in edges:
            self._arrive(edge, item, None)

    def _arrive(self, edge: Edge, item: int, trail: Trail) -> None:
        item, task = 0 if edge.whole else item, edge.to
        if task is not None and item < len(task.waits):
            task.waits[item] -= 1
            if task.watcher:
                task.trails[item] = trail
            if item == task.at:
                self._offer(task)

    def _offer(self, task: Task) -> None:
        """Its next item may have become possible. One that takes no time needs no node."""
        while task.at < len(task.waits) and not task.waits[task.at]:
            if task.durations[task.at]:
                task.left_us = task.durations[task.at]
                self._queue(task)
                self._dispatch(task.node)
                return
            self._complete(task)

    def _queue(self, task: Task) -> None:
        heapq.heappush(task.node.ready, (_urgency(task), next(self._order), task))

    def _dispatch(self, node: Node) -> None:
        if not node.ready:
            return
        if running := node.running:
            if node.ready[0][0] >= _urgency(running) or node.began_us + running.left_us <= self.now_us:
                return
            self._pause(node, running)
            self._queue(running)
        node.running = task = heapq.heappop(node.ready)[2]
        node.began_us, node.starts = self.now_us, node.starts + 1
        self._at(self.now_us + task.left_us, self._end, node, node.starts)

    def _pause(self, node: Node, task: Task) -> None:
        node.running = None
        task.left_us -= self.now_us - node.began_us
        if task.watcher:
            task.watcher(node.name, "arithmetic", node.began_us, self.now_us)
            task.trails[task.at] = "arithmetic", node.began_us, self.now_us, task.trails.get(task.at)

    def _end(self, node: Node, start: int) -> None:
        if start == node.starts and (task := node.running):
            self._pause(node, task)
            self._complete(task)
            self._offer(task)
            self._dispatch(node)

    def _complete(self, task: Task) -> None:
        item, now_us, trail = task.at, self.now_us, task.trails.pop(task.at, None)
        task.at += 1
        for edge in task.edges:
            if (line := edge.line) is None:
                self._at(now_us, self._arrive, edge, item, trail)
            elif item < len(edge.sending):
                began_us = max(now_us, line.free_us)
                line.free_us = began_us + edge.sending[item]
                line.arrived_us = max(line.arrived_us, line.free_us + edge.transit[item])
                carried: Trail = None
                if task.watcher:
                    task.watcher(line.name, "sending", began_us, line.free_us)
                    task.watcher(line.name, "cable", line.free_us, line.arrived_us)
                    carried = (
                        "cable",
                        line.free_us,
                        line.arrived_us,
                        ("sending", began_us, line.free_us, trail),
                    )
                self._at(line.arrived_us, self._arrive, edge, item, carried)
        if task.done:
            task.done(item, now_us, trail)


def _urgency(task: Task) -> tuple[int, ...]:
    """The last entry of a rank only breaks ties among the same items."""
    return *task.rank[:-1], task.at, task.rank[-1]
