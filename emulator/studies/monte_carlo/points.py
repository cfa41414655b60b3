"""A sweep's points: each combination of its settings, checked."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any

from emulator.channels.formats.file import ChannelFile
from emulator.channels.world import World, open_channels
from emulator.host.memory import require_memory
from emulator.inputs.nr_keys import KEYS, USUAL_SLOTS, NrUplink
from emulator.inputs.settings import (
    BITS,
    NamedEstimator,
    RunSettings,
    ScenarioSettings,
    Settings,
    flag,
    given,
    names_in,
)
from emulator.inputs.validation import validated
from emulator.plan.algorithms import Algorithm, find_algorithm, find_several
from emulator.plan.capacity import ageing_memory, drop_memory, long_term_memory, long_term_realisations
from emulator.plan.nr import require_nr_runnable, settings_under_nr
from emulator.plan.plan import chosen_formats
from emulator.plan.se_method import ScoredRow, default_choice, few_channels, table_choice
from emulator.plan.slots import require_front_end, with_estimator, with_params
from emulator.report.sections.downlink import FEW_REALISATIONS, few_realisations
from emulator.report.sections.long_term import few_for_a_receiver
from emulator.scenario.scenario import Scenario
from emulator.studies.monte_carlo.nr_lists import with_single_keys
from emulator.studies.monte_carlo.sweep_point import SweepPoint, SweptFile
from emulator.wording.errors import InputError
from emulator.wording.text import plural
from nodes.modulation import GAUSSIAN

MOST_POINTS = 1000
MOST_VALUES = 50_000_000

SWEPT = {*(known.name for known in fields(ScenarioSettings)), *names_in(BITS)}
"""The settings that a sweep can run over."""

_USUAL_COUNT = 100
_SLOT_COPIES = 8  # of the APs' samples: in time, as tiles and on the links, for this slot and the last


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
