"""The record of what happened when in a run, and of what each fault cost."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from emulator.measure.events import Block, Event, EventKind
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
    """The blocks before the first one that it could hit."""
    struck_s: float
    """When it took effect: its injection, or else the target's last sign of life."""
    injected_s: float | None = None
    detected_s: float | None = None
    rerouted_s: float | None = None
    recovered_s: float | None = None
    """When the stripe, which it had stopped, first delivered a block without the target."""
    lifted_s: float | None = None
    rejoined_s: float | None = None
    ended: BlockTotals | None = None
    """The blocks up to the last one that it could hit, or None while it lasts."""
    from_the_start: bool = False
    """Whether it was there before the first block, so that it stops nothing."""
    interrupts: bool = False
    """Whether it has stopped the blocks, and the stripe has yet to deliver one again."""
    outage: bool = False
    """Whether the routes that followed it left no AP a way to the CPU."""
    unfelt: bool = False
    """Whether a block that was sent after its injection was delivered before its detection."""
    link: LinkCounters | None = None
    """For a cable's fault, the cable's counts at its beginning; once it is over, those during it."""
    held_for_down: bool = False
    """Whether the detector holds the target for down, so that the fault lasts until it has rejoined."""
    suspects: Sequence[str] = ()
    """The targets whose faults would explain what the detector last found of it."""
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
        self.lost_in_flight: list[int] = []
        """The numbers of the blocks that were given up on their way, unless an outage followed.

        The window sets how many they are, so they say nothing of a real stripe.
        """

        self._given_up = 0
        """How many of those came after the last block that was not given up."""

        self._open: list[FaultHistory] = []
        self._lifted: list[FaultHistory] = []
        """The ended faults that may have hit a block that is still in flight."""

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
        now = self.note("injected", fault.target, str(fault))
        incident = self._begin(fault.target, fault, now)
        incident.injected_s = now
        return incident

    def lifted(self, *incidents: FaultHistory) -> None:
        """Record that some faults have been lifted. Each ends now, unless its target is about to rejoin.

        It is not if another fault holds the same node or link down.
        """
        for incident in incidents:
            incident.lifted_s = self.note("lifted", incident.target, str(incident.fault))
        still_struck = {
            other.target
            for other in self._open
            if other.fault and other.needs_rerouting and other.lifted_s is None
        }
        for incident in incidents:
            if not incident.held_for_down or still_struck.intersection(incident.suspects):
                incident.held_for_down = False
                self._end(incident)
                self._lifted.append(incident)

    def detected(
        self,
        target: str,
        symptom: str,
        suspects: list[str],
        advice: str | None = None,
        *,
        silent_s: float,
        in_use: bool,
    ) -> None:
        """Record that the detector takes a target for down, after it has been silent for `silent_s`.

        `suspects` are the targets whose faults would explain it: a node, or the cables under a link. If none
        has such a fault, the failure gets a history of its own, and with it the `advice`. `in_use` says
        that the target was on the blocks' way.
        """
        causes = [
            incident
            for incident in self._open
            if incident.target in suspects and incident.needs_rerouting and incident.rejoined_s is None
        ]
        if not causes and self._was_just_lifted(suspects, silent_s):
            self.note("detected", target, f"{symptom}, until its fault was lifted")
            return
        if advice and not causes:
            symptom = f"{symptom}; {advice}"
        now = self.note("detected", target, symptom)
        if not causes:
            causes = [self._begin(target, None, now - silent_s)]
            causes[0].advice = advice
        for incident in causes:
            incident.held_for_down = True
            incident.suspects = suspects
            if incident.detected_s is None:
                incident.detected_s = now
                incident.interrupts = in_use and not incident.from_the_start
                if incident.unfelt:  # it lay off the routes, or a distant host was slow to act
                    incident.struck_s = max(incident.struck_s, now - silent_s)

    def _was_just_lifted(self, suspects: list[str], silent_s: float) -> bool:
        """Return whether a fault on one of the `suspects` was still on during the latest silence."""
        since_s = self.now_s() - silent_s
        return any(
            incident.target in suspects and incident.needs_rerouting and incident.lifted_s > since_s
            for incident in self.incidents
            if incident.lifted_s is not None
        )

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

    def rerouted(self, detail: str, aps: int) -> None:
        """Record that so many `aps` have new routes, which ends every fault whose target has rejoined."""
        now = self.note("rerouted", "stripe", detail)
        self._recovering = True
        if not aps:  # those blocks would have been lost with any window
            del self.lost_in_flight[len(self.lost_in_flight) - self._given_up :]
            self._given_up = 0
        for incident in list(self._open):
            if incident.detected_s is not None and incident.rerouted_s is None:
                incident.rerouted_s = now
            if incident.rejoined_s is not None:
                self._end(incident)
            elif incident.interrupts and not aps:
                incident.outage = True

    def settled(self, block: Block, given_up: bool) -> None:
        """Take note of the next block's fate. It is `given_up` if its APs set to work and no result came."""
        if given_up:
            self.lost_in_flight.append(block.number)
        self._given_up = self._given_up + 1 if given_up else 0
        self._lifted = [incident for incident in self._lifted if block.sent_s < (incident.lifted_s or 0)]
        if block.status == "lost":
            for incident in self._lifted:
                incident.ended = self._totals()
            return
        for incident in self._open:
            if incident.rerouted_s is None:
                self._note_unharmed(incident, block)
        if self._recovering:
            self._recovering = False
            detail = f"block {block.number} delivered by {plural(len(block.contributors), 'AP')}"
            self._recover(self.note("recovered", "stripe", detail))

    def _note_unharmed(self, incident: FaultHistory, block: Block) -> None:
        """Let a fault begin after a delivered block that got through before the fault could hit it."""
        noticed_s = incident.detected_s if incident.injected_s is None else incident.injected_s
        was_in_flight = noticed_s is not None and block.sent_s < noticed_s
        if not incident.needs_rerouting:  # it lets blocks through, so those after a lost one prove nothing
            escaped = was_in_flight and incident.began.settled == block.number
        else:
            escaped = was_in_flight or incident.target in (*block.contributors, "cpu")
            incident.unfelt |= not was_in_flight and incident.detected_s is None
        if escaped:
            incident.began = self._totals()

    def _recover(self, now: float) -> None:
        """Enter the first block over new routes as the recovery from each fault that is still on."""
        for incident in self._open:
            if incident.interrupts and incident.rerouted_s is not None:
                incident.interrupts = False
                if not incident.outage:
                    incident.recovered_s = now

    def _begin(self, target: str, fault: Fault | None, struck_s: float) -> FaultHistory:
        """Return a new history that begins at the present block."""
        incident = FaultHistory(target, fault, self._totals(), struck_s)
        self.incidents.append(incident)
        self._open.append(incident)
        return incident

    def _end(self, incident: FaultHistory) -> None:
        """End a history at the present block."""
        incident.ended = self._totals()
        self._open = [other for other in self._open if other is not incident]
