"""The routes that a run's blocks have taken, as far as its report needs them."""

from emulator.scenario.network import Link, Network, reverse


class RoutesUsed:
    """The inward links that blocks were sent over, each with the routes that put the most APs behind it.

    The wiring alone does not tell this of a ring, whose links run either way.
    """

    def __init__(self, wiring: Network) -> None:
        self._wiring = wiring
        self._latest: Network | None = None
        self.fullest: dict[Link, Network] = {}

    def add(self, routes: Network) -> None:
        """Note the routes over which a block was sent."""
        if routes is self._latest:
            return
        self._latest = routes
        for link in routes.links:
            known = self.fullest.get(link)
            if known is None or routes.aps_carried[link[0]] > known.aps_carried[link[0]]:
                self.fullest[link] = routes

    def of(self, inward: Link) -> Network:
        """Return the network that says which APs lie behind an inward link: the wiring, except on a ring."""
        return self.fullest.get(inward, self._wiring) if self._wiring.rings else self._wiring

    def turned(self, link: Link) -> frozenset[int]:
        """Return the APs that had turned round while blocks took a link, in either direction."""
        return self.of(link if link in self.fullest else reverse(link)).turned
