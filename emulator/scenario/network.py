"""Who sends to whom. APs are numbered from 0 and the CPU is −1; users see ap1 … apL and cpu."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from itertools import pairwise

from nodes.transport.fronthaul.lanes import CPU as CPU

Link = tuple[int, int]
"""The node that sends, and the node that receives."""


def node_name(node: int) -> str:
    """Return the name under which users know a node: "ap1" for 0, or "cpu"."""
    return "cpu" if node == CPU else f"ap{node + 1}"


def link_name(link: Link) -> str:
    """Return the name under which users know a link, such as "ap3-cpu"."""
    return "-".join(map(node_name, link))


def reverse(link: Link) -> Link:
    """Return the link between the same nodes in the other direction."""
    return link[1], link[0]


def node_number(name: str) -> int | None:
    """Return the number of the node with that name, or None if no node could have the name."""
    if name == "cpu":
        return CPU
    return int(name[2:]) - 1 if re.fullmatch(r"ap[1-9][0-9]{0,5}", name) else None


class Network:
    """A tree of APs with the CPU at its root.

    `next_hop` maps each AP to the node that it sends to, and `inputs` maps each node to the APs that send to
    it. In a wiring, each AP of `spares` also has a spare cable to the CPU, which closes its stripe to a ring.
    In the routes over such a wiring, the `turned` APs send the other way round, towards that cable.
    """

    def __init__(
        self, next_hop: Mapping[int, int], spares: Collection[int] = (), turned: Collection[int] = ()
    ) -> None:
        self.next_hop = dict(next_hop)
        self.spares = tuple(sorted(spares))
        self.turned = frozenset(turned)
        self.inputs: dict[int, list[int]] = {node: [] for node in (*sorted(next_hop), CPU)}
        for ap in sorted(next_hop):
            self.inputs[next_hop[ap]].append(ap)

    @cached_property
    def order(self) -> list[int]:
        """The APs that reach the CPU, branch by branch, each after all that send to it."""
        lowest: dict[int, int] = {}  # the lowest AP of each branch, by which branches are taken
        for ap in self._walk(lambda ap: ap):
            lowest[ap] = min([ap, *(lowest[source] for source in self.inputs[ap])])
        return self._walk(lowest.__getitem__)

    def _walk(self, rank: Callable[[int], int]) -> list[int]:
        """Return the APs, each after all that send to it. At a junction, the lowest `rank` goes first."""
        downstream_first = []
        stack = sorted(self.inputs[CPU], key=rank)
        while stack:
            ap = stack.pop()
            downstream_first.append(ap)
            stack += sorted(self.inputs[ap], key=rank)
        return downstream_first[::-1]

    def behind(self, ap: int) -> list[int]:
        """Return the APs whose signals cross an AP's link: all that are upstream, and then itself."""
        end = self.order.index(ap) + 1
        return self.order[end - self.aps_carried[ap] : end]

    @cached_property
    def aps_carried(self) -> dict[int, int]:
        """The number of APs whose signals cross each AP's link: itself and all that are upstream."""
        counts: dict[int, int] = {}
        for ap in self.order:
            counts[ap] = 1 + sum(counts[source] for source in self.inputs[ap])
        return counts

    @cached_property
    def _hops_to_cpu(self) -> dict[int, int]:
        """The number of links between each node and the CPU."""
        hops = {CPU: 0}
        for ap in reversed(self.order):
            hops[ap] = hops[self.next_hop[ap]] + 1
        return hops

    @property
    def depth(self) -> int:
        """The number of APs on the longest path to the CPU."""
        return max(self._hops_to_cpu.values())

    def is_outward(self, link: Link) -> bool:
        """Return whether a link runs away from the CPU in this network. A turned one has its own answer."""
        return self._hops_to_cpu[link[0]] < self._hops_to_cpu[link[1]]

    def inward(self, link: Link) -> Link:
        """Return the link that runs towards the CPU over the same cables."""
        return reverse(link) if self.is_outward(link) else link

    @property
    def links(self) -> list[Link]:
        """The links towards the CPU, one for each AP in `order`."""
        return [(ap, self.next_hop[ap]) for ap in self.order]

    @property
    def cables(self) -> list[Link]:
        """The cables of a wiring: one for each link, and then the spare ones."""
        return [*self.links, *((ap, CPU) for ap in self.spares)]

    @cached_property
    def rings(self) -> list[list[int]]:
        """The APs of each ring, from its spare cable on."""
        rings = [[ap] for ap in self.spares]
        for ring in rings:
            while self.next_hop[ring[-1]] != CPU:
                ring.append(self.next_hop[ring[-1]])
        return rings

    @cached_property
    def ring_of(self) -> dict[int, list[int]]:
        """The ring of each AP that lies on one."""
        return {ap: ring for ring in self.rings for ap in ring}

    def is_severed(self, cables: Collection[Link], cut_cables: Collection[object]) -> bool:
        """Return whether one of `cables` is among the cut ones."""
        return any(name in cut_cables for cable in cables for name in self.cut_names(cable))

    def cut_names(self, cable: Link) -> tuple[Link, ...]:
        """Return the places at which a cut hits a cable. On a ring, it hits both directions."""
        on_a_ring = all(node == CPU or node in self.ring_of for node in cable)
        return (cable, reverse(cable)) if on_a_ring else (cable,)

    @property
    def junctions(self) -> list[int]:
        """The nodes to which several APs send."""
        return [node for node, sources in self.inputs.items() if len(sources) > 1]

    def runs_downstream(self, link: Link) -> bool:
        """Return whether the link's end lies downstream of its start."""
        node, end = link
        while node in self.next_hop:
            node = self.next_hop[node]
            if node == end:
                return True
        return False

    def segments(self, link: Link, spare_ends: Collection[int] = ()) -> list[Link]:
        """Return the cables that a link runs over: one, or several where it bypasses dead APs.

        From a ring there are two ways to the CPU. The APs of `spare_ends` take that over the spare cable.
        """
        if self.is_outward(link):
            return [reverse(cable) for cable in reversed(self.segments(reverse(link), spare_ends))]
        node, end = link
        if end == CPU and node in spare_ends:
            ring = self.ring_of[node]
            return list(pairwise([*ring[ring.index(node) :: -1], CPU]))
        cables = []
        while node != end:
            cables.append((node, self.next_hop[node]))
            node = self.next_hop[node]
        return cables

    def among(self, aps: Collection[int], turned: Collection[int] = ()) -> "Network":
        """Return the routes of `aps` alone, with the others bypassed and the `turned` ones turned round."""
        present = {*aps, CPU}
        next_present = {CPU: CPU}
        for ap in reversed(self.order):
            next_present[ap] = ap if ap in present else next_present[self.next_hop[ap]]
        next_hop = {ap: next_present[self.next_hop[ap]] for ap in aps}
        for ring in self.rings:
            sending_back = [ap for ap in ring if ap in present and ap in turned]
            next_hop |= {ap: hop for hop, ap in pairwise([CPU, *sending_back])}
        return Network(next_hop, turned=present.intersection(turned))
