"""The receiving end of a node's fronthaul links: it checks, counts and orders what arrives."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.sequencer import Sequencer
from nodes.transport.fronthaul.wire import Beacon, Damage, Message, Payload
from nodes.transport.messages import Route
from nodes.transport.sockets import Frames


@dataclass(slots=True)
class _OpenBlock:
    """What has come of a block so far."""

    chunks: int = 0
    data_symbols: int = 0
    side_symbols: int = 0
    header_bytes: int = 0
    bytes: int = 0
    aps: int = 0


class _Link:
    """One sender's counters, and the timing of its messages.

    The sender's clock may be any other host's. The quickest recent beacon gives the offset between
    the clocks plus the bare transit time, and delays are measured above that.
    """

    def __init__(self, sender: int) -> None:
        self.counters = LinkCounters(sender)
        self.open_blocks: dict[int, _OpenBlock] = {}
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
    """`fits(index, payload)` says whether a payload has the shape that the node expects of that chunk."""

    def __init__(self, run: bytes, aps: int, formats: Formats) -> None:
        self._formats = formats
        self._run = run
        self._aps = aps
        self._links: dict[int, _Link] = {}
        self._sequencers: dict[int, Sequencer[Message]] = {}
        self._epoch = 0
        self._chunks = 1
        self._fits: Callable[[int, Payload], bool] = lambda index, payload: False

    def reroute(
        self, route: Route, chunks: int, fits: Callable[[int, Payload], bool]
    ) -> list[deque[Message | None]]:
        """Begin an epoch, and return the queue of each input: a message or None for every chunk."""
        self._epoch, self._chunks, self._fits = route.epoch, chunks, fits
        self._sequencers = {
            sender: Sequencer(route.first_block * chunks, route.window * chunks) for sender in route.inputs
        }
        for link in self._links.values():
            link.open_blocks.clear()
            link.forget_clock()  # the sender may have come back on another host
        return [sequencer.ready for sequencer in self._sequencers.values()]

    def counters(self) -> tuple[LinkCounters, ...]:
        return tuple(link.counters for link in self._links.values())

    def accept(self, messages: Sequence[Frames], now: float) -> None:
        for frames, item in zip(messages, wire.decode(messages, self._formats), strict=True):
            self._take(frames, item, now)

    def _take(self, frames: Frames, item: Message | Beacon | Damage, now: float) -> None:
        sender = wire.sender_of(frames)
        if sender is None or sender >= self._aps:
            return
        link = self._links.get(sender) or self._links.setdefault(sender, _Link(sender))
        counters = link.counters
        size = sum(map(len, frames))
        if isinstance(item, str):
            _count(counters, size, item)
            return
        current = item.run == self._run and item.epoch == self._epoch
        sequencer = self._sequencers.get(sender) if current else None
        lost_before = sequencer.lost if sequencer else 0
        if isinstance(item, Beacon):
            if item.run == self._run:
                counters.beacons += 1
                link.time_beacon(item.sent_s, now)
            if sequencer:
                sequencer.witness(item.through)
        elif sequencer is None:
            _count(counters, size, "stale")
        elif not 0 <= item.index < self._chunks or (
            item.payload and not self._fits(item.index, item.payload)
        ):
            _count(counters, size, "corrupt")
        else:
            verdict = sequencer.arrive(item.block * self._chunks + item.index, item)
            _count(counters, size, None if verdict == "in order" else verdict)
            if verdict in ("in order", "reordered"):
                counters.intact += 1
                counters.intact_bytes += size
                item.sent_s = link.time_message(item.sent_s, now)
                if item.payload:
                    self._count_symbols(link, item.block, item.payload, len(frames[0]), size)
        if sequencer:
            counters.lost += sequencer.lost - lost_before

    def _count_symbols(self, link: _Link, block: int, payload: Payload, header_bytes: int, size: int) -> None:
        counters, symbols = link.counters, 2 * payload.rows * payload.columns
        counters.data_symbols += symbols
        counters.side_symbols += payload.side_symbols
        counters.clipped += payload.clipped
        so_far = link.open_blocks.pop(block, None) or _OpenBlock()
        so_far.chunks += 1
        so_far.data_symbols += symbols
        so_far.side_symbols += payload.side_symbols
        so_far.header_bytes += header_bytes
        so_far.bytes += size
        so_far.aps += len(payload.contributors) // wire.SENDER_BYTES
        if so_far.chunks < self._chunks:
            link.open_blocks[block] = so_far
            if len(link.open_blocks) > _MOST_OPEN_BLOCKS:
                del link.open_blocks[min(link.open_blocks)]
            return
        counters.blocks += 1
        counters.whole_data_symbols += so_far.data_symbols
        counters.whole_side_symbols += so_far.side_symbols
        counters.whole_header_bytes += so_far.header_bytes
        counters.whole_body_bytes += so_far.bytes - so_far.header_bytes
        counters.whole_aps += so_far.aps


_MOST_OPEN_BLOCKS = 256  # above any window, so only blocks that lost a chunk are dropped


def _count(counters: LinkCounters, size: int, irregularity: str | None) -> None:
    counters.messages += 1
    counters.bytes += size
    if irregularity:
        setattr(counters, irregularity, getattr(counters, irregularity) + 1)
