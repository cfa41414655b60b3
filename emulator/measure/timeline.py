"""The record of what happened when in a run, and of what each fault cost."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from emulator.measure.events import Event, EventKind
from emulator.measure.ledger import BlockTotals
from emulator.plan.faults import Fault
from emulator.wording.text import plural
from nodes.transport.fronthaul.counters import LinkCounters


@dataclass
class FaultHistory:
    """The course of an injected fault, or of a failure that was only detected.

    Times are seconds into the run, and None for what has not happened.
    """

    target: str
    fault: Fault | None
    """The injected fault, or None for a failure that nobody injected."""
    began: BlockTotals
    """The blocks that had been settled when it began."""
    injected_s: float | None = None
    detected_s: float | None = None
    rerouted_s: float | None = None
    recovered_s: float | None = None
    lifted_s: float | None = None
    rejoined_s: float | None = None
    ended: BlockTotals | None = None
    """The blocks that had been settled when it ended, or None while it lasts."""
    link: LinkCounters | None = None
    """For a cable's fault, the cable's counts at its beginning; once it is over, those during it."""
    held_for_down: bool = False
    """Whether the detector holds the target for down, so that the fault lasts until it has rejoined."""
    advice: str | None = None
    """For a link that has never carried anything: the address that it cannot reach, and the cure."""

    @property
    def needs_rerouting(self) -> bool:
        """Whether it takes a node or a link out of service, and does not merely impair it."""
        return self.fault is None or self.fault.needs_rerouting


class Timeline:
    """The events of a run, and the history of each fault.

    It joins the injector's and the detector's separate accounts, for the report alone. `tally` gives the
    totals of the blocks settled so far. They settle in order, so two such totals bound a phase.
    """

    def __init__(self, tally: Callable[[], BlockTotals], on_event: Callable[[Event], None]) -> None:
        self.events: list[Event] = []
        self.incidents: list[FaultHistory] = []
        self._open: list[FaultHistory] = []
        self._totals = tally
        self._on_event = on_event
        self._origin_s = time.monotonic()
        self._recovering = False

    def now_s(self) -> float:
        """Return the seconds since the run began."""
        return time.monotonic() - self._origin_s

    def note(self, kind: EventKind, target: str, detail: str = "") -> float:
        """Record and announce an event, and return its time."""
        event = Event(self.now_s(), self._totals().settled, kind, target, detail)
        self.events.append(event)
        self._on_event(event)
        return event.time_s

    def injected(self, fault: Fault) -> FaultHistory:
        """Record that a fault has been injected, and return its new history."""
        incident = self._begin(fault.target, fault)
        incident.injected_s = self.note("injected", fault.target, str(fault))
        return incident

    def lifted(self, incident: FaultHistory) -> None:
        """Record that a fault has been lifted. It ends now, unless its target has yet to rejoin."""
        incident.lifted_s = self.note("lifted", incident.target, str(incident.fault))
        if not incident.held_for_down:
            self._end(incident)

    def detected(self, target: str, symptom: str, suspects: list[str], advice: str | None = None) -> None:
        """Record that the detector takes a target for down.

        `suspects` are the targets whose faults would explain it: a node, or the cables under a link. If none
        has such a fault, the failure gets a history of its own, and with it the `advice`.
        """
        causes = [
            incident
            for incident in self._open
            if incident.target in suspects and incident.needs_rerouting and incident.rejoined_s is None
        ]
        if advice and not causes:
            symptom = f"{symptom}; {advice}"
        now = self.note("detected", target, symptom)
        if not causes:
            causes = [self._begin(target, None)]
            causes[0].advice = advice
        for incident in causes:
            incident.held_for_down = True
            if incident.detected_s is None:
                incident.detected_s = now

    def unreachable(self) -> str | None:
        """Return the advice on the links that have never worked, or None if there are none."""
        advice = {
            incident.target: incident.advice
            for incident in self.incidents
            if incident.advice and incident.rejoined_s is None
        }
        if not advice:
            return None
        first, *others = advice.values()
        return f"{first}; the events name {plural(len(others), 'more such link')}" if others else first

    def rejoined(self, target: str, suspects: list[str]) -> None:
        """Record that a target is up again. The faults of its `suspects` end at the next rerouting, if they
        have been lifted.
        """
        now = self.note("rejoined", target)
        for incident in self._open:
            if incident.target in suspects and incident.held_for_down:
                incident.held_for_down = False
                if incident.fault is None or incident.lifted_s is not None:
                    incident.rejoined_s = now

    def superseded(self, suspects: list[str]) -> None:
        """Stop waiting for a link that was taken for cut, and whose cables are the `suspects`.

        The link is no longer in use, so no news of its healing will come.
        """
        for incident in list(self._open):
            if incident.target in suspects and incident.detected_s is not None:
                incident.held_for_down = False
                if incident.fault is None or incident.lifted_s is not None:
                    self._end(incident)

    def rerouted(self, detail: str) -> None:
        """Record that the stripe has new routes, which ends every fault whose target has rejoined."""
        now = self.note("rerouted", "stripe", detail)
        self._recovering = True
        for incident in list(self._open):
            if incident.detected_s is not None and incident.rerouted_s is None:
                incident.rerouted_s = now
            if incident.rejoined_s is not None:
                self._end(incident)

    def delivered(self, number: int, contributors: int) -> None:
        """Take note of a delivered block. The first one after a rerouting is the stripe's recovery."""
        if not self._recovering:
            return
        self._recovering = False
        now = self.note("recovered", "stripe", f"block {number} delivered by {contributors} APs")
        for incident in self.incidents:
            if incident.rerouted_s is not None and incident.recovered_s is None:
                incident.recovered_s = now

    def _begin(self, target: str, fault: Fault | None) -> FaultHistory:
        """Return a new history that begins at the present block."""
        incident = FaultHistory(target, fault, self._totals())
        self.incidents.append(incident)
        self._open.append(incident)
        return incident

    def _end(self, incident: FaultHistory) -> None:
        """End a history at the present block."""
        incident.ended = self._totals()
        self._open = [other for other in self._open if other is not incident]
