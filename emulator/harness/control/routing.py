"""Routes round dead nodes and cut links."""

from collections.abc import Collection
from dataclasses import dataclass

from emulator.scenario.network import CPU, Link, Network, link_name


@dataclass(frozen=True)
class Routing:
    """`next_hop` holds every link between live nodes, cut or not. `working` is what reaches the CPU."""

    next_hop: dict[int, int]
    working: Network

    @property
    def links(self) -> list[Link]:
        return list(self.next_hop.items())

    def describe(self, wiring: Network) -> str:
        detours = [link_name(link) for link in self.working.links if wiring.next_hop[link[0]] != link[1]]
        text = f"{len(self.working.order)} of {len(wiring.order)} APs reach the cpu"
        return f"{text}, by way of {', '.join(detours)}" if detours else text


def route(wiring: Network, alive: Collection[int], cut: Collection[Link], bypass: bool) -> Routing:
    """With `bypass` a dead AP passes its input on, as a relay would. Without, it breaks the chain."""
    aps = [ap for ap in wiring.order if ap in alive]
    hops = wiring.among(aps).next_hop if bypass else wiring.next_hop
    next_hop = {ap: hops[ap] for ap in aps if hops[ap] in alive}
    reaching = {CPU}
    for ap in reversed(aps):
        if next_hop.get(ap) in reaching and (ap, next_hop[ap]) not in cut:
            reaching.add(ap)
    return Routing(next_hop, Network({ap: next_hop[ap] for ap in aps if ap in reaching}))
