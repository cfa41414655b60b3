"""Puts a link's messages back in order, and decides which will never come."""

from collections import deque
from typing import Generic, Literal, TypeVar

T = TypeVar("T")

Verdict = Literal["in order", "reordered", "duplicated", "stale"]


class Sequencer(Generic[T]):
    """Turns numbered arrivals into `ready`: one entry for each position, None where it was lost.

    No timer is involved, so a slow link loses nothing. A position is given up once two later
    arrivals or beacons have passed it; one is tolerated as reordering. At most `reach` entries are
    held, which is all that the radio's window allows in flight.
    """

    def __init__(self, first: int, reach: int) -> None:
        self.ready: deque[T | None] = deque()
        self.lost = 0
        self._next = first  # the position that `ready` gets next
        self._passed_once = first  # the furthest position that an arrival or a beacon has shown
        self._passed_twice = first  # the second furthest; whatever is missing before it is lost
        self._reach = reach
        self._early: dict[int, T] = {}
        self._given_up: deque[int] = deque(maxlen=1024)

    def arrive(self, position: int, item: T) -> Verdict:
        """Take the item at a position, and return how it came. A duplicated or stale one is discarded."""
        if position == self._next >= self._passed_once and len(self.ready) < self._reach and not self._early:
            self.ready.append(item)  # the usual case, which what follows would reach more slowly
            self._passed_twice = self._passed_once
            self._passed_once = position
            self._next = position + 1
            return "in order"
        if position >= self._horizon or (position < self._next and position in self._given_up):
            return "stale"
        if position < self._next or position in self._early:
            return "duplicated"
        overtaken = position < self._passed_once
        self._early[position] = item
        self.witness(position)
        return "reordered" if overtaken else "in order"

    def witness(self, position: int) -> None:
        """Note that everything before `position` has left the sender."""
        position = min(position, self._horizon)
        self._passed_twice = max(self._passed_twice, min(position, self._passed_once))
        self._passed_once = max(self._passed_once, position)
        while self._next in self._early or self._next < self._passed_twice:
            item = self._early.pop(self._next, None)
            if item is None:
                self.lost += 1
                self._given_up.append(self._next)
            self.ready.append(item)
            self._next += 1

    @property
    def _horizon(self) -> int:
        """The first position that lies too far ahead to be held."""
        return self._next - len(self.ready) + self._reach
