"""The deadline on blocks in flight: if no node makes a step for too long, say who holds them up."""

from emulator.harness.control.controller import Controller
from emulator.harness.control.joined import JoinedNode, names
from emulator.scenario.network import CPU, Link, link_name, node_name
from emulator.wording.errors import RunError

_IDLE_PATIENCE = 4  # times the failure detector's
_MOST_RESETS = 3


class StallWatch:
    """Notices when the blocks in flight make no progress. It counts in rounds of pings."""

    def __init__(self, controller: Controller, timeout_s: float) -> None:
        self._controller = controller
        self._timeout_s = timeout_s
        self._round = controller.rounds
        self._still_since = controller.rounds
        """The last round in which a node made a step."""

        self._idle_since = controller.rounds
        """The last round in which one made a step, was busy, or waited for a slow cable."""

        self._steps = -1
        self._resets = 0

    def moved(self) -> None:
        """Note progress of any kind, so that the deadlines count from now."""
        self._idle_since = self._still_since = self._controller.rounds

    def arrived(self) -> None:
        """Note that a block has come back, which also shows that the routes work."""
        self.moved()
        self._resets = 0

    def stuck(self) -> str | None:
        """Return the name of the node that lacks an input, if all are idle and a new epoch may help.

        Return None while there is reason to wait. Raise RunError once the timeout has passed without a step,
        or new epochs have not helped.
        """
        controller = self._controller
        if controller.rounds == self._round:
            return None
        self._round = controller.rounds
        members = [controller.roster.members[node] for node in (*controller.routing.working.order, CPU)]
        steps = [member.pong.steps if member.pong else 0 for member in members]
        if sum(steps) != self._steps:
            self._steps = sum(steps)
            self.moved()
        busy_members = [member for member in members if member.busy]
        slow_links = [(member.node, peer) for member in members if member.pong for peer in member.pong.slow]
        if controller.radios.busy:  # they have a deadline of their own
            self.moved()
        if busy_members or slow_links:
            self._idle_since = self._round
        laggard = node_name(members[steps.index(min(steps))].node)
        if (self._round - self._still_since) * controller.round_s > self._timeout_s:
            raise RunError(
                f"{_hold_up(busy_members, slow_links, laggard)} for {self._timeout_s:g} s; "
                "raise --timeout-s if that is to be expected"
            )
        if self._round - self._idle_since <= _IDLE_PATIENCE * controller.patience:
            return None
        self._resets += 1
        if self._resets > _MOST_RESETS:
            raise RunError(f"{laggard} answers pings but gets no samples, even over new routes")
        self.moved()
        return laggard


def _hold_up(busy_members: list[JoinedNode], slow_links: list[Link], laggard: str) -> str:
    """Return in words what holds the blocks up: a busy node, a slow link, or the node that is last."""
    if busy_members:
        notice = busy_members[0].busy
        doing = notice.doing[:200] if notice else ""
        return f"{names(busy_members)} has been inside {doing or 'one computation'}"
    if slow_links:
        return f"link {link_name(slow_links[0])} has delivered nothing"
    return f"{laggard} has received nothing"
