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
    """One fault of a cable, such as a "drop" with the probability `p`, a "delay" or a limit on the "rate"."""

    kind: str
    salt: int = 0
    """This and a message's identity decide whether it is hit, so that timing does not."""
    p: float = 1.0
    delay_s: float = 0.0
    jitter_s: float = 0.0
    bits_per_s: float = 0.0

    def rng_for(self, identity: int) -> random.Random:
        """Return the random numbers that decide what this fault does to the message of that identity."""
        return random.Random(self.salt << 64 | identity)


class Place(NamedTuple):
    """Where a message stands in its link's stream."""

    lane: Lane
    position: int
    """Its number in the order of its lane."""
    identity: int
    """A number for what it carries. Unlike the position, this never depends on the timing."""


class Cable:
    """A node's outgoing cable: a queue that `rate` and `delay` slow down, and then the other faults.

    Whatever comes out of it is passed to `deliver`. The queue keeps its order. Beacons skip it, as a real
    link's management frames do, which is why a slow link is not taken for a dead one. Only `cut` stops them.
    """

    def __init__(self, deliver: Callable[[Frames], None]) -> None:
        self.impairments: Sequence[Impairment] = ()
        self.through = [0] * len(Lane)
        """For each lane, the position before which all messages have left the queue."""
        self._deliver = deliver
        self._queue: deque[tuple[float, Place, Frames]] = deque()
        self._held_back: list[Frames] = []
        self._busy_until_s = 0.0

    @property
    def queued(self) -> int:
        """The number of messages that wait in the queue."""
        return len(self._queue)

    @property
    def due_s(self) -> float | None:
        """The time at which the next message leaves the queue, or None if it is empty."""
        return self._queue[0][0] if self._queue else None

    def impair(self, impairments: Sequence[Impairment]) -> None:
        """Replace the faults. Lifting one that slows the cable also lets go of what it holds."""
        if any(fault.kind in ("rate", "delay") and fault not in impairments for fault in self.impairments):
            self._queue = deque((0.0, place, frames) for _, place, frames in self._queue)
            self._busy_until_s = 0.0
        self.impairments = impairments

    def clear(self, first_positions: Sequence[int]) -> None:
        """Discard all that the cable holds, and begin each lane anew at its first position."""
        self._queue.clear()
        self._held_back.clear()
        self._busy_until_s = 0.0
        self.through = list(first_positions)

    def send(self, place: Place, frames: Frames, now: float) -> None:
        """Put a message on the cable at the time `now` in seconds. Without faults it is delivered at once."""
        if not (self.impairments or self._queue or self._held_back):
            self.through[place.lane] = place.position + 1
            self._deliver(frames)
            return
        delay_s, bits_per_s = self.delay_and_rate(place.identity)
        sent_s = now
        if bits_per_s:
            sent_s = max(now, self._busy_until_s) + 8 * sum(map(len, frames)) / bits_per_s
            self._busy_until_s = sent_s
        self._queue.append((sent_s + delay_s, place, frames))
        self.flush(now)

    def delay_and_rate(self, identity: int) -> tuple[float, float]:
        """Return a message's delay in seconds, and the limit on the rate in bit/s, which is 0 for none."""
        delays = (
            fault.delay_s + fault.rng_for(identity).uniform(-fault.jitter_s, fault.jitter_s)
            for fault in self.impairments
            if fault.kind == "delay"
        )
        rates = (fault.bits_per_s for fault in self.impairments if fault.kind == "rate")
        return sum(delays), min(rates, default=0.0)

    def send_beacon(self, frames: Frames) -> None:
        """Deliver a beacon at once, unless the cable is cut."""
        if not any(fault.kind == "cut" for fault in self.impairments):
            self._deliver_ahead_of_held([frames])

    def flush(self, now: float) -> None:
        """Pass on the queued messages that are due by `now`."""
        while self._queue and self._queue[0][0] <= now:
            _, place, frames = self._queue.popleft()
            self.through[place.lane] = place.position + 1
            self._apply_faults(place.identity, frames)

    def _apply_faults(self, identity: int, frames: Frames) -> None:
        """Deliver a message, unless a fault drops it. Others may damage it, copy it or hold it back."""
        copies = 1
        hold_back = False
        for fault in self.impairments:
            rng = fault.rng_for(identity)
            if rng.random() >= fault.p:
                continue
            if fault.kind in ("cut", "drop"):
                return
            if fault.kind in _DAMAGE:
                frames = _DAMAGE[fault.kind](frames, rng)
            elif fault.kind == "duplicate":
                copies += 1
            elif fault.kind == "reorder":
                hold_back = True
        if hold_back:
            self._held_back += [frames] * copies
        else:
            self._deliver_ahead_of_held([frames] * copies)

    def _deliver_ahead_of_held(self, messages: list[Frames]) -> None:
        """Deliver messages, and behind them those that they overtake."""
        for frames in messages + self._held_back:
            self._deliver(frames)
        self._held_back.clear()


def _flip_a_bit(frames: Frames, rng: random.Random) -> Frames:
    """Return the frames with one bit flipped, anywhere but in the sender's number."""
    frame_number = rng.randrange(len(frames))
    damaged = bytearray(frames[frame_number])
    spared_bytes = SENDER_BYTES if frame_number == 0 else 0
    if len(damaged) > spared_bytes:
        damaged[rng.randrange(spared_bytes, len(damaged))] ^= 1 << rng.randrange(8)
    return [*frames[:frame_number], bytes(damaged), *frames[frame_number + 1 :]]


def _cut_short(frames: Frames, rng: random.Random) -> Frames:
    """Return the frames with the last one cut short. The sender's number always remains."""
    last = frames[-1]
    return [*frames[:-1], last[: rng.randint(SENDER_BYTES, max(SENDER_BYTES, len(last) - 1))]]


def _pad(frames: Frames, rng: random.Random) -> Frames:
    """Return the frames with one more, of random bytes."""
    return [*frames, rng.randbytes(rng.randint(1, 4096))]


_DAMAGE = {"corrupt": _flip_a_bit, "truncate": _cut_short, "oversize": _pad}
