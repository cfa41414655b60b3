"""What each node and link did in one block, for the pipeline figure and the trace."""

from dataclasses import dataclass

import numpy as np

from emulator.timing.schedule import Activity, Trail
from nodes.arrays import Array

_MOST_SPANS = 10_000
_FEWEST_IN_A_ROW = 16


@dataclass(frozen=True)
class Activities:
    """The spans of time in which one node or link did one thing."""

    place: str
    activity: Activity
    spans_us: list[float]
    """The times from the block's last pilot: begin, end, begin, …"""


class SpanLog:
    """Collects what each node and link does in one block. It is a `Watcher` of the schedule."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, Activity], list[float]] = {}

    def __call__(self, place: str, activity: Activity, begin_us: float, end_us: float) -> None:
        """Add a span, which joins the last one of its row if the two touch."""
        row = self._rows.setdefault((place, activity), [])
        if row and begin_us <= row[-1]:
            row[-1] = max(row[-1], end_us)
        elif end_us > begin_us:
            row += begin_us, end_us

    def activities(self, origin_us: float, ends_us: dict[str, float]) -> list[Activities]:
        """Return all rows, with times from `origin_us`, and with a row for the waiting of each node.

        A node waits whenever it does not work on the block, until its end in `ends_us`.
        """
        most = max(_FEWEST_IN_A_ROW, _MOST_SPANS // (len(self._rows) + len(ends_us)))
        rows = {key: _thinned_spans(np.subtract(row, origin_us), most) for key, row in self._rows.items()}
        for node, end_us in ends_us.items():
            edges = [0.0, *rows.get((node, "arithmetic"), ()), end_us - origin_us]
            rows[node, "waiting"] = _thinned_spans(np.array(edges), most + 1)
        return [Activities(*key, spans) for key, spans in rows.items() if spans]


def _thinned_spans(edges: Array, most: int) -> list[float]:
    """Return the spans between some edges without the empty ones.

    Where there are more than `most`, the shortest gaps between them are closed.
    """
    spans = edges.round(6).reshape(-1, 2)
    spans = spans[spans[:, 1] > spans[:, 0]]
    if len(spans) > most:
        kept = np.sort(np.argsort(spans[:-1, 1] - spans[1:, 0], kind="stable")[: most - 1])
        spans = np.column_stack([spans[[0, *(kept + 1)], 0], spans[[*kept, -1], 1]])
    times: list[float] = spans.ravel().tolist()
    return times


def split(trail: Trail, begin_us: float, end_us: float) -> dict[Activity, float]:
    """Return the time between two moments, divided by what held up the result that ends it."""
    spent_us: dict[Activity, float] = dict.fromkeys(("arithmetic", "sending", "cable"), 0.0)
    while trail:
        activity, began_us, ended_us, trail = trail
        spent_us[activity] += max(0.0, ended_us - max(began_us, begin_us))
    return {"waiting": max(0.0, end_us - begin_us - sum(spent_us.values())), **spent_us}
