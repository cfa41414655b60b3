"""A sweep's points: each combination of its settings, checked."""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from itertools import product
from typing import Any

from emulator.channels.formats.file import ChannelFile
from emulator.channels.world import World, open_channels
from emulator.host.memory import require_memory
from emulator.inputs.nr_keys import KEYS, USUAL_SLOTS, NrUplink
from emulator.inputs.settings import (
    BITS,
    FIELDS,
    NamedEstimator,
    RunSettings,
    ScenarioSettings,
    SeChoice,
    Settings,
    flag,
    given,
    names_in,
)
from emulator.inputs.validation import validated
from emulator.measure.drop_figures import figure_count
from emulator.plan.algorithms import (
    Algorithm,
    find_algorithm,
    find_several,
    require_front_end,
    with_estimator,
    with_params,
)
from emulator.plan.capacity import ageing_memory, drop_memory, long_term_memory, long_term_realisations
from emulator.plan.nr import require_nr_runnable, settings_under_nr
from emulator.plan.plan import chosen_formats
from emulator.plan.se_method import ScoredRow, default_choice, few_channels, table_choice
from emulator.report.sections.downlink import FEW_REALISATIONS, few_realisations
from emulator.report.sections.long_term import few_for_a_receiver
from emulator.report.sweep import FIRST_COLUMNS
from emulator.scenario.drops import Drops
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.scenario.schema import USUAL_MHZ
from emulator.studies.monte_carlo.drop_work import AlgorithmSource, DropBatch
from emulator.studies.monte_carlo.failures import Failures
from emulator.studies.monte_carlo.nr_lists import with_single_keys
from emulator.wording.errors import InputError
from emulator.wording.text import plural
from nodes.modulation import GAUSSIAN

MOST_POINTS = 1000
MOST_VALUES = 50_000_000

SWEPT = {*(known.name for known in fields(ScenarioSettings)), *names_in(BITS)}
"""The settings that a sweep can run over."""

_USUAL_COUNT = 100
_SLOT_COPIES = 8  # of the APs' samples: in time, as tiles and on the links, for this slot and the last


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


def combinations(base: Settings, over: Mapping[str, Sequence[Any]]) -> list[Settings]:
    """Return `base` with every combination of the lists in `over`, and of those in its NR keys.

    The keys of `over` are settings, NR keys or parameters.
    """
    count = math.prod(map(len, over.values()))
    if count > MOST_POINTS:
        raise InputError(f"these lists make {count:,} combinations, above the limit of {MOST_POINTS:,}")
    combined = []
    for values in product(*over.values()):
        chosen = dict(zip(over, values, strict=True))
        settings = validated(replace(base, **{name: chosen.pop(name) for name in SWEPT & chosen.keys()}))
        for single in with_single_keys(settings, chosen, MOST_POINTS // count):
            names = [name for name in chosen if single.nr is None or name not in KEYS]
            params = {name.removeprefix("params."): chosen[name] for name in names}
            combined.append(replace(single, params={**(single.params or {}), **params} or None))
    return combined


def make_points(
    combined: Sequence[Settings],
    algorithms: Sequence[Algorithm],
    drops: int | None,
    realisations: int | None,
    shortcuts: bool = True,
    file: ChannelFile | None = None,
    min_errors: int | None = None,
) -> list[SweepPoint]:
    """Check each of the `combined` settings, and return the sweep's points, all with one method for the SE.

    A count of None stands for all the drops or realisations of a channel file, and otherwise for a hundred.
    With `min_errors` each algorithm is a point of its own, so that it can stop on its own.
    """
    file, sweep = file or open_channels(combined[0]), os.urandom(8)
    points: list[SweepPoint] = []
    rows: list[ScoredRow] = []
    precoders = set()
    estimators = find_several(_listed_estimators(combined), "estimator")
    for settings in combined:
        world = World(settings, file)
        scenario = world.scenario
        if scenario.nr:
            settings = settings_under_nr(settings, scenario.nr, None)
        every_tuned = with_params([*algorithms, *estimators], settings)
        tuned = every_tuned[: len(algorithms)]
        estimator = _estimator_of(settings, scenario, every_tuned[len(algorithms) :])
        precoders.add(scenario.topology.choose(settings, "precoder"))
        if len(precoders) > 1:
            raise InputError("these topologies differ in their precoder; choose one with --precoder")
        _require_runnable(with_estimator(scenario, estimator), tuned, settings, shortcuts)
        require_front_end(scenario, world.drops[0], estimator)
        understood, warnings = world.remarks()
        warnings += estimator.warnings if estimator else []
        count = realisations
        if scenario.nr:
            require_nr_runnable(scenario, estimator)
            understood += scenario.nr.notes
            count = _slot_count(realisations, scenario.nr)
        bits = _bits(settings, min_errors)
        exact_links = chosen_formats(bits).exact
        estimating = with_estimator(scenario, estimator)
        rows += [ScoredRow.of(algorithm, estimating, world.drops[0], exact_links) for algorithm in tuned]
        swept_file = SweptFile(world, realisations is None) if file else None
        point = SweepPoint(
            sweep=sweep,
            scenario=scenario,
            settings=_settings_in_effect(scenario, settings, tuned, estimator),
            estimator=estimator,
            algorithms=tuned,
            drops=_drop_count(drops, swept_file, scenario, warnings),
            realisations=_realisation_count(count, swept_file, warnings),
            shortcuts=shortcuts,
            file=swept_file,
            understood=understood,
            warnings=warnings,
            bits=bits,
            min_errors=min_errors,
        )
        points += [replace(point, algorithms=[algorithm]) for algorithm in tuned] if min_errors else [point]
    choice, se_warnings = table_choice(combined[0].se, rows)
    default, distinct = default_choice(rows), {}
    for point in points:
        scored = replace(point, se=choice, default_se=default)
        _require_memory_for(scored)
        scored = replace(scored, warnings=[*point.warnings, *se_warnings, *_too_few_realisations(scored)])
        distinct[scored.digest] = scored  # a value that is listed twice is run once
    require_room_for_values(distinct.values())
    return list(distinct.values())


def _listed_estimators(combined: Sequence[Settings]) -> list[NamedEstimator]:
    """Return each estimator that the settings name, once."""
    choices: list[NamedEstimator] = []
    for settings in combined:
        if settings.estimator is not None and settings.estimator not in choices:
            choices.append(settings.estimator)
    return choices


def _estimator_of(settings: Settings, scenario: Scenario, listed: Sequence[Algorithm]) -> Algorithm | None:
    """Return the one of the `listed` estimators that a point names, or else that of its topology, if any."""
    choice = scenario.topology.choose(settings, "estimator")
    for estimator in listed:
        if choice == (estimator.kind if estimator.packed else estimator.name):
            return estimator
    return None if choice is None else find_algorithm(choice, "estimator")


def _require_runnable(
    scenario: Scenario, algorithms: Sequence[Algorithm], settings: Settings, shortcuts: bool
) -> None:
    """Raise InputError if a drop's matrices do not fit into memory, or an algorithm cannot run here."""
    require_memory(drop_memory(scenario, [algorithm.traits for algorithm in algorithms], shortcuts))
    for algorithm in algorithms:
        algorithm.checked_instance(scenario, settings.modulation)


def _settings_in_effect(
    scenario: Scenario, settings: Settings, algorithms: Sequence[Algorithm], estimator: Algorithm | None
) -> dict[str, Any]:
    """Return a point's settings as its rows record them, with the defaults filled in."""
    power_mw: float | tuple[float, ...] | None = scenario.powers_mw[0]
    if len(set(scenario.powers_mw)) > 1:
        power_mw = None if settings.power_mw is None else tuple(scenario.powers_mw)
    plug_ins = [*algorithms, estimator] if estimator else algorithms
    params = {each.key: dict(each.params) for each in plug_ins if each.params} if settings.params else None
    return scenario.effective_settings(settings) | {
        "algo": None,
        "precoder": None,
        "estimator": estimator.name if estimator else None,
        "params": params,
        "power_mw": power_mw,
    }


def _drop_count(asked: int | None, file: SweptFile | None, scenario: Scenario, warnings: list[str]) -> int:
    """Return the number of drops to run, and add a warning if a file has fewer than were asked for."""
    in_file = file.most_drops if file else None
    count = asked or in_file or _USUAL_COUNT
    if not in_file or count <= in_file:
        return count
    warnings.append(
        f"the file has just {plural(in_file, 'drop')} of {plural(scenario.ues, 'UE')}, so that is all "
        f"that is run, and not {count:,}; with a smaller --ues, each drop picks its own"
    )
    return in_file


def _realisation_count(asked: int | None, file: SweptFile | None, warnings: list[str]) -> int:
    """Return the number of realisations in a drop, and add a warning if they go round a file's again."""
    in_file = file.realisations if file else 0
    count = asked or in_file or _USUAL_COUNT
    if 0 < in_file < count:
        warnings.append(
            f"the channels have just {plural(in_file, 'realisation')}, so {count:,} go round "
            "them again with no new fading"
        )
    return count


def _slot_count(asked: int | None, nr: NrUplink) -> int:
    """Return the NR slots in a drop, which are its realisations."""
    if asked and nr.slots not in (None, asked):
        raise InputError(
            f"--realizations {asked} and --nr slots={nr.slots} each give the slots of a drop; use one"
        )
    return asked or nr.slots or USUAL_SLOTS


def _too_few_realisations(point: SweepPoint) -> list[str]:
    """Return warnings if a mean over the fading of a drop rests on so few realisations that it flatters."""
    in_file = point.file.fewest if point.file else 0
    fewest = min(point.realisations, in_file or point.realisations)
    warnings = few_channels(fewest) if point.se == "uatf" else []
    # A measured downlink has the long-term quantities of a launch, which are limited only by a file.
    for_long_term = fewest if point.se == "predicted" else in_file or FEW_REALISATIONS
    if point.scenario.tau_d and for_long_term < FEW_REALISATIONS:
        warnings.append(few_realisations(for_long_term))
    for algorithm in point.algorithms:
        if in_file and algorithm.traits.linear and algorithm.traits.has_long_term:
            warnings += few_for_a_receiver(algorithm.name, in_file)
    return warnings


def _require_memory_for(point: SweepPoint) -> None:
    """Raise InputError if a worker could not hold the long-term means or a block's samples."""
    scenario, in_file = point.scenario, point.file.realisations if point.file else 0
    if any(each.traits.linear and each.traits.has_long_term for each in point.algorithms):
        require_memory(
            long_term_memory(scenario, long_term_realisations(scenario, in_file), owner="receiver")
        )
    if scenario.tau_d and point.se == "predicted":
        count = min(point.realisations, in_file or point.realisations)
        require_memory(long_term_memory(scenario, count, "--realizations"))
    if not point.sends_symbols:
        return
    if scenario.tau_d:
        require_memory(long_term_memory(scenario, long_term_realisations(scenario, in_file)))
    if scenario.nr:
        of_slot = _SLOT_COPIES * scenario.aps * scenario.antennas + 40 * scenario.ues
        samples = scenario.blocks_a_slot * scenario.tau_c
        require_memory({"one slot's samples, so lower prbs, --aps or --antennas": 16 * samples * of_slot})
        return
    rows = 4 * scenario.aps * scenario.antennas + 40 * scenario.ues
    require_memory(
        {"one block's samples, so lower --tau-c, --aps or --antennas": 16 * scenario.tau_c * rows}
        | ageing_memory(scenario, 8 if scenario.tau_d else 0)
    )


def require_room_for_values(points: Iterable[SweepPoint]) -> None:
    """Refuse a sweep that would keep more than MOST_VALUES values."""
    total = sum(point.drops * point.scenario.ues * len(point.algos) * point.figures // 2 for point in points)
    if total > MOST_VALUES:
        raise InputError(
            f"this sweep has {total:,} values, above the limit of {MOST_VALUES:,}; lower --drops"
        )


def _bits(settings: Settings, min_errors: int | None) -> RunSettings:
    """Return the modulation and the formats of a point. The rounding is left out where nothing is rounded."""
    bits = RunSettings(**given(settings, names_in(BITS)))
    chosen_formats(bits)
    needing_bits = [*map(flag, given(bits, names_in(BITS)))]
    if min_errors:
        needing_bits.append("--min-errors")
    if bits.modulation == GAUSSIAN and needing_bits:
        raise InputError(
            f"a sweep has exact links unless it sends bits, so {needing_bits[0]} cannot act on it; "
            "add --modulation with a QAM, or use compare"
        )
    return bits if "bfp" in bits.wire + bits.side_wire else replace(bits, rounding="nearest")
