"""The cable that leaves a node, with its faults. Like netem, it acts on finished frames at the egress."""

import random
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import SENDER_BYTES
from nodes.transport.sockets import Frames


@dataclass(frozen=True, slots=True)
class Impairment:
    """`salt` and a message's identity decide whether it is hit, so that timing does not."""

    kind: str
    salt: int = 0
    p: float = 1.0
    delay_s: float = 0.0
    jitter_s: float = 0.0
    bits_per_s: float = 0.0

    def dice(self, identity: int) -> random.Random:
        return random.Random(self.salt << 64 | identity)


class Place(NamedTuple):
    """A message's `position` in its `lane`. Unlike that, its `identity` never depends on the timing."""

    lane: Lane
    position: int
    identity: int


class Cable:
    """A queue that `rate` and `delay` slow down, then the faults that hit single messages.

    The queue keeps its order. Beacons skip it, as a real link's management frames do, which is why
    a slow link is not taken for a dead one. Only `cut` stops them.
    """

    def __init__(self, deliver: Callable[[Frames], None]) -> None:
        self.impairments: Sequence[Impairment] = ()
        self.through = [0] * len(Lane)
        self._deliver = deliver
        self._queue: deque[tuple[float, Place, Frames]] = deque()
        self._held: list[Frames] = []
        self._free_s = 0.0

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def due_s(self) -> float | None:
        return self._queue[0][0] if self._queue else None

    def impair(self, impairments: Sequence[Impairment]) -> None:
        """Replace the faults. Lifting one that slows the cable also lets go of what it holds."""
        if any(fault.kind in ("rate", "delay") and fault not in impairments for fault in self.impairments):
            self._queue = deque((0.0, place, frames) for _, place, frames in self._queue)
            self._free_s = 0.0
        self.impairments = impairments

    def clear(self, first_positions: Sequence[int]) -> None:
        self._queue.clear()
        self._held.clear()
        self._free_s = 0.0
        self.through = list(first_positions)

    def send(self, place: Place, frames: Frames, now: float) -> None:
        if not (self.impairments or self._queue or self._held):
            self.through[place.lane] = place.position + 1
            self._deliver(frames)
            return
        due, (delay_s, bits_per_s) = now, self.slowing(place.identity)
        if bits_per_s:
            due = self._free_s = max(now, self._free_s) + 8 * sum(map(len, frames)) / bits_per_s
        self._queue.append((due + delay_s, place, frames))
        self.flush(now)

    def slowing(self, identity: int) -> tuple[float, float]:
        """A message's delay in seconds, and the limit on the rate in bit/s, or 0 for none."""
        delays = (
            fault.delay_s + fault.dice(identity).uniform(-fault.jitter_s, fault.jitter_s)
            for fault in self.impairments
            if fault.kind == "delay"
        )
        rates = (fault.bits_per_s for fault in self.impairments if fault.kind == "rate")
        return sum(delays), min(rates, default=0.0)

    def send_beacon(self, frames: Frames) -> None:
        if not any(fault.kind == "cut" for fault in self.impairments):
            self._pass([frames])

    def flush(self, now: float) -> None:
        while self._queue and self._queue[0][0] <= now:
            _, place, frames = self._queue.popleft()
            self.through[place.lane] = place.position + 1
            self._transmit(place.identity, frames)

    def _transmit(self, identity: int, frames: Frames) -> None:
        copies, hold = 1, False
        for fault in self.impairments:
            dice = fault.dice(identity)
            if dice.random() >= fault.p:
                continue
            if fault.kind in ("cut", "drop"):
                return
            if fault.kind in _DAMAGE:
                frames = _DAMAGE[fault.kind](frames, dice)
            copies += fault.kind == "duplicate"
            hold |= fault.kind == "reorder"
        if hold:
            self._held += [frames] * copies
        else:
            self._pass([frames] * copies)

    def _pass(self, messages: list[Frames]) -> None:
        """Deliver messages, and behind them those that they overtake."""
        for frames in messages + self._held:
            self._deliver(frames)
        self._held.clear()


def _flip_a_bit(frames: Frames, dice: random.Random) -> Frames:
    which = dice.randrange(len(frames))
    damaged = bytearray(frames[which])
    if len(damaged) > (spared := 0 if which else SENDER_BYTES):
        damaged[dice.randrange(spared, len(damaged))] ^= 1 << dice.randrange(8)
    return [*frames[:which], bytes(damaged), *frames[which + 1 :]]


def _cut_short(frames: Frames, dice: random.Random) -> Frames:
    last = frames[-1]
    return [*frames[:-1], last[: dice.randint(SENDER_BYTES, max(SENDER_BYTES, len(last) - 1))]]


def _pad(frames: Frames, dice: random.Random) -> Frames:
    return [*frames, dice.randbytes(dice.randint(1, 4096))]


_DAMAGE = {"corrupt": _flip_a_bit, "truncate": _cut_short, "oversize": _pad}
