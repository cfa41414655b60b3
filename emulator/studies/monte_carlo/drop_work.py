"""What a worker does: each algorithm's figures in some drops."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from emulator.measure.downlink.long_term import Sample, long_term
from emulator.measure.drop_figures import UNKNOWN, Figure, figure_count
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.studies.monte_carlo.symbols import Symbols, measured_figures
from emulator.theory.power_control import controlled
from emulator.theory.prediction import predicted
from nodes.algorithms.base import AnyKind, AnyReceiver, ReceiverError
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS, instantiate, instantiate_precoder
from nodes.algorithms.plugin import BASES, OwnReceiver, load_receiver, unpickled_receiver
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program
from nodes.arrays import Array
from nodes.modulation import GAUSSIAN

Loader = Callable[[str], OwnReceiver]
_Made = AnyReceiver | GuardedPrecoder


@dataclass(frozen=True)
class ReceiverSource:
    """An `Algorithm` as it travels to a worker. `source` and `digest` are None for a built-in one."""

    name: str
    source: str | bytes | None
    digest: str | None
    params: Mapping[str, object]
    is_precoder: bool = False


@dataclass(frozen=True)
class DropBatch:
    """Drops are given by their numbers or, from a channel file that the worker may not have, ready-made.

    With `whole`, each has all its own realisations. `sweep` tells one run of a sweep from the next.
    """

    sweep: bytes
    scenario: Scenario
    receivers: Sequence[ReceiverSource]
    drops: Sequence[int | SweptDrop]
    realisations: int
    whole: bool
    shortcuts: bool
    symbols: Symbols


def preloaded(spec: str) -> OwnReceiver:
    """A user's receiver on a Dask worker, whose own command line must have named the file."""
    source, _, name = spec.rpartition(":")
    module = sys.modules.get(Path(source).stem if source.endswith(".py") else source)
    if not (isinstance(found := getattr(module, name, None), type) and issubclass(found, BASES)):
        raise ReceiverError(f"a Dask worker does not have {name}; start each worker with --preload {source}")
    return load_receiver(f"{getattr(module, '__file__', '')}:{name}" if source.endswith(".py") else spec)


@lru_cache(maxsize=16)
def _loaded(load: Loader, source: str | bytes, sweep: bytes) -> OwnReceiver:
    """Once in each sweep, since a worker may outlive an edit."""
    return unpickled_receiver(source) if isinstance(source, bytes) else load(source)


def _kind(receiver: ReceiverSource, load: Loader, sweep: bytes) -> AnyKind:
    if receiver.source is None:
        return (PRECODERS if receiver.is_precoder else BUILT_IN)[receiver.name]
    if (own := _loaded(load, receiver.source, sweep)).digest != receiver.digest:
        raise ReceiverError(f"a worker's copy of {receiver.name} is not the one that the sweep began with")
    return own.kind


def run_drops(batch: DropBatch, load: Loader = load_receiver) -> list[list[list[list[float]]]]:
    """For each drop, [algo][Figure][UE], as means over the realisations."""
    values = []
    for given in batch.drops:
        swept = given if isinstance(given, SweptDrop) else SweptDrop.drawn(batch.scenario, given)
        realisations = (batch.whole and swept.drop.realisations) or batch.realisations
        with np.errstate(all="ignore"):
            values.append([figures.tolist() for figures in _run_drop(swept, batch, realisations, load)])
    return values


def _run_drop(swept: SweptDrop, batch: DropBatch, realisations: int, load: Loader) -> list[Array]:
    """Each algorithm's figures. Those that have the same powers share their work."""
    kinds = {at: (each, _kind(each, load, batch.sweep)) for at, each in enumerate(batch.receivers)}
    groups: dict[bytes, tuple[SweptDrop, dict[int, _Made]]] = {}
    powered: dict[int | None, Scenario] = {}
    for at, (each, kind) in kinds.items():
        make = partial(
            instantiate_precoder if each.is_precoder else instantiate,
            kind,
            aps=swept.scenario.aps,
            params=each.params,
        )
        own = None if each.is_precoder or issubclass(kind, Program) else at  # the others get LMMSE's powers
        if own not in powered:
            powered[own] = controlled(swept, each.name, make).scenario
        scenario = powered[own]
        _, made = groups.setdefault(scenario.p.tobytes(), (replace(swept, scenario=scenario), {}))
        made[at] = make(scenario.p)
    found: dict[int, Array] = {}
    for with_powers, made in groups.values():
        found |= _figures(with_powers, made, batch, realisations)
    return [found[at] for at in kinds]


def _figures(
    swept: SweptDrop, made: Mapping[int, _Made], batch: DropBatch, realisations: int
) -> dict[int, Array]:
    scenario, names = swept.scenario, [each.name for each in batch.receivers]
    linear = {at: r for at, r in made.items() if not isinstance(r, Program | GuardedPrecoder)}
    quality: dict[int, Array] = {}
    if linear:
        named = {names[at]: receiver for at, receiver in linear.items()}
        quality |= zip(linear, predicted(swept, named, realisations, batch.shortcuts), strict=True)
    if precoders := {at: r for at, r in made.items() if isinstance(r, GuardedPrecoder)}:
        sample = Sample.of(swept, min(realisations, swept.drop.realisations or realisations))
        for at, precoder in precoders.items():
            sinr = long_term(precoder, sample, scenario.network).sinr
            quality[at] = np.array([scenario.downlink_share * np.log1p(sinr) / np.log(2), 1 / (1 + sinr)])
    modulation = batch.symbols.bits.modulation
    every = modulation != GAUSSIAN or scenario.radio.tracked
    sending = {at: (names[at], algorithm) for at, algorithm in made.items() if every or at not in quality}
    figures = {at: np.full((figure_count(scenario, modulation), scenario.ues), UNKNOWN) for at in made}
    for at, own in figures.items():
        own[Figure.POWER_MW : Figure.POWER_MW + 1] = scenario.powers_mw
        own[: Figure.NMSE + 1] = quality.get(at, UNKNOWN)
    for at, measured in measured_figures(
        swept, sending, realisations, batch.symbols, batch.shortcuts
    ).items():
        for first, rows in measured.items():
            figures[at][first : first + len(rows)] = rows
    return figures
