"""The receiving end of a node's fronthaul links: it checks, counts and orders what arrives."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.sequencer import Sequencer
from nodes.transport.fronthaul.wire import Beacon, Damage, Message, Payload
from nodes.transport.messages import Route
from nodes.transport.sockets import Frames

Fits = Callable[[int, int, Payload], bool]
"""Says whether a payload has the shape that a node expects, given the numbers of its pass and its chunk."""


@dataclass(slots=True)
class _OpenPass:
    """The sums over those chunks of a pass that have come so far."""

    chunks: int = 0
    data_symbols: int = 0
    side_symbols: int = 0
    header_bytes: int = 0
    bytes: int = 0
    aps: int = 0


@dataclass(slots=True)
class _Input:
    """One lane of one link, in one epoch."""

    chunks: int
    """The number of messages in a pass."""
    fits: Fits
    sequencer: Sequencer[Message]
    counters: LinkCounters
    open_passes: dict[int, _OpenPass]
    """The passes that still lack a chunk, by their block or turn."""


class _Link:
    """One sender's counters, and the timing of its messages.

    The sender's clock may be any other host's. The quickest recent beacon gives the offset between
    the clocks plus the bare transit time, and delays are measured above that.
    """

    def __init__(self, sender: int) -> None:
        self.counters = LinkCounters(sender)
        self.by_lane = {Lane.OPENING: self.counters}
        self._beacon_transits: deque[float] = deque(maxlen=32)
        self._offset_s: float | None = None
        self._last_arrival_s = 0.0

    def time_beacon(self, sent_s: float, now: float) -> None:
        """Update the offset between the clocks, from a beacon that was sent at `sent_s` on the sender's."""
        self._beacon_transits.append(now - sent_s)
        self._offset_s = min(self._beacon_transits)

    def time_message(self, sent_s: float, now: float) -> float:
        """Count a message's delay, and return when it would have come without one, on this clock."""
        if self._offset_s is None or now - sent_s < self._offset_s:
            self._offset_s = now - sent_s
        delay_s = now - sent_s - self._offset_s
        self.counters.delay_s += delay_s
        self.counters.delay_squared_s2 += delay_s * delay_s
        gap_s = now - self._last_arrival_s
        self.counters.busy_s += delay_s if delay_s < gap_s else gap_s
        self._last_arrival_s = now
        return now - delay_s

    def forget_clock(self) -> None:
        """Discard the offset between the clocks, so that it is measured anew."""
        self._beacon_transits.clear()
        self._offset_s = None


class Inbound:
    """The receiving end of all of a node's links, in the run with the identifier `run` and so many APs."""

    def __init__(self, run: bytes, aps: int, formats: Formats) -> None:
        self._formats = formats
        self._run = run
        self._aps = aps
        self._links: dict[int, _Link] = {}
        self._inputs: dict[tuple[int, Lane], _Input] = {}
        self._epoch = 0

    def reroute(self, epoch: int) -> None:
        """Begin a new epoch, in which no input is expected yet. The counters go on."""
        self._epoch = epoch
        self._inputs = {}
        for link in self._links.values():
            link.forget_clock()  # the sender may have come back on another host

    def expect(self, route: Route, sender: int, lane: Lane, chunks: int, fits: Fits) -> deque[Message | None]:
        """Open an input for this epoch, and return its queue: a message for every chunk, or None if lost.

        A pass has so many `chunks`, and a payload that does not `fit` counts as corrupt.
        """
        counters = self._link(sender).by_lane.setdefault(lane, LinkCounters(sender, lane))
        sequencer: Sequencer[Message] = Sequencer(route.first(lane) * chunks, route.window * chunks)
        self._inputs[sender, lane] = _Input(
            chunks=chunks, fits=fits, sequencer=sequencer, counters=counters, open_passes={}
        )
        return sequencer.ready

    def counters(self) -> tuple[LinkCounters, ...]:
        """Return the counters of every lane of every link that has been used."""
        return tuple(counters for link in self._links.values() for counters in link.by_lane.values())

    def accept(self, messages: Sequence[Frames], now: float) -> None:
        """Check, count and queue the messages that arrived at the time `now` in seconds."""
        for frames, item in zip(messages, wire.decode(messages, self._formats), strict=True):
            sender = wire.sender_of(frames)
            if sender is not None and sender < self._aps:
                self._take(sender, frames, item, now)

    def _link(self, sender: int) -> _Link:
        """Return the link from a sender, which is made on first use."""
        return self._links.get(sender) or self._links.setdefault(sender, _Link(sender))

    def _take(self, sender: int, frames: Frames, item: Message | Beacon | Damage, now: float) -> None:
        """Count one decoded arrival, and hand it to its input's sequencer if it is sound and current."""
        link = self._link(sender)
        size = sum(map(len, frames))
        if isinstance(item, str):
            _count_message(link.counters, size, item)
            return
        if isinstance(item, Beacon):
            self._take_beacon(sender, link, item, now)
            return
        lane_input = self._inputs.get((sender, item.lane))
        if lane_input is None or item.run != self._run or item.epoch != self._epoch:
            _count_message(link.counters, size, "stale")
            return
        counters = lane_input.counters
        payload = item.payload
        if not 0 <= item.index < lane_input.chunks or (
            payload and not lane_input.fits(item.number, item.index, payload)
        ):
            _count_message(counters, size, "corrupt")
            return
        sequencer = lane_input.sequencer
        lost_before = sequencer.lost
        verdict = sequencer.arrive(item.number * lane_input.chunks + item.index, item)
        counters.lost += sequencer.lost - lost_before
        _count_message(counters, size, None if verdict == "in order" else verdict)
        if verdict in ("in order", "reordered"):
            counters.intact += 1
            counters.intact_bytes += size
            item.sent_s = link.time_message(item.sent_s, now)
            if payload:
                _count_symbols(lane_input, item, payload, len(frames[0]), size)

    def _take_beacon(self, sender: int, link: _Link, beacon: Beacon, now: float) -> None:
        """Count and time a beacon of this run. In this epoch, it also shows which messages were lost."""
        if beacon.run != self._run:
            return
        link.counters.beacons += 1
        link.time_beacon(beacon.sent_s, now)
        if beacon.epoch != self._epoch:
            return
        for lane in Lane:
            if lane_input := self._inputs.get((sender, lane)):
                lost_before = lane_input.sequencer.lost
                lane_input.sequencer.witness(beacon.through[lane])
                lane_input.counters.lost += lane_input.sequencer.lost - lost_before


_MOST_OPEN_PASSES = 256  # above any window, so only passes that lost a chunk are dropped


def _count_symbols(
    lane_input: _Input, message: Message, payload: Payload, header_bytes: int, size: int
) -> None:
    """Count the symbols of an intact message of `size` bytes, and its pass if that is now complete."""
    counters = lane_input.counters
    symbols = payload.data_symbols
    counters.data_symbols += symbols
    counters.side_symbols += payload.side_symbols
    counters.clipped += payload.clipped
    open_pass = lane_input.open_passes.pop(message.number, None) or _OpenPass()
    open_pass.chunks += 1
    open_pass.data_symbols += symbols
    open_pass.side_symbols += payload.side_symbols
    open_pass.header_bytes += header_bytes
    open_pass.bytes += size
    open_pass.aps += len(payload.contributors) // wire.SENDER_BYTES
    if open_pass.chunks < lane_input.chunks:
        lane_input.open_passes[message.number] = open_pass
        if len(lane_input.open_passes) > _MOST_OPEN_PASSES:
            del lane_input.open_passes[min(lane_input.open_passes)]
        return
    counters.passes += 1
    first_round = 1 if message.lane.outward else 0
    if payload.round == first_round:
        counters.blocks += 1
    counters.whole_data_symbols += open_pass.data_symbols
    counters.whole_side_symbols += open_pass.side_symbols
    counters.whole_header_bytes += open_pass.header_bytes
    counters.whole_body_bytes += open_pass.bytes - open_pass.header_bytes
    counters.whole_aps += open_pass.aps


def _count_message(counters: LinkCounters, size: int, irregularity: str | None) -> None:
    """Count an arrival of `size` bytes, and also in the counter that its `irregularity` names."""
    counters.messages += 1
    counters.bytes += size
    if irregularity:
        setattr(counters, irregularity, getattr(counters, irregularity) + 1)
