"""One point of a sweep: a combination of its settings, with its drops and its digest."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from emulator.channels.world import World
from emulator.inputs.settings import (
    BITS,
    FIELDS,
    RunSettings,
    SeChoice,
    given,
    names_in,
)
from emulator.measure.drop_figures import figure_count
from emulator.plan.algorithms import Algorithm
from emulator.report.sweep import FIRST_COLUMNS
from emulator.scenario.drops import Drops
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.scenario.schema import USUAL_MHZ
from emulator.studies.monte_carlo.drop_work import AlgorithmSource, DropBatch
from emulator.studies.monte_carlo.failures import Failures
from nodes.modulation import GAUSSIAN


class SweptFile:
    """A channel file as the source of a sweep's drops. With `whole`, each has all its own realisations."""

    def __init__(self, world: World, whole: bool) -> None:
        assert world.source is not None and world.file is not None
        self._world, self.source, self.whole = world, world.source, whole
        self.fingerprint = world.file.fingerprint
        self.most_drops = None if world.source.picks else len(world.drops)
        """It is None where every drop picks its own UEs."""
        self.realisations = max(drop.realisations or 0 for drop in world.drops)
        """The most that any drop has."""
        self.fewest = min(drop.realisations or 0 for drop in world.drops)
        self._starts = Drops(world.drops).starts
        del world.drops  # or each of a thousand points would keep its own copy

    def drop(self, number: int) -> SweptDrop:
        """Return the drop with this number. One that a launch has too gets the blocks of that launch."""
        first_block, period = 0, None
        if number < len(self._starts) - 1:  # a launch has this drop too
            first_block, period = self._starts[number], self._starts[-1]
        scenario = self.source.scenario_of(number)
        return SweptDrop(number, scenario, self._world.file_drop(number), first_block, period)


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """One combination of a sweep's settings, with the algorithms that are run under it."""

    sweep: bytes
    """Tells one run of a sweep from the next."""

    scenario: Scenario

    settings: dict[str, Any]
    """The scenario's settings as they took effect."""

    algorithms: Sequence[Algorithm]
    drops: int
    realisations: int
    shortcuts: bool
    file: SweptFile | None
    understood: Sequence[str]
    warnings: Sequence[str]

    bits: RunSettings
    """The modulation and the number formats."""

    estimator: Algorithm | None = None
    """The one that is named, if any. A worker loads it into its own copy of the scenario."""

    min_errors: int | None = None
    failures: Failures | None = None

    se: SeChoice = "predicted"
    """How the SE is found, which is the same for all points of a sweep."""

    default_se: SeChoice = "predicted"
    """How it would be found without `--se`."""

    @property
    def sends_bits(self) -> bool:
        return self.bits.modulation != GAUSSIAN

    @property
    def sends_symbols(self) -> bool:
        """Whether blocks go through the nodes. Otherwise closed forms give all the figures."""
        return self.sends_bits or self.scenario.radio.measures_along_block or self.se != "predicted"

    @property
    def figures(self) -> int:
        """The number of rows in the values of a drop."""
        return figure_count(self.scenario, self.sends_symbols)

    @property
    def effort(self) -> int:
        """The blocks that are worked through for one drop."""
        return self.realisations * self.scenario.blocks_a_slot

    @property
    def most_errors(self) -> int | None:
        """The errors at which a drop ends early. Several are run whole, so that all weigh the same."""
        return self.min_errors if self.drops == 1 else None

    @property
    def algos(self) -> list[str]:
        return [algorithm.key for algorithm in self.algorithms]

    @property
    def plug_ins(self) -> list[Algorithm]:
        """The algorithms and any estimator."""
        return [*self.algorithms, self.estimator] if self.estimator else [*self.algorithms]

    @cached_property
    def traffic_key(self) -> str:
        """Points of a closed form have the same key if they put the same on the links.

        Under clusters, each drop is counted as well, and the rows have the mean of those counts.
        """
        s = self.scenario
        sizes = s.antennas, s.ues, s.tau_c, s.tau_p, s.tau_d, s.clusters is None
        return repr((s.network.links, sizes, [(each.key, each.params) for each in self.algorithms]))

    def drop(self, number: int) -> SweptDrop:
        return self.file.drop(number) if self.file else SweptDrop.drawn(self.scenario, number)

    def batch(self, drops: Sequence[int]) -> DropBatch:
        """Return what a worker needs for the drops with these numbers."""
        return DropBatch(
            sweep=self.sweep,
            scenario=self.scenario,
            algorithms=[*map(AlgorithmSource.of, self.algorithms)],
            estimator=AlgorithmSource.of(self.estimator) if self.estimator else None,
            drops=[*map(self.drop, drops)] if self.file else drops,
            realisations=self.realisations,
            whole=bool(self.file and self.file.whole),
            shortcuts=self.shortcuts,
            bits=self.bits,
            se=self.se,
            sends_symbols=self.sends_symbols,
            most_errors=self.most_errors,
            failures=self.failures,
        )

    @cached_property
    def digest(self) -> str:
        """A hash of all that a drop's result depends on. The number of drops is not, so a sweep can grow."""
        return self.settings_digest()

    def settings_digest(self) -> str:
        """Return the hash of the point's settings, algorithms and channels.

        A stored sweep is found by this, so whatever is added to it must be left out while it is not used.
        """
        s = self.scenario
        places = [
            s.layout.aps,
            s.p,
            *(end for group in s.layout.ue_groups for end in (group.low, group.high)),
        ]
        later_settings = {
            name: value
            for name, value in self.settings.items()
            if name not in FIRST_COLUMNS and value != FIELDS[name].default
        }
        facts = [
            {name: self.settings[name] for name in FIRST_COLUMNS} | later_settings,
            s.topology.content.propagation.model_dump(),
            s.network.links,
            [array.tolist() for array in places],
            self.algos,
            {
                a.key: a.packed.fingerprint if a.packed else a.user_class.digest
                for a in self.plug_ins
                if a.user_class
            },
            self.realisations,
            self.shortcuts,
        ]
        if s.layout.facing.any():
            facts.append(s.layout.facing.tolist())
        if s.clusters and s.clusters.fingerprint:
            facts.append({"clusters": s.clusters.fingerprint})
        for name, rule in (("pilots", s.pilot_rule), ("power_control", s.power_rule)):
            if rule:
                facts.append({name: rule.fingerprint})
        for group in s.layout.interferer_groups:
            facts.append(
                {"interferers": [array.tolist() for array in (group.low, group.high, group.power_mw)]}
            )
        if self.file:
            facts += [self.file.fingerprint, self.file.whole]
        if self.sends_bits:
            facts += [given(self.bits, names_in(BITS)), self.most_errors]
        if self.sends_bits and s.bandwidth_mhz != USUAL_MHZ:
            facts.append(s.bandwidth_mhz)
        if self.se != self.default_se:
            facts.append({"se": self.se})
        if self.failures:
            facts.append(asdict(self.failures) | {"spares": s.network.spares})
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]
