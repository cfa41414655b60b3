"""The speed of each link and node, for the virtual clock."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, TypeVar

from emulator.inputs.settings import HARDWARE, Settings, given, names_in
from emulator.plan.faults import parse_place
from emulator.scenario.network import CPU, Link
from emulator.scenario.scenario import Scenario, given_or
from emulator.scenario.schema import LinkTable
from emulator.wording.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class LinkSpeed:
    """The rate, the length and the delay of one link."""

    gbit: float
    cable_m: float
    transit_ns: float
    """The hop's time and the cable's together."""


@dataclass(frozen=True)
class Hardware:
    """The speeds of the links and nodes of a scenario, from the settings and the topology file."""

    scenario: Scenario
    settled: dict[str, Any]
    """The hardware's settings as they took effect, by name."""

    cable_ns_per_m: float
    links: dict[Link, LinkTable]
    """What the topology file says of single links."""

    nodes: dict[int, float]
    """The GMAC/s that the topology file gives single nodes."""

    def gmacs(self, node: int) -> float:
        """Return a node's speed, in 10⁹ complex multiply-adds a second."""
        return self.nodes.get(node) or float(self.settled["cpu_gmacs" if node == CPU else "ap_gmacs"])

    def link(self, link: Link, turned: Collection[int] = ()) -> LinkSpeed:
        """Return a link's speed, while the `turned` APs of a ring use its spare cable.

        A bypass is one hop over several cables, as fast as the slowest of them.
        """
        cables = self.scenario.network.segments(link, turned)
        cable_m = sum(self._value(cable, "cable_m", self._distance_m(cable)) for cable in cables)
        gbit = min(self._value(cable, "link_gbit", self.settled["link_gbit"]) for cable in cables)
        hop_ns = max(self._value(cable, "hop_ns", self.settled["hop_ns"]) for cable in cables)
        return LinkSpeed(gbit, cable_m, transit_ns=hop_ns + self.cable_ns_per_m * cable_m)

    def _value(self, cable: Link, key: str, default: float) -> float:
        """Return what the topology file says of a cable under a key, or else the default.

        What is said of an inward link holds for the outward one too, unless that has its own value.
        """
        value = default
        for link in (self.scenario.network.inward(cable), cable):
            value = given_or(getattr(self.links.get(link), key, None), value)
        return value

    def _distance_m(self, cable: Link) -> float:
        """Return the straight distance between a cable's two ends."""
        layout = self.scenario.layout
        far, near = self.scenario.network.inward(cable)
        if near == CPU:  # which has no height of its own
            return math.dist(layout.aps[far][:2], layout.cpu)
        return math.dist(layout.aps[far], layout.aps[near])


def chosen_hardware(settings: Settings, scenario: Scenario) -> Hardware | None:
    """Return the hardware of a run, or None if neither a setting nor the topology file speaks of any."""
    topology = scenario.topology
    names = names_in(HARDWARE)
    if not given(settings, names) and "hardware" not in topology.content.model_fields_set:
        return None
    table: Any = topology.content.hardware
    return Hardware(
        scenario=scenario,
        settled={name: topology.choose(settings, name) for name in names},
        cable_ns_per_m=table.cable_ns_per_m,
        links=_by_place(scenario, "links", table.links),
        nodes={node: entry.gmacs for node, entry in _by_place(scenario, "nodes", table.nodes).items()},
    )


def _by_place(scenario: Scenario, key: str, by_name: dict[str, T]) -> dict[Any, T]:
    """Return the entries of the table [hardware.KEY] by their nodes or links, in place of their names."""
    by_place: dict[Any, T] = {}
    for name, values in by_name.items():
        try:
            place = parse_place(name.strip(), scenario.network, two_way=True)
            if isinstance(place, int) != (key == "nodes"):
                raise InputError(f"it belongs under [hardware.{'links' if key == 'nodes' else 'nodes'}]")
            if place in by_place:
                raise InputError("it is named twice")
        except InputError as error:
            raise scenario.topology.error(f"hardware.{key}.{name[:60]}", str(error)) from None
        by_place[place] = values
    return by_place
