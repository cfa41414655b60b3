"""A node's logical clock in slots, and the pacing that turns slots into seconds."""

from collections.abc import Sequence

from nodes.datapath.chunking import Span
from nodes.transport.fronthaul.wire import Message

_MOST_RUNS = 256


class SlotClock:
    """Stamps a lane's outputs. Each symbol takes one slot, after the later of its input and the last output.

    A message's stamp is that of its last symbol. With `symbolwise`, its symbols count as having come one a
    slot, and otherwise all at once.
    """

    def __init__(self, symbolwise: bool = False) -> None:
        self.first_block: list[int] = []
        """The runs of slots in which the epoch's first block was worked on: first, last, first, …"""

        self._symbolwise = symbolwise
        self._slot = 0
        self._noting = False

    def begin_pass(self, held: Sequence[Message], *, first_block: bool, afresh: bool) -> None:
        """Move on to the latest of the `held` messages, which a pass had to wait for in full.

        With `afresh`, earlier passes do not delay this one. `first_block` has its slots noted.
        """
        self._slot = max([0 if afresh else self._slot, *(message.stamp for message in held)])
        self._noting = first_block

    def stamps(self, inputs: Sequence[int], symbols: int) -> list[int]:
        """Return the stamps of some chunks of so many `symbols`, whose latest inputs bore these stamps."""
        stamps = []
        slot = self._slot
        lead = symbols - 1 if self._symbolwise else 0  # of an input's first symbol over its stamp
        for latest in inputs:
            before = slot if slot > latest - lead else latest - lead
            slot = before + symbols
            stamps.append(slot)
            if self._noting:
                self._note(before + 1, slot)
        self._slot = slot
        return stamps

    def _note(self, first: int, last: int) -> None:
        """Add a run of slots to `first_block`. It extends the last run if they touch or room is short."""
        if self.first_block and (self.first_block[-1] == first - 1 or len(self.first_block) >= _MOST_RUNS):
            self.first_block[-1] = last
        else:
            self.first_block += [first, last]


class Pacer:
    """Says when each chunk is due to leave, if a slot takes `slot_s` seconds."""

    def __init__(self, slot_s: float) -> None:
        self.slot_s = slot_s
        self.began_s = 0.0

    def begin_pass(self, awaited: Sequence[Message], now: float) -> None:
        """Count from when the pass's first input was due, so that late wake-ups do not add up."""
        self.began_s = min(now, max([message.sent_s for message in awaited] or [now]))

    def due_s(self, span: Span) -> float:
        """Return the time at which the last symbol of a span has had its slot."""
        return self.began_s + span.stop * self.slot_s
