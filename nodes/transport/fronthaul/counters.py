"""What the receiving end of a link has counted."""

import operator
from dataclasses import dataclass, fields


@dataclass(slots=True)
class LinkCounters:
    """Running totals for one `lane` of the link from `sender`. What names no lane counts in the first.

    `messages` and `bytes` count all that arrived, beacons aside. Symbols count only in messages
    that were intact, current and new, and `passes` the passes whose messages all were. `blocks` counts those
    that were a block's first on this link.
    `intact` counts those messages, and the next four fields are sums over them. The `whole_` fields
    are sums over the `passes`: of their symbols, their bytes and the APs that they name.
    """

    sender: int
    lane: int = 0
    blocks: int = 0
    passes: int = 0
    data_symbols: int = 0
    side_symbols: int = 0
    bytes: int = 0
    messages: int = 0
    clipped: int = 0
    beacons: int = 0
    lost: int = 0
    corrupt: int = 0
    truncated: int = 0
    oversized: int = 0
    duplicated: int = 0
    reordered: int = 0
    stale: int = 0
    intact: int = 0
    intact_bytes: int = 0
    delay_s: float = 0.0
    delay_squared_s2: float = 0.0
    busy_s: float = 0.0
    whole_data_symbols: int = 0
    whole_side_symbols: int = 0
    whole_header_bytes: int = 0
    whole_body_bytes: int = 0
    whole_aps: int = 0

    def plus(self, other: "LinkCounters", sign: int = 1) -> "LinkCounters":
        sums = map(operator.add if sign > 0 else operator.sub, _totals(self), _totals(other))
        return LinkCounters(self.sender, self.lane, *sums)

    @property
    def irregular(self) -> int:
        damaged = self.corrupt + self.truncated + self.oversized
        return self.lost + damaged + self.duplicated + self.reordered + self.stale


_totals = operator.attrgetter(*(field.name for field in fields(LinkCounters)[2:]))
