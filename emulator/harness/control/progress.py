"""The deadline on blocks in flight: if no node makes a step for too long, say who holds them up."""

from emulator.harness.control.controller import Controller, names
from emulator.scenario.network import CPU, link_name, node_name
from emulator.wording.errors import RunError

_IDLE_PATIENCE = 4  # times the failure detector's
_MOST_RESETS = 3


class StallWatch:
    """Counts in rounds of pings, as the failure detector does."""

    def __init__(self, controller: Controller, timeout_s: float) -> None:
        self._controller = controller
        self._timeout_s = timeout_s
        self._round = self._idle_since = self._still_since = controller.rounds
        self._steps = -1
        self._resets = 0

    def moved(self) -> None:
        self._idle_since = self._still_since = self._controller.rounds

    def arrived(self) -> None:
        self.moved()
        self._resets = 0

    def stuck(self) -> str | None:
        """The node that lacks an input, if all are idle and a new epoch may help. Else wait, or raise."""
        controller = self._controller
        if controller.rounds == self._round:
            return None
        self._round = controller.rounds
        members = [controller.roster.members[node] for node in (*controller.routing.working.order, CPU)]
        steps = [member.pong.steps if member.pong else 0 for member in members]
        if sum(steps) != self._steps:
            self._steps = sum(steps)
            self.moved()
        busy = [member for member in members if member.busy]
        slow = [(member.node, peer) for member in members if member.pong for peer in member.pong.slow]
        if controller.radios.busy:  # they have a deadline of their own
            self.moved()
        if busy or slow:
            self._idle_since = self._round
        waiting = node_name(members[steps.index(min(steps))].node)
        if (self._round - self._still_since) * controller.round_s > self._timeout_s:
            holder = f"{waiting} has received nothing"
            if busy:
                doing = busy[0].busy.doing[:200] if busy[0].busy else ""
                holder = f"{names(busy)} has been inside {doing or 'one computation'}"
            elif slow:
                holder = f"link {link_name(slow[0])} has delivered nothing"
            raise RunError(f"{holder} for {self._timeout_s:g} s; raise --timeout-s if that is to be expected")
        if self._round - self._idle_since <= _IDLE_PATIENCE * controller.patience:
            return None
        self._resets += 1
        if self._resets > _MOST_RESETS:
            raise RunError(f"{waiting} answers pings but gets no samples, even over new routes")
        self.moved()
        return waiting
