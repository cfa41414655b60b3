"""A discrete-event simulation of nodes and links, in microseconds. It knows no algorithm.

A node does one thing at a time, and sets it aside when more urgent work becomes possible. A link sends one
message at a time, in the order in which they were ready.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal

Activity = Literal["waiting", "arithmetic", "sending", "cable"]
Trail = tuple[Activity, float, float, "Trail"] | None
"""What led up to a moment, from the latest activity back."""
Watcher = Callable[[str, Activity, float, float], None]
"""Is told of each activity: its node or link, its kind, its beginning and its end."""


@dataclass(slots=True, eq=False)
class Node:
    """A processor, which works on one item of one task at a time."""

    name: str
    ready: list[tuple[tuple[int, ...], int, "Task"]] = field(default_factory=list)
    """A heap of the tasks whose next item could begin, with the most urgent first."""

    running: "Task | None" = None
    began_us: float = 0.0
    starts: int = 0
    """How often it has begun or resumed an item. That tells the end of one that was set aside."""


@dataclass(slots=True, eq=False)
class Line:
    """One direction of a link."""

    name: str
    free_us: float = 0.0
    """When it has sent its last message."""

    arrived_us: float = 0.0
    """When that message arrives. No later one overtakes it."""


@dataclass(slots=True)
class Edge:
    """A dependency of the task `to` on the items of another.

    Each item lets the same item of `to` begin or, if `whole`, is one of those that its `item` waits for.
    With a `line`, item i gets there as a message, which takes `sending[i]` and then `transit[i]`.
    """

    to: "Task | None"
    whole: bool = False
    item: int = 0
    line: Line | None = None
    sending: Sequence[float] = ()
    transit: Sequence[float] = ()
    last_sent: Trail = None
    """What led up to the end of its latest message's sending, if its task is watched."""


@dataclass(slots=True)
class History:
    """What has led up to the items of a watched task.

    An item goes back to the last of its own inputs. But if an earlier item got an input later still, as under
    store and forward, then both were held up by that input, and the item goes back to the one before it.
    """

    trails: dict[int, Trail] = field(default_factory=dict)
    """By item, for those that have not ended."""

    arrived_us: dict[int, float] = field(default_factory=dict)
    """By item, when its last input came."""

    latest_input_us: float = -math.inf
    """The latest such time of all items that have become ready."""

    last_ended: Trail = None
    was_held: bool = False
    """Whether the present item goes back to the one before it."""

    def note_input(self, item: int, now_us: float, trail: Trail) -> None:
        """Note that an item has got one of its inputs."""
        self.trails[item] = trail
        self.arrived_us[item] = now_us

    def note_ready(self, item: int) -> None:
        """Choose what an item goes back to, now that it has all its inputs and is the next."""
        arrived_us = self.arrived_us.pop(item, -math.inf)
        self.was_held = arrived_us <= self.latest_input_us
        self.latest_input_us = max(self.latest_input_us, arrived_us)
        if self.was_held:
            self.trails[item] = self.last_ended

    def note_work(self, item: int, began_us: float, ended_us: float) -> None:
        """Note that the node has worked on an item between these times."""
        self.trails[item] = ("arithmetic", began_us, ended_us, self.trails.get(item))

    def end(self, item: int) -> Trail:
        """Return what led up to the end of an item."""
        self.last_ended = self.trails.pop(item, None)
        return self.last_ended


class Task:
    """Items of work that a node does in order. A lower `rank` is more urgent, and then an earlier item.

    `done` is told of each item's end, and a `watcher` of all that the task and its messages do.
    """

    __slots__ = (
        "done",
        "durations",
        "edges",
        "history",
        "left_us",
        "next_item",
        "node",
        "rank",
        "waits",
        "watcher",
    )

    def __init__(
        self, node: Node, rank: tuple[int, ...], durations: Sequence[float], watcher: Watcher | None
    ) -> None:
        self.node = node
        self.rank = rank
        self.durations = durations
        self.watcher = watcher
        self.waits = [0] * len(durations)
        """For each item, the number of arrivals that it still waits for."""

        self.history = History() if watcher else None
        self.edges: list[Edge] = []
        self.done: Callable[[int, float, Trail], None] | None = None
        self.next_item = 0
        self.left_us = 0.0
        """The time that the next item still needs."""

    def awaits(self, items: int, *, whole: bool = False) -> Edge:
        """Make this task wait for a source of so many items, and return the edge for that source.

        With `whole`, its first item waits for all of them, and otherwise each item for its counterpart.
        """
        for item in range(items if whole else min(items, len(self.waits))):
            self.waits[0 if whole else item] += 1
        return Edge(self, whole)

    def item_awaits(self, item: int) -> Edge:
        """Make one item of this task wait for a source of a single item, and return that source's edge."""
        self.waits[item] += 1
        return Edge(self, whole=True, item=item)

    def follows(self, earlier: "Task", *, whole: bool = False) -> None:
        """Make this task wait for the items of an `earlier` one, as `awaits` does."""
        earlier.edges.append(self.awaits(len(earlier.durations), whole=whole))


class Schedule:
    """The queue of events in virtual time, which moves the tasks along."""

    def __init__(self) -> None:
        self.now_us = 0.0
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def release(self, times_us: Sequence[float], edges: Sequence[Edge]) -> None:
        """Let items that need no work, such as samples, arrive over some edges at these times."""
        for item, time_us in enumerate(times_us):
            self._add_event(time_us, self._release, item, edges)

    def run(self, until_us: float) -> None:
        """Carry out, in their order, all events before this time."""
        while self._events and self._events[0][0] < until_us:
            self.now_us, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)

    def _add_event(self, time_us: float, action: Callable[..., None], *arguments: Any) -> None:
        """Have `action(*arguments)` called at a time. Events of one time keep the order of their adding."""
        heapq.heappush(self._events, (time_us, next(self._order), action, arguments))

    def _release(self, item: int, edges: Sequence[Edge]) -> None:
        """Deliver an item over each of these edges."""
        for edge in edges:
            self._arrive(edge, item, None)

    def _arrive(self, edge: Edge, item: int, trail: Trail) -> None:
        """Deliver an item over an edge, which may let its task go on."""
        task = edge.to
        if edge.whole:
            item = edge.item
        if task is not None and item < len(task.waits):
            task.waits[item] -= 1
            if task.history:
                task.history.note_input(item, self.now_us, trail)
            if item == task.next_item:
                self._offer(task)

    def _offer(self, task: Task) -> None:
        """Queue a task's next item if it waits for nothing more. One that takes no time ends at once."""
        while task.next_item < len(task.waits) and not task.waits[task.next_item]:
            if task.history:
                task.history.note_ready(task.next_item)
            if task.durations[task.next_item]:
                task.left_us = task.durations[task.next_item]
                self._queue(task)
                self._dispatch(task.node)
                return
            self._complete(task)

    def _queue(self, task: Task) -> None:
        """Put a task among those that are ready for its node."""
        heapq.heappush(task.node.ready, (_urgency(task), next(self._order), task))

    def _dispatch(self, node: Node) -> None:
        """Start a node's most urgent ready task, unless the running one is as urgent or about to end."""
        if not node.ready:
            return
        if running := node.running:
            if node.ready[0][0] >= _urgency(running) or node.began_us + running.left_us <= self.now_us:
                return
            self._pause(node, running)
            self._queue(running)
        node.running = task = heapq.heappop(node.ready)[2]
        node.began_us = self.now_us
        node.starts += 1
        self._add_event(self.now_us + task.left_us, self._end, node, node.starts)

    def _pause(self, node: Node, task: Task) -> None:
        """Take the running task off its node, and account for the time that it has had."""
        node.running = None
        task.left_us -= self.now_us - node.began_us
        if task.watcher and task.history:
            task.watcher(node.name, "arithmetic", node.began_us, self.now_us)
            task.history.note_work(task.next_item, node.began_us, self.now_us)

    def _end(self, node: Node, start: int) -> None:
        """Complete the item that a node began with its `start` of this number, unless that was set aside."""
        if start == node.starts and (task := node.running):
            self._pause(node, task)
            self._complete(task)
            self._offer(task)
            self._dispatch(node)

    def _complete(self, task: Task) -> None:
        """End a task's present item, and send it along each of the task's edges."""
        item = task.next_item
        now_us = self.now_us
        trail = task.history.end(item) if task.history else None
        task.next_item += 1
        for edge in task.edges:
            if (line := edge.line) is None:
                self._add_event(now_us, self._arrive, edge, item, trail)
            elif item < len(edge.sending):
                began_us = max(now_us, line.free_us)
                line.free_us = began_us + edge.sending[item]
                line.arrived_us = max(line.arrived_us, line.free_us + edge.transit[item])
                carried: Trail = None
                if task.watcher and task.history:
                    task.watcher(line.name, "sending", began_us, line.free_us)
                    task.watcher(line.name, "cable", line.free_us, line.arrived_us)
                    # Items that were held together leave as one long message, which is all sending.
                    continues = task.history.was_held and edge.last_sent and edge.last_sent[2] > now_us
                    before = edge.last_sent if continues else trail
                    edge.last_sent = ("sending", began_us, line.free_us, before)
                    carried = ("cable", line.free_us, line.arrived_us, edge.last_sent)
                self._add_event(line.arrived_us, self._arrive, edge, item, carried)
        if task.done:
            task.done(item, now_us, trail)


def _urgency(task: Task) -> tuple[int, ...]:
    """Return the key that orders tasks. The last entry of a rank only breaks ties among equal items."""
    return *task.rank[:-1], task.next_item, task.rank[-1]
