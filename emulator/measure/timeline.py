"""What happened when, and what each fault cost."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from emulator.measure.events import Event, EventKind
from emulator.measure.ledger import BlockTotals
from emulator.plan.faults import Fault
from nodes.transport.fronthaul.counters import LinkCounters


@dataclass
class FaultHistory:
    """An injected fault, or a failure that was only detected. Times are seconds into the run."""

    target: str
    fault: Fault | None
    began: BlockTotals
    injected_s: float | None = None
    detected_s: float | None = None
    rerouted_s: float | None = None
    recovered_s: float | None = None
    lifted_s: float | None = None
    rejoined_s: float | None = None
    ended: BlockTotals | None = None
    link: LinkCounters | None = None
    watched: bool = False
    """The detector holds it for down, so it lasts until the target has rejoined."""

    @property
    def needs_rerouting(self) -> bool:
        return self.fault is None or self.fault.needs_rerouting


class Timeline:
    """Joins the injector's and the detector's separate accounts, for the report alone.

    `tally` gives the blocks settled so far. They settle in order, so two tallies bound a phase.
    """

    def __init__(self, tally: Callable[[], BlockTotals], on_event: Callable[[Event], None]) -> None:
        self.events: list[Event] = []
        self.incidents: list[FaultHistory] = []
        self._open: list[FaultHistory] = []
        self._tally = tally
        self._on_event = on_event
        self._origin_s = time.monotonic()
        self._recovering = False

    def now_s(self) -> float:
        return time.monotonic() - self._origin_s

    def note(self, kind: EventKind, target: str, detail: str = "") -> float:
        event = Event(self.now_s(), self._tally().settled, kind, target, detail)
        self.events.append(event)
        self._on_event(event)
        return event.time_s

    def injected(self, fault: Fault) -> FaultHistory:
        incident = self._begin(fault.target, fault)
        incident.injected_s = self.note("injected", fault.target, str(fault))
        return incident

    def lifted(self, incident: FaultHistory) -> None:
        incident.lifted_s = self.note("lifted", incident.target, str(incident.fault))
        if not incident.watched:
            self._end(incident)

    def detected(self, target: str, symptom: str, suspects: list[str]) -> None:
        """`suspects` are the targets whose faults would explain it: a node, or the cables under a link."""
        now = self.note("detected", target, symptom)
        explained = [
            i for i in self._open if i.target in suspects and i.needs_rerouting and i.rejoined_s is None
        ]
        for incident in explained or [self._begin(target, None)]:
            incident.watched = True
            if incident.detected_s is None:
                incident.detected_s = now

    def rejoined(self, target: str, suspects: list[str]) -> None:
        now = self.note("rejoined", target)
        for incident in self._open:
            if incident.target in suspects and incident.watched:
                incident.watched = False
                if incident.fault is None or incident.lifted_s is not None:
                    incident.rejoined_s = now

    def superseded(self, suspects: list[str]) -> None:
        """A link that was taken for cut is no longer in use, so no news of its healing will come."""
        for incident in list(self._open):
            if incident.target in suspects and incident.detected_s is not None:
                incident.watched = False
                if incident.fault is None or incident.lifted_s is not None:
                    self._end(incident)

    def rerouted(self, detail: str) -> None:
        now = self.note("rerouted", "stripe", detail)
        self._recovering = True
        for incident in list(self._open):
            if incident.detected_s is not None and incident.rerouted_s is None:
                incident.rerouted_s = now
            if incident.rejoined_s is not None:
                self._end(incident)

    def delivered(self, number: int, contributors: int) -> None:
        if not self._recovering:
            return
        self._recovering = False
        now = self.note("recovered", "stripe", f"block {number} delivered by {contributors} APs")
        for incident in self.incidents:
            if incident.rerouted_s is not None and incident.recovered_s is None:
                incident.recovered_s = now

    def _begin(self, target: str, fault: Fault | None) -> FaultHistory:
        incident = FaultHistory(target, fault, self._tally())
        self.incidents.append(incident)
        self._open.append(incident)
        return incident

    def _end(self, incident: FaultHistory) -> None:
        incident.ended = self._tally()
        self._open = [other for other in self._open if other is not incident]
