"""The axis that a launch's charts over time share, with the rules that mark its faults."""

from collections.abc import Sequence

from emulator.report.charts.chart import GREY, RED, Axis, Rule, Values
from emulator.report.seen_faults import seen_faults
from emulator.report.view import View

_LIVE_S = 60.0
_MOST_RULES = 12
_LABEL_ROOM = 0.04  # of the axis


class TimeAxis:
    """The last minute of a running stripe, or the whole of an ended run.

    An ended run's seconds are only the host's, so its axis counts blocks unless it is wanted `in_seconds`.
    A run in process has no pace at all.
    """

    def __init__(self, view: View, *, in_seconds: bool = False) -> None:
        self._view = view
        self._in_blocks = view.report.config.in_process or not (view.is_live or in_seconds)
        samples = view.traces.samples
        times_s = [sample.time_s for sample in (*samples[:1], *samples[-1:])]
        times_s += [point.time_s for point in view.traces.se[-1:]]
        times_s += [event.time_s for event in view.report.events[-1:]]
        times_s += [record.time_s for record in view.traces.needs[-1:]]
        self.start = self.place(min(times_s, default=0.0), 0)
        self.end = self.place(max(times_s, default=0.0), view.report.blocks.sent)
        if view.is_live and not self._in_blocks:
            self.start = max(self.start, self.end - _LIVE_S)

    def place(self, time_s: float, block: int) -> float:
        """Return where a moment lies, given its time and the blocks that were settled by then."""
        return block if self._in_blocks else time_s

    @property
    def axis(self) -> Axis:
        """The axis, with room at its left for the label of a fault at the very start."""
        span = self.end - self.start or 1.0
        ends = self.start - _LABEL_ROOM * span, self.end + 0.01 * span
        return Axis("block" if self._in_blocks else "time (s)", range=ends)

    def steps(self, starts: Sequence[float], values: Values) -> tuple[Values, Values]:
        """Return the x and y of a line on which each value holds from its start to the next one's."""
        x: list[float] = []
        y: list[float | None] = []
        for start, end, value in zip(starts, [*starts[1:], self.end], values, strict=False):
            if end >= self.start:
                x += [max(start, self.start), end]
                y += [value, value]
        return x, y

    def rules(self) -> list[Rule]:
        """Return a rule where each of the latest faults began or ended. Close ones share one label."""
        marks = []
        for fault in seen_faults(self._view):
            place = self.place(fault.began.time_s, fault.began.block)
            marks.append(Rule(place, f"{fault.kind} {fault.target}", RED))
            if fault.ended:
                place = self.place(fault.ended.time_s, fault.ended.block)
                marks.append(Rule(place, f"heal {fault.target}", GREY))
        groups: list[list[Rule]] = []
        for mark in sorted((mark for mark in marks if mark.x >= self.start), key=lambda mark: mark.x):
            if groups and mark.x - groups[-1][0].x < _LABEL_ROOM * (self.end - self.start):
                groups[-1].append(mark)
            else:
                groups.append([mark])
        rules = []
        for first, *others in groups[-_MOST_RULES:]:
            rules.append(Rule(first.x, f"{first.label} +{len(others)}", first.colour) if others else first)
            rules += [Rule(other.x, "", other.colour) for other in others[:_MOST_RULES]]
        return rules
