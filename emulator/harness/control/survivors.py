"""The routes on which a stripe ends up once it has found all its failures."""

from collections.abc import Collection

from emulator.harness.control.routing import Routing, route
from emulator.scenario.network import Link, Network


def severed_links(routing: Routing, struck: Collection[int | Link]) -> set[Link]:
    """Return the links of some routes that run over one of the `struck` cables."""
    return {link for link in routing.links if routing.is_severed(link, struck)}


def surviving_routes(
    wiring: Network, struck: Collection[int | Link], bypass: bool, two_way: bool = False
) -> Routing:
    """Return the routes that are left without the `struck` nodes and cables.

    It takes the harness's own steps: it routes, finds the links that carry nothing, and routes again.
    """
    alive = {node for node in wiring.inputs if node not in struck}
    cut: set[Link] = set()
    while True:
        routing = route(wiring, alive, cut, bypass, two_way, cut_cables=struck)
        severed = severed_links(routing, struck)
        if severed <= cut:
            return routing
        cut |= severed


def avoids(routing: Routing, struck: Collection[int | Link]) -> bool:
    """Return whether the blocks on some routes meet none of the `struck` nodes and cables."""
    if routing.working.order and any(node in struck for node in routing.working.inputs):
        return False
    return not any(map(routing.works, severed_links(routing, struck)))
