"""Routes round dead nodes and cut links."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from emulator.scenario.network import CPU, Link, Network, link_name, node_name, reverse


@dataclass(frozen=True)
class Routing:
    """The links of one epoch."""

    wiring: Network

    next_hop: dict[int, int]
    """The inward link of every live AP that has one, whether it is cut or not."""

    working: Network
    """The APs that reach the CPU."""

    two_way: bool = False
    """Each inward link has an outward one beside it."""

    standby: tuple[Link, ...] = ()
    """The inward links that a ring's APs are not using. They carry beacons, so that their state is known."""

    spare_ends: frozenset[int] = frozenset()
    """The APs whose link to the CPU runs over a spare cable."""

    @cached_property
    def links(self) -> list[Link]:
        """All links between live nodes, in the directions that the run uses."""
        inward = [*self.next_hop.items(), *self.standby]
        return list(dict.fromkeys([*inward, *map(reverse, inward)])) if self.two_way else inward

    def works(self, link: Link) -> bool:
        """Return whether a link is on the way of the blocks."""
        directions = (link, reverse(link)) if self.two_way else (link,)
        return any(self.working.next_hop.get(far) == near for far, near in directions)

    def cables(self, link: Link) -> list[Link]:
        """Return the cables that a link runs over, each in the link's direction."""
        return self.wiring.segments(link, self.spare_ends)

    def is_severed(self, link: Link, cut_cables: Collection[object]) -> bool:
        """Return whether a link runs over one of the cables that are cut."""
        return self.wiring.is_severed(self.cables(link), cut_cables)

    def describe(self) -> str:
        """Return in words how many APs reach the CPU, over which bypasses, and which have turned round."""
        detours = [link_name(link) for link in self.working.links if len(self.cables(link)) > 1]
        text = f"{len(self.working.order)} of {len(self.wiring.order)} APs reach the cpu"
        if detours:
            text += f", by way of {', '.join(detours)}"
        for ring in self.wiring.rings:
            turned = [node_name(ap) for ap in ring if ap in self.working.turned]
            if len(turned) == 1:
                text += f"; {turned[0]} has turned round"
            elif turned:
                text += f"; {turned[0]} to {turned[-1]} have turned round"
        return text


def route(
    wiring: Network,
    alive: Collection[int],
    cut: Collection[Link],
    bypass: bool,
    two_way: bool = False,
    cut_cables: Collection[object] = (),
) -> Routing:
    """Return the routes over the nodes that are `alive`, round the links that are taken for `cut`.

    With `bypass` a dead AP passes its input on, as a relay would, and without it breaks the chain. A cut in
    either direction cuts off the APs beyond it. Those of a ring then turn round if the other way is open.

    The last live AP of a ring has both its ways in one link to the CPU, so the links cannot tell them apart.
    For that AP alone, `cut_cables` decides.
    """

    def is_sound(link: Link) -> bool:
        return link not in cut and reverse(link) not in cut

    aps = [ap for ap in wiring.order if ap in alive]
    hops = wiring.among(aps).next_hop if bypass else wiring.next_hop
    onward = {ap: hops[ap] for ap in aps if hops[ap] in alive}
    backward = _backward_hops(wiring, alive, bypass)
    for ap in [ap for ap, hop in backward.items() if onward.get(ap) == hop]:
        onward_is_cut = wiring.is_severed(wiring.segments((ap, CPU), ()), cut_cables)
        spare_is_cut = wiring.is_severed(wiring.segments((ap, CPU), (ap,)), cut_cables)
        if onward_is_cut and not spare_is_cut:
            del onward[ap]
        else:
            del backward[ap]

    reaching = {CPU}

    def join(links: list[Link]) -> list[int]:
        """Add and return the APs that reach the CPU over these links, which are listed from the CPU out."""
        joined = []
        for ap, hop in links:
            if ap not in reaching and hop in reaching and is_sound((ap, hop)):
                reaching.add(ap)
                joined.append(ap)
        return joined

    from_the_cpu = list(reversed(onward.items()))
    join(from_the_cpu)
    turned = join(list(backward.items()))
    join(from_the_cpu)  # the stripes that hang on a turned AP
    next_hop = onward | {ap: backward[ap] for ap in turned}
    # A cut between two APs shows on their onward link, so the backward one needs no beacons while it idles.
    standby = [(ap, onward[ap]) for ap in turned if ap in onward]
    standby += [
        (ap, hop) for ap, hop in backward.items() if ap not in turned and (hop == CPU or (ap, hop) in cut)
    ]
    return Routing(
        wiring=wiring,
        next_hop=next_hop,
        working=Network({ap: next_hop[ap] for ap in aps if ap in reaching}, turned=turned),
        two_way=two_way,
        standby=tuple(standby),
        spare_ends=frozenset(ap for ap, hop in backward.items() if hop == CPU),
    )


def _backward_hops(wiring: Network, alive: Collection[int], bypass: bool) -> dict[int, int]:
    """Return the live node to which each live AP of a ring would send after turning, from the CPU out."""
    hops: dict[int, int] = {}
    for ring in wiring.rings:
        members = [ap for ap in ring if ap in alive] if bypass else ring
        hops |= {ap: hop for hop, ap in pairwise([CPU, *members]) if ap in alive and hop in alive}
    return hops
