"""What the receiving end of a link has counted."""

import operator
from dataclasses import dataclass, fields


@dataclass(slots=True)
class LinkCounters:
    """The running totals for one `lane` of the link from `sender`. What names no lane counts in the first.

    Symbols count only in messages that were intact, current and new.
    """

    sender: int
    lane: int = 0
    blocks: int = 0
    """Those of the `passes` that were a block's first on this link."""
    passes: int = 0
    """The passes whose messages were all intact, current and new."""
    data_symbols: int = 0
    side_symbols: int = 0
    bytes: int = 0
    """The bytes of the `messages`."""
    messages: int = 0
    """All messages that arrived, beacons aside."""
    clipped: int = 0
    """The real symbols that the number format could not hold."""
    beacons: int = 0
    lost: int = 0
    corrupt: int = 0
    truncated: int = 0
    oversized: int = 0
    duplicated: int = 0
    reordered: int = 0
    stale: int = 0
    intact: int = 0
    """The messages that were intact, current and new. The next four fields are sums over them."""
    intact_bytes: int = 0
    delay_s: float = 0.0
    delay_squared_s2: float = 0.0
    busy_s: float = 0.0
    """The time during which at least one message was being delayed."""
    whole_data_symbols: int = 0
    """This and the other `whole_` fields are sums over the `passes`."""
    whole_side_symbols: int = 0
    whole_header_bytes: int = 0
    whole_body_bytes: int = 0
    whole_aps: int = 0
    """The APs that the passes name as contributors."""

    def plus(self, other: "LinkCounters", sign: int = 1) -> "LinkCounters":
        """Return the sums of these totals and the other's, or with a negative `sign` their differences."""
        sums = map(operator.add if sign > 0 else operator.sub, _totals(self), _totals(other))
        return LinkCounters(self.sender, self.lane, *sums)

    @property
    def irregular(self) -> int:
        """The number of messages that were lost, damaged, duplicated, reordered or stale."""
        damaged = self.corrupt + self.truncated + self.oversized
        return self.lost + damaged + self.duplicated + self.reordered + self.stale


_totals = operator.attrgetter(*(field.name for field in fields(LinkCounters)[2:]))
