"""A channel file as the source of a sweep's drops."""

from emulator.channels.world import World
from emulator.scenario.drops import Drops
from emulator.scenario.estimates import SweptDrop


class SweptFile:
    """`most_drops` is None where every drop picks its own UEs.

    With `whole`, each has all its own realisations: at most `realisations`, and at least `fewest`.
    """

    def __init__(self, world: World, whole: bool) -> None:
        assert world.source is not None and world.file is not None
        self._world, self.source, self.whole = world, world.source, whole
        self.fingerprint = world.file.fingerprint
        self.most_drops = None if world.source.picks else len(world.drops)
        self.realisations = max(drop.realisations or 0 for drop in world.drops)
        self.fewest = min(drop.realisations or 0 for drop in world.drops)
        self._starts = Drops(world.drops).starts
        del world.drops  # or each of a thousand points would keep its own copy

    def drop(self, number: int) -> SweptDrop:
        launched = (self._starts[number], self._starts[-1]) if number < len(self._starts) - 1 else (0, None)
        return SweptDrop(number, self.source.scenario_of(number), self._world.file_drop(number), *launched)
