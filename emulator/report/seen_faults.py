"""A run's faults as the pages and the metrics show them, with those from outside beside the injected ones."""

from bisect import bisect_left
from dataclasses import dataclass, replace

from emulator.measure.events import CLOSED_CONNECTION, Event
from emulator.report.sections.faults import FaultReport
from emulator.report.view import View


@dataclass(frozen=True)
class SeenFault:
    """A fault, with the events that began and ended it."""

    kind: str
    """For a failure from outside, that of the injected fault that would look the same."""
    target: str
    spec: str | None
    """None for a failure from outside."""
    began: Event
    """For a failure from outside, its detection, at the time when the target fell silent."""
    ended: Event | None
    is_on: bool

    @property
    def text(self) -> str:
        """All that is known of it, in a few words."""
        return self.spec or f"{self.kind}:{self.target} (outside)"


def seen_faults(view: View) -> list[SeenFault]:
    """Return the faults in the order in which they began."""
    latest = {fault.target: fault for fault in view.report.faults}
    faults = []
    for fault in view.report.faults:
        began_s, ended_s = fault.injected_s, fault.lifted_s
        if fault.spec is None:
            began_s, ended_s = fault.detected_s, fault.rejoined_s
        began = _event_at(view, began_s or 0.0)
        # A link that the routes have given up is never seen to heal, so its state decides.
        is_held = fault is latest[fault.target] and _has_failed(view, fault.target)
        faults.append(
            SeenFault(
                kind=_kind(fault, began),
                target=fault.target,
                spec=fault.spec,
                began=replace(began, time_s=fault.struck_s or began.time_s),
                ended=None if ended_s is None else _event_at(view, ended_s),
                is_on=ended_s is None and (fault.spec is not None or is_held),
            )
        )
    return faults


def active_faults(view: View) -> dict[str, list[SeenFault]]:
    """Return the faults that are still on, by target."""
    active: dict[str, list[SeenFault]] = {}
    for fault in seen_faults(view):
        if fault.is_on:
            active.setdefault(fault.target, []).append(fault)
    return active


def _event_at(view: View, time_s: float) -> Event:
    """Return the event at one of a fault's times."""
    events = view.report.events
    return events[min(bisect_left(events, time_s, key=lambda event: event.time_s), len(events) - 1)]


def _has_failed(view: View, target: str) -> bool:
    """Tell whether the harness now holds a node for down or a link for cut."""
    return view.traces.nodes.get(target) == "down" or view.traces.links.get(target) == "cut"


def _kind(fault: FaultReport, began: Event) -> str:
    """Return a fault's kind. That of a failure from outside follows from its symptom."""
    if fault.spec is not None:
        return fault.spec.partition(":")[0]
    if "-" in fault.target:
        return "cut"
    return "kill" if began.detail == CLOSED_CONNECTION else "freeze"
