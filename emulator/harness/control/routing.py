"""Routes round dead nodes and cut links."""

from collections.abc import Collection
from dataclasses import dataclass

from emulator.scenario.network import CPU, Link, Network, link_name, reverse


@dataclass(frozen=True)
class Routing:
    """The links of one epoch."""

    next_hop: dict[int, int]
    """Every inward link between live nodes, whether it is cut or not."""

    working: Network
    """The APs that reach the CPU."""

    two_way: bool = False
    """Each inward link has an outward one beside it."""

    @property
    def links(self) -> list[Link]:
        """All links between live nodes, in the directions that the run uses."""
        inward = list(self.next_hop.items())
        return [*inward, *map(reverse, inward)] if self.two_way else inward

    def works(self, link: Link) -> bool:
        """Return whether a link, in either direction, is on the way of the blocks."""
        return any(self.working.next_hop.get(far) == near for far, near in (link, reverse(link)))

    def describe(self, wiring: Network) -> str:
        """Return in words how many APs reach the CPU, and over which links that the wiring lacks."""
        detours = [link_name(link) for link in self.working.links if wiring.next_hop[link[0]] != link[1]]
        text = f"{len(self.working.order)} of {len(wiring.order)} APs reach the cpu"
        return f"{text}, by way of {', '.join(detours)}" if detours else text


def route(
    wiring: Network, alive: Collection[int], cut: Collection[Link], bypass: bool, two_way: bool = False
) -> Routing:
    """Return the routes over the nodes that are `alive`.

    With `bypass` a dead AP passes its input on, as a relay would, and without it breaks the chain. A cut in
    either direction cuts off the APs beyond it.
    """
    aps = [ap for ap in wiring.order if ap in alive]
    hops = wiring.among(aps).next_hop if bypass else wiring.next_hop
    next_hop = {ap: hops[ap] for ap in aps if hops[ap] in alive}
    reaching = {CPU}
    for ap in reversed(aps):
        if next_hop.get(ap) in reaching and (ap, next_hop[ap]) not in cut and (next_hop[ap], ap) not in cut:
            reaching.add(ap)
    return Routing(next_hop, Network({ap: next_hop[ap] for ap in aps if ap in reaching}), two_way)
