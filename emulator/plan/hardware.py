"""The speed of each link and node, for the virtual clock."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

from emulator.inputs.settings import HARDWARE, Settings, given, names_in
from emulator.plan.faults import parse_place
from emulator.scenario.network import CPU, Link
from emulator.scenario.scenario import Scenario, first
from emulator.scenario.schema import LinkTable
from emulator.wording.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class LinkSpeed:
    """`transit_ns` is the hop's time and the cable's together."""

    gbit: float
    cable_m: float
    transit_ns: float


@dataclass(frozen=True)
class Hardware:
    """`settled` has the hardware's settings as they took effect, and the rest is from the topology file."""

    scenario: Scenario
    settled: dict[str, Any]
    cable_ns_per_m: float
    links: dict[Link, LinkTable]
    nodes: dict[int, float]

    def gmacs(self, node: int) -> float:
        return self.nodes.get(node) or float(self.settled["cpu_gmacs" if node == CPU else "ap_gmacs"])

    def link(self, link: Link) -> LinkSpeed:
        """A bypass is one hop over several cables, as fast as the slowest of them."""
        cables = self.scenario.network.segments(link)
        length = sum(self._value(cable, "cable_m", self._distance(cable)) for cable in cables)
        return LinkSpeed(
            min(self._value(cable, "link_gbit", self.settled["link_gbit"]) for cable in cables),
            length,
            max(self._value(cable, "hop_ns", self.settled["hop_ns"]) for cable in cables)
            + self.cable_ns_per_m * length,
        )

    def _value(self, cable: Link, key: str, usual: float) -> float:
        """What is said of an inward link holds for the outward one, unless that has its own."""
        for named in (self.scenario.network.inward(cable), cable):
            usual = first(getattr(self.links.get(named), key, None), usual)
        return usual

    def _distance(self, cable: Link) -> float:
        layout = self.scenario.layout
        far, near = self.scenario.network.inward(cable)
        if near == CPU:  # which has no height of its own
            return math.dist(layout.aps[far][:2], layout.cpu)
        return math.dist(layout.aps[far], layout.aps[near])


def chosen_hardware(settings: Settings, scenario: Scenario) -> Hardware | None:
    """None unless a setting or the topology file speaks of hardware."""
    topology, names = scenario.topology, names_in(HARDWARE)
    if not given(settings, names) and "hardware" not in topology.content.model_fields_set:
        return None
    table: Any = topology.content.hardware
    return Hardware(
        scenario,
        {name: topology.choose(settings, name) for name in names},
        table.cable_ns_per_m,
        _by_place(scenario, "links", table.links),
        {node: own.gmacs for node, own in _by_place(scenario, "nodes", table.nodes).items()},
    )


def _by_place(scenario: Scenario, key: str, named: dict[str, T]) -> dict[Any, T]:
    found: dict[Any, T] = {}
    for name, values in named.items():
        try:
            place = parse_place(name.strip(), scenario.network, two_way=True)
            if isinstance(place, int) != (key == "nodes"):
                raise InputError(f"it belongs under [hardware.{'links' if key == 'nodes' else 'nodes'}]")
            if place in found:
                raise InputError("it is named twice")
        except InputError as error:
            raise scenario.topology.error(f"hardware.{key}.{name[:60]}", str(error)) from None
        found[place] = values
    return found
