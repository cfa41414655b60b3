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


@dataclass(slots=True)
class _OpenPass:
    """What has come of a pass so far."""

    chunks: int = 0
    data_symbols: int = 0
    side_symbols: int = 0
    header_bytes: int = 0
    bytes: int = 0
    aps: int = 0


@dataclass(slots=True)
class _Input:
    """One lane of one link, in an epoch."""

    chunks: int
    fits: Callable[[int, Payload], bool]
    sequencer: Sequencer[Message]
    counters: LinkCounters
    open_passes: dict[int, _OpenPass]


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
        self._beacon_transits.append(now - sent_s)
        self._offset_s = min(self._beacon_transits)

    def time_message(self, sent_s: float, now: float) -> float:
        """Return when the message would have come, on this clock, had nothing delayed it."""
        if self._offset_s is None or now - sent_s < self._offset_s:
            self._offset_s = now - sent_s
        delay = now - sent_s - self._offset_s
        self.counters.delay_s += delay
        self.counters.delay_squared_s2 += delay * delay
        gap = now - self._last_arrival_s
        self.counters.busy_s += delay if delay < gap else gap
        self._last_arrival_s = now
        return now - delay

    def forget_clock(self) -> None:
        self._beacon_transits.clear()
        self._offset_s = None


class Inbound:
    def __init__(self, run: bytes, aps: int, formats: Formats) -> None:
        self._formats = formats
        self._run = run
        self._aps = aps
        self._links: dict[int, _Link] = {}
        self._inputs: dict[tuple[int, Lane], _Input] = {}
        self._epoch = 0

    def reroute(self, epoch: int) -> None:
        self._epoch, self._inputs = epoch, {}
        for link in self._links.values():
            link.forget_clock()  # the sender may have come back on another host

    def expect(
        self, route: Route, sender: int, lane: Lane, chunks: int, fits: Callable[[int, Payload], bool]
    ) -> deque[Message | None]:
        """The queue of an input in this epoch: a message or None for every chunk.

        `fits(index, payload)` says whether a payload has the shape that the node expects of that chunk.
        """
        counters = self._link(sender).by_lane.setdefault(lane, LinkCounters(sender, lane))
        sequencer: Sequencer[Message] = Sequencer(route.first(lane) * chunks, route.window * chunks)
        self._inputs[sender, lane] = _Input(chunks, fits, sequencer, counters, {})
        return sequencer.ready

    def counters(self) -> tuple[LinkCounters, ...]:
        return tuple(counted for link in self._links.values() for counted in link.by_lane.values())

    def accept(self, messages: Sequence[Frames], now: float) -> None:
        for frames, item in zip(messages, wire.decode(messages, self._formats), strict=True):
            if (sender := wire.sender_of(frames)) is not None and sender < self._aps:
                self._take(sender, frames, item, now)

    def _link(self, sender: int) -> _Link:
        return self._links.get(sender) or self._links.setdefault(sender, _Link(sender))

    def _take(self, sender: int, frames: Frames, item: Message | Beacon | Damage, now: float) -> None:
        link, size = self._link(sender), sum(map(len, frames))
        if isinstance(item, str):
            _count(link.counters, size, item)
            return
        current = item.run == self._run and item.epoch == self._epoch
        if isinstance(item, Beacon):
            if item.run == self._run:
                link.counters.beacons += 1
                link.time_beacon(item.sent_s, now)
            for lane in Lane if current else ():
                if expected := self._inputs.get((sender, lane)):
                    lost_before = expected.sequencer.lost
                    expected.sequencer.witness(item.through[lane])
                    expected.counters.lost += expected.sequencer.lost - lost_before
        elif not current or (expected := self._inputs.get((sender, item.lane))) is None:
            _count(link.counters, size, "stale")
        elif not 0 <= item.index < expected.chunks or (
            item.payload and not expected.fits(item.index, item.payload)
        ):
            _count(expected.counters, size, "corrupt")
        else:
            counters, sequencer = expected.counters, expected.sequencer
            lost_before = sequencer.lost
            verdict = sequencer.arrive(item.number * expected.chunks + item.index, item)
            counters.lost += sequencer.lost - lost_before
            _count(counters, size, None if verdict == "in order" else verdict)
            if verdict in ("in order", "reordered"):
                counters.intact += 1
                counters.intact_bytes += size
                item.sent_s = link.time_message(item.sent_s, now)
                if item.payload:
                    _count_symbols(expected, item, item.payload, len(frames[0]), size)


_MOST_OPEN_PASSES = 256  # above any window, so only passes that lost a chunk are dropped


def _count_symbols(lane: _Input, message: Message, payload: Payload, header_bytes: int, size: int) -> None:
    counters, symbols = lane.counters, payload.data_symbols
    counters.data_symbols += symbols
    counters.side_symbols += payload.side_symbols
    counters.clipped += payload.clipped
    so_far = lane.open_passes.pop(message.number, None) or _OpenPass()
    so_far.chunks += 1
    so_far.data_symbols += symbols
    so_far.side_symbols += payload.side_symbols
    so_far.header_bytes += header_bytes
    so_far.bytes += size
    so_far.aps += len(payload.contributors) // wire.SENDER_BYTES
    if so_far.chunks < lane.chunks:
        lane.open_passes[message.number] = so_far
        if len(lane.open_passes) > _MOST_OPEN_PASSES:
            del lane.open_passes[min(lane.open_passes)]
        return
    counters.passes += 1
    counters.blocks += payload.round == message.lane.outward
    counters.whole_data_symbols += so_far.data_symbols
    counters.whole_side_symbols += so_far.side_symbols
    counters.whole_header_bytes += so_far.header_bytes
    counters.whole_body_bytes += so_far.bytes - so_far.header_bytes
    counters.whole_aps += so_far.aps


def _count(counters: LinkCounters, size: int, irregularity: str | None) -> None:
    counters.messages += 1
    counters.bytes += size
    if irregularity:
        setattr(counters, irregularity, getattr(counters, irregularity) + 1)
