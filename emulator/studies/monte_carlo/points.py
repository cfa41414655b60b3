"""A sweep's points: each combination of its settings, checked."""

import hashlib
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from typing import Any

from emulator.channels.formats.file import ChannelFile
from emulator.channels.world import World, open_channels
from emulator.host.memory import require_memory
from emulator.inputs.settings import (
    BITS,
    FIELDS,
    RunSettings,
    ScenarioSettings,
    Settings,
    flag,
    given,
    names_in,
)
from emulator.inputs.validation import validated
from emulator.measure.drop_figures import figure_count
from emulator.plan.algorithms import Algorithm, with_params
from emulator.plan.capacity import ageing_memory, long_term_memory, long_term_realisations
from emulator.plan.plan import chosen_formats
from emulator.report.assembly.downlink import FEW_REALISATIONS, few_realisations
from emulator.report.sweep import FIRST_COLUMNS
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.scenario.schema import USUAL_MHZ
from emulator.studies.monte_carlo.drop_work import DropBatch, ReceiverSource
from emulator.studies.monte_carlo.file import SweptFile
from emulator.studies.monte_carlo.symbols import Symbols
from emulator.wording.errors import InputError
from emulator.wording.text import plural
from nodes.modulation import GAUSSIAN

MOST_POINTS = 1000
MOST_VALUES = 50_000_000

SWEPT = {*(known.name for known in fields(ScenarioSettings)), *names_in(BITS)}
"""The settings that a sweep can run over."""

_USUAL_COUNT = 100


@dataclass(frozen=True)
class SweepPoint:
    """`settings` are the scenario's as they took effect, and `file` gives the drops of a channel file."""

    sweep: bytes
    scenario: Scenario
    settings: dict[str, Any]
    algorithms: Sequence[Algorithm]
    drops: int
    realisations: int
    shortcuts: bool
    file: SweptFile | None
    understood: Sequence[str]
    warnings: Sequence[str]
    bits: RunSettings
    min_errors: int | None = None

    @property
    def sends_bits(self) -> bool:
        return self.bits.modulation != GAUSSIAN

    @property
    def figures(self) -> int:
        return figure_count(self.scenario, self.bits.modulation)

    @property
    def symbols(self) -> Symbols:
        """Several drops are each run whole, so that all weigh the same."""
        return Symbols(self.bits, self.min_errors if self.drops == 1 else None)

    @property
    def algos(self) -> list[str]:
        return [algorithm.key for algorithm in self.algorithms]

    def drop(self, number: int) -> SweptDrop:
        return self.file.drop(number) if self.file else SweptDrop.drawn(self.scenario, number)

    def batch(self, drops: Sequence[int]) -> DropBatch:
        return DropBatch(
            self.sweep,
            self.scenario,
            [
                ReceiverSource(a.name, a.source, a.own.digest if a.own else None, a.params, a.is_precoder)
                for a in self.algorithms
            ],
            [*map(self.drop, drops)] if self.file else drops,
            self.realisations,
            bool(self.file and self.file.whole),
            self.shortcuts,
            self.symbols,
        )

    @cached_property
    def digest(self) -> str:
        """Of all that a drop's result depends on. The number of drops is not, so a sweep can be extended.

        A stored sweep is found by this, so whatever is added to it must be left out while it is not used.
        """
        s = self.scenario
        places = [
            s.layout.aps,
            s.p,
            *(end for group in s.layout.ue_groups for end in (group.low, group.high)),
        ]
        later = {
            name: v
            for name, v in self.settings.items()
            if name not in FIRST_COLUMNS and v != FIELDS[name].default
        }
        facts = [
            {name: self.settings[name] for name in FIRST_COLUMNS} | later,
            s.topology.content.propagation.model_dump(),
            s.network.links,
            [a.tolist() for a in places],
            self.algos,
            {a.key: a.packed.fingerprint if a.packed else a.own.digest for a in self.algorithms if a.own},
            self.realisations,
            self.shortcuts,
            *([s.layout.facing.tolist()] if s.layout.facing.any() else []),
            *([self.file.fingerprint, self.file.whole] if self.file else []),
            *([given(self.bits, names_in(BITS)), self.symbols.most_errors] if self.sends_bits else []),
            *([mhz] if self.sends_bits and (mhz := s.topology.bandwidth_mhz) != USUAL_MHZ else []),
        ]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def combinations(base: Settings, over: Mapping[str, Sequence[Any]]) -> list[Settings]:
    """A key of `over` is a setting's name, or else a parameter's."""
    if (count := math.prod(map(len, over.values()))) > MOST_POINTS:
        raise InputError(f"these lists make {count:,} combinations, above the limit of {MOST_POINTS:,}")
    found = []
    for values in product(*over.values()):
        chosen = dict(zip(over, values, strict=True))
        settings = validated(replace(base, **{name: chosen.pop(name) for name in SWEPT & chosen.keys()}))
        params = {key.removeprefix("params."): value for key, value in chosen.items()}
        found.append(replace(settings, params={**(settings.params or {}), **params} or None))
    return found


def make_points(
    each: Sequence[Settings],
    algorithms: Sequence[Algorithm],
    drops: int | None,
    realisations: int | None,
    shortcuts: bool = True,
    file: ChannelFile | None = None,
    min_errors: int | None = None,
) -> list[SweepPoint]:
    """None stands for all the drops or realisations of a channel file, and otherwise for a hundred.

    With `min_errors` each algorithm is a point of its own, so that it can stop on its own.
    """
    points, file, sweep = {}, file or open_channels(each[0]), os.urandom(8)
    precoders = set()
    for settings in each:
        world, tuned = World(settings, file), with_params(algorithms, settings)
        scenario = world.scenario
        L, N, K = scenario.aps, scenario.antennas, scenario.ues
        precoders.add(scenario.topology.choose(settings, "precoder"))
        if len(precoders) > 1:
            raise InputError("these topologies differ in their precoder; choose one with --precoder")
        matrices = 16 * L * K * (12 * N * N + 80 * (N + K))
        require_memory({"one drop's matrices, so lower --aps, --antennas or --ues": matrices})
        for algorithm in tuned:
            if algorithm.is_precoder:
                algorithm.precoder(scenario)
            else:
                algorithm.receiver(scenario, settings.modulation)
        understood, warnings = world.remarks()
        swept = SweptFile(world, realisations is None) if file else None
        count = drops or (swept and swept.most_drops) or _USUAL_COUNT
        if swept and swept.most_drops and count > swept.most_drops:
            warnings.append(
                f"the file has just {plural(swept.most_drops, 'drop')} of {plural(K, 'UE')}, so that is all "
                f"that is run, and not {count:,}; with a smaller --ues, each drop picks its own"
            )
            count = swept.most_drops
        listed = None if settings.power_mw is None else tuple(scenario.powers_mw)
        settled = scenario.settled(settings) | {
            "algo": None,
            "precoder": None,
            "params": {a.key: dict(a.params) for a in tuned if a.params} if settings.params else None,
            "power_mw": scenario.powers_mw[0] if len(set(scenario.powers_mw)) == 1 else listed,
        }
        size = realisations or (swept and swept.realisations) or _USUAL_COUNT
        if swept and swept.realisations and size > swept.realisations:
            warnings.append(
                f"the channels have just {plural(swept.realisations, 'realisation')}, so {size:,} go round "
                "them again with no new fading"
            )
        if any(algorithm.is_precoder for algorithm in tuned):
            held = swept.realisations if swept else 0
            require_memory(long_term_memory(scenario, min(size, held or size), "--realizations"))
            if settings.modulation != GAUSSIAN or scenario.radio.tracked:  # as in a launch
                require_memory(long_term_memory(scenario, long_term_realisations(scenario, held)))
            fewest = min(size, (swept and swept.fewest) or size)
            warnings += [few_realisations(fewest)] * (fewest < FEW_REALISATIONS)
        bits = _bits(settings, min_errors)
        if (
            bits.modulation != GAUSSIAN
            or scenario.radio.tracked
            or any(algorithm.is_program for algorithm in tuned)
        ):
            rows = 4 * L * N + 40 * K
            require_memory(
                {"one block's samples, so lower --tau-c, --aps or --antennas": 16 * scenario.tau_c * rows}
                | ageing_memory(scenario, 8 * bool(scenario.tau_d))
            )
        for some in [[algorithm] for algorithm in tuned] if min_errors else [tuned]:
            point = SweepPoint(
                sweep,
                scenario,
                settled,
                some,
                count,
                size,
                shortcuts,
                swept,
                understood,
                warnings,
                bits,
                min_errors,
            )
            points[point.digest] = point  # a value that is listed twice is run once
    if (
        total := sum(p.drops * p.scenario.ues * len(p.algos) * p.figures // 2 for p in points.values())
    ) > MOST_VALUES:
        raise InputError(
            f"this sweep has {total:,} values, above the limit of {MOST_VALUES:,}; lower --drops"
        )
    return list(points.values())


def _bits(settings: Settings, min_errors: int | None) -> RunSettings:
    """The rounding is left out where it has nothing to act on."""
    bits = RunSettings(**given(settings, names_in(BITS)))
    chosen_formats(bits)
    if bits.modulation == GAUSSIAN:
        for name in [*map(flag, given(bits, names_in(BITS))), *["--min-errors"] * bool(min_errors)]:
            raise InputError(
                f"a sweep gives the SE of an ideal link unless it sends bits, so {name} cannot act on it; "
                "add --modulation with a QAM, or use compare"
            )
    return bits if "bfp" in bits.wire + bits.side_wire else replace(bits, rounding="nearest")
