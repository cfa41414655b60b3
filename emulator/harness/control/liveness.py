"""Failure detection from what arrives, and from nothing else.

Silence is counted in rounds of pings, not in seconds. The harness starts a round only after it has
read all that has come, so a pause of the harness or of the whole host makes nobody look dead.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from emulator.scenario.network import Link

_MARGIN = 4  # times the longest recent silence that proved harmless
_FADING = 0.99  # of that memory, each round


class NodeWatch:
    """Suspects a node after `rounds` rounds of silence, and waits longer while healthy nodes are slow."""

    def __init__(self, rounds: int) -> None:
        self._rounds = rounds
        self._silent: dict[int, int] = {}
        self._longest_harmless = 0.0

    @property
    def patience(self) -> float:
        """The number of silent rounds after which a node is now taken for dead."""
        return max(self._rounds, _MARGIN * self._longest_harmless)

    def heard(self, node: int) -> None:
        """Note a sign of life, and watch the node from now on."""
        self._longest_harmless = max(self._longest_harmless, self._silent.get(node, 0))
        self._silent[node] = 0

    def forget(self, node: int) -> None:
        """Stop watching a node."""
        self._silent.pop(node, None)

    def round(self) -> list[int]:
        """Begin a round, and return the nodes that have now been silent for too long."""
        self._longest_harmless *= _FADING
        for node in self._silent:
            self._silent[node] += 1
        dead = [node for node, rounds in self._silent.items() if rounds > self.patience]
        for node in dead:
            self.forget(node)
        return dead


@dataclass
class _LinkState:
    """What is known of one link: its count of arrivals, and which of its ends have answered lately."""

    arrivals: int = 0
    misses: int = 0
    """The rounds in a row in which both ends answered and nothing crossed."""

    answered: set[int] = field(default_factory=set)


class LinkWatch:
    """Takes a link for cut when both its ends keep answering pings and still nothing crosses it.

    The sender puts a beacon on the link with every answer, so even an idle link is never silent.
    """

    def __init__(self) -> None:
        self.cut: set[Link] = set()
        self._links: dict[Link, _LinkState] = {}
        self._links_of_node: dict[int, list[Link]] = {}

    def watch(self, links: Iterable[Link]) -> list[Link]:
        """Watch just `links`, and return the cut ones that are no longer among them."""
        self._links = {link: self._links.get(link) or _LinkState() for link in links}
        self._links_of_node = {}
        for link in self._links:
            for node in link:
                self._links_of_node.setdefault(node, []).append(link)
        gone = [link for link in self.cut if link not in self._links]
        self.cut.difference_update(gone)
        return gone

    def answered(self, node: int, arrivals: dict[int, int]) -> list[Link]:
        """Note a node's answer, with its count of arrivals by sender. Return the links that have healed."""
        healed = []
        for link in self._links_of_node.get(node, ()):
            state = self._links[link]
            state.answered.add(node)
            if node == link[1] and (count := arrivals.get(link[0], 0)) != state.arrivals:
                has_crossed = count > state.arrivals  # a restarted node counts from 0 again
                state.arrivals = count
                state.misses = 0
                if has_crossed and link in self.cut:
                    self.cut.remove(link)
                    healed.append(link)
        return healed

    def round(self, patience: float) -> list[Link]:
        """Begin a round, and return the links that are newly taken for cut."""
        newly_cut = []
        for link, state in self._links.items():
            if len(state.answered) == 2:
                state.answered.clear()
                state.misses += 1
                if state.misses > patience and link not in self.cut:
                    self.cut.add(link)
                    newly_cut.append(link)
        return newly_cut
