"""Who sends to whom. APs are numbered from 0 and the CPU is −1; users see ap1 … apL and cpu."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import cached_property

from nodes.transport.fronthaul.lanes import CPU as CPU

Link = tuple[int, int]


def node_name(node: int) -> str:
    return "cpu" if node == CPU else f"ap{node + 1}"


def link_name(link: Link) -> str:
    return "-".join(map(node_name, link))


def reverse(link: Link) -> Link:
    return link[1], link[0]


def node_number(name: str) -> int | None:
    if name == "cpu":
        return CPU
    return int(name[2:]) - 1 if re.fullmatch(r"ap[1-9][0-9]{0,5}", name) else None


class Network:
    """A tree of APs with the CPU at its root. `next_hop` maps each AP to the node that it sends to."""

    def __init__(self, next_hop: Mapping[int, int]) -> None:
        self.next_hop = dict(next_hop)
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
        downstream_first, stack = [], sorted(self.inputs[CPU], key=rank)
        while stack:
            downstream_first.append(stack.pop())
            stack += sorted(self.inputs[downstream_first[-1]], key=rank)
        return downstream_first[::-1]

    def behind(self, ap: int) -> list[int]:
        """An AP and all upstream of it."""
        end = self.order.index(ap) + 1
        return self.order[end - self.carried[ap] : end]

    @cached_property
    def carried(self) -> dict[int, int]:
        """For each AP, how many APs its link carries: itself and all upstream."""
        counts: dict[int, int] = {}
        for ap in self.order:
            counts[ap] = 1 + sum(counts[source] for source in self.inputs[ap])
        return counts

    @cached_property
    def _hops(self) -> dict[int, int]:
        hops = {CPU: 0}
        for ap in reversed(self.order):
            hops[ap] = hops[self.next_hop[ap]] + 1
        return hops

    @property
    def depth(self) -> int:
        """The longest path to the CPU, in APs."""
        return max(self._hops.values())

    def is_outward(self, link: Link) -> bool:
        return self._hops[link[0]] < self._hops[link[1]]

    def inward(self, link: Link) -> Link:
        """The link over the same cables that runs towards the CPU."""
        return reverse(link) if self.is_outward(link) else link

    @property
    def links(self) -> list[Link]:
        """The inward ones."""
        return [(ap, self.next_hop[ap]) for ap in self.order]

    @property
    def junctions(self) -> list[int]:
        return [node for node, sources in self.inputs.items() if len(sources) > 1]

    def leads(self, link: Link) -> bool:
        """Whether the link's end lies downstream of its start."""
        node, end = link
        while node in self.next_hop:
            if (node := self.next_hop[node]) == end:
                return True
        return False

    def segments(self, link: Link) -> list[Link]:
        """The cables that a link runs over: one, or several where it bypasses dead APs."""
        if self.is_outward(link):
            return [*map(reverse, self.segments(reverse(link))[::-1])]
        node, end = link
        cables = []
        while node != end:
            cables.append((node, self.next_hop[node]))
            node = self.next_hop[node]
        return cables

    def among(self, aps: Collection[int]) -> "Network":
        """The network of `aps` alone, with every other AP bypassed."""
        present = {*aps, CPU}
        landing = {CPU: CPU}
        for ap in reversed(self.order):
            landing[ap] = ap if ap in present else landing[self.next_hop[ap]]
        return Network({ap: landing[self.next_hop[ap]] for ap in aps})
