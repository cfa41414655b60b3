"""What a sweep's worker does: each algorithm's figures in some drops, or its traffic in one block."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.inputs.settings import RunSettings, SeChoice
from emulator.measure.drop_figures import UNKNOWN, Figure, figure_count
from emulator.plan.algorithms import Algorithm
from emulator.plan.slots import with_estimator
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.network import Link, Network
from emulator.scenario.scenario import Scenario
from emulator.studies.monte_carlo.drop_runs import DropBlocks, DropSlots, drop_run
from emulator.studies.monte_carlo.drop_theory import groups_by_powers, predictions
from emulator.studies.monte_carlo.failures import Failures, Part, figures_without_service, on_routes
from emulator.wording.errors import RunError
from nodes.algorithms.base import ReceiverError, UndefinedError
from nodes.algorithms.catalogue import SLOTS
from nodes.algorithms.plugin import UserClass, is_pluggable, load_class, unpickled_class
from nodes.arrays import Array
from nodes.modulation import qam

Loader = Callable[[str], UserClass]

_MOST_COUNTED_SAMPLES = 1 << 25  # that the links of a centralised receiver would carry in a counted block
_SHORT_BLOCKS = (16, 32)  # data symbols, for a block that is too large to be carried just to count it
_BYTES_A_SYMBOL = 8  # a sweep that sends no symbols has exact links


@dataclass(frozen=True)
class AlgorithmSource:
    """An `Algorithm` as it travels to a worker. `source` and `digest` are None for a built-in one."""

    name: str
    slot: str
    source: str | bytes | None
    digest: str | None
    params: Mapping[str, bool | int | float | str | None]

    @classmethod
    def of(cls, algorithm: Algorithm) -> "AlgorithmSource":
        """Return what a worker needs to load this algorithm."""
        digest = algorithm.user_class.digest if algorithm.user_class else None
        return cls(algorithm.name, algorithm.slot.setting, algorithm.source, digest, algorithm.params)

    def loaded(self, load: Loader, sweep: bytes) -> Algorithm:
        """Return the algorithm, with this process's copy of a user's class."""
        if self.source is None:
            return Algorithm(self.name, SLOTS[self.slot].built_in[self.name], params=self.params)
        user_class = _load_once(load, self.source, sweep)
        if user_class.digest != self.digest:
            raise ReceiverError(f"a worker's copy of {self.name} is not the one that the sweep began with")
        return Algorithm(self.name, user_class.kind, user_class, self.source, self.params)


@dataclass(frozen=True, kw_only=True)
class DropBatch:
    """Some drops of one point of a sweep, with all that a worker needs for them."""

    sweep: bytes
    """Tells one run of a sweep from the next."""

    scenario: Scenario
    algorithms: Sequence[AlgorithmSource]
    estimator: AlgorithmSource | None = None

    drops: Sequence[int | SweptDrop]
    """Their numbers or, from a channel file that the worker may not have, the drops themselves."""

    realisations: int

    whole: bool
    """Each drop of a file has all its own realisations."""

    shortcuts: bool
    bits: RunSettings
    se: SeChoice
    sends_symbols: bool

    most_errors: int | None
    """A drop ends early once it has so many wrong bits."""

    failures: Failures | None = None

    parts: Sequence[Part] | None = None
    """With these, a drop draws no failures. It is worked out whole, and then without each of them."""

    def swept_drop(self, given: int | SweptDrop, load: Loader) -> SweptDrop:
        """Return one of the `drops`, whose scenario has this process's copy of the estimator."""
        swept = given if isinstance(given, SweptDrop) else SweptDrop.drawn(self.scenario, given)
        estimator = self.estimator.loaded(load, self.sweep) if self.estimator else None
        return replace(swept, scenario=with_estimator(swept.scenario, estimator))


class Traffic(NamedTuple):
    """The real symbols and the bytes that one block puts on the busiest link."""

    symbols: float | None
    bytes: float | None
    failure: str | None = None
    """Why the block could not be carried, so that nothing was counted."""


Job = Callable[[DropBatch, Loader], object]
"""What a worker is to do with a batch: `run_drops` or `count_traffic`."""


def preloaded(spec: str) -> UserClass:
    """Load a user's class on a Dask worker, whose own command line must have named its file."""
    source, _, name = spec.rpartition(":")
    module = sys.modules.get(Path(source).stem if source.endswith(".py") else source)
    kind = getattr(module, name, None)
    if not is_pluggable(kind):
        raise ReceiverError(f"a Dask worker does not have {name}; start each worker with --preload {source}")
    return load_class(f"{getattr(module, '__file__', '')}:{name}" if source.endswith(".py") else spec)


@lru_cache(maxsize=16)
def _load_once(load: Loader, source: str | bytes, sweep: bytes) -> UserClass:
    """Load a user's class once in each sweep, since a worker may outlive an edit of its file."""
    return unpickled_class(source) if isinstance(source, bytes) else load(source)


def run_drops(batch: DropBatch, load: Loader = load_class) -> list[list[list[list[float]]]]:
    """Return the values [drop][algorithm][Figure][UE] of a batch, which are means over the realisations."""
    algorithms = [source.loaded(load, batch.sweep) for source in batch.algorithms]
    values = []
    for given in batch.drops:
        swept = batch.swept_drop(given, load)
        realisations = (batch.whole and swept.drop.realisations) or batch.realisations
        by_key: dict[str, Array] = {}
        with np.errstate(all="ignore"):
            for with_powers, group in groups_by_powers(swept, algorithms):
                work = _figures_after_failures if batch.parts is None else _se_without_each_part
                by_key |= work(with_powers, group, batch, realisations)
        values.append([by_key[algorithm.key].tolist() for algorithm in algorithms])
    return values


def count_traffic(batch: DropBatch, load: Loader = load_class) -> list[Traffic]:
    """Return each algorithm's traffic on the busiest link, counted on one block.

    This is for closed forms, whose algorithms put the same on the links in every block of a drop. A class
    can have closed forms and yet fail on real messages, which does not fail the sweep.
    """
    swept = batch.swept_drop(batch.drops[0], load)
    counts = []
    for source in batch.algorithms:
        algorithm = source.loaded(load, batch.sweep)
        drop = algorithm.scenario_for(swept.scenario).widened(swept.drop)
        counts.append(_traffic(replace(swept, drop=drop), algorithm, batch))
    return counts


def _traffic(swept: SweptDrop, algorithm: Algorithm, batch: DropBatch) -> Traffic:
    """Return what one block of a drop puts on the busiest link, or why it cannot be carried."""
    try:
        with np.errstate(all="ignore"):
            return Traffic(*_block_load(swept, algorithm, batch))
    except (ReceiverError, UndefinedError, RunError) as error:
        return Traffic(None, None, str(error))


def _block_load(swept: SweptDrop, algorithm: Algorithm, batch: DropBatch) -> tuple[float, float]:
    """Return the symbols and the bytes of a block. A very large one is extrapolated from two short ones."""
    scenario = swept.scenario

    def counted(scenario: Scenario) -> tuple[float, float]:
        drop = replace(swept, scenario=scenario)
        size = min(2, swept.drop.realisations or 2)
        run = drop_run(drop, algorithm, batch.bits, batch.se, shortcuts=False, long_term_size=size)
        load = run.count(DropBlocks(drop, batch.bits.modulation).block(0))
        return load.symbols, load.bytes

    def shortened(symbols: int) -> Scenario:
        tau_d = scenario.tau_d and symbols
        return replace(scenario, tau_c=scenario.tau_p + symbols + (tau_d or 0), tau_d=tau_d)

    rows = scenario.aps * (scenario.aps * scenario.antennas + scenario.ues)
    if scenario.clusters is not None and algorithm.traits.works_on is not None:
        rows = scenario.aps * scenario.ues
    if rows * scenario.tau_c <= _MOST_COUNTED_SAMPLES:
        return counted(scenario)
    shorter, longer = _SHORT_BLOCKS
    (fewer_symbols, _), (symbols, size) = counted(shortened(shorter)), counted(shortened(longer))
    more_symbols = (
        (symbols - fewer_symbols) / (longer - shorter) * (algorithm.data_symbols(scenario) - longer)
    )
    return symbols + more_symbols, size + _BYTES_A_SYMBOL * more_symbols


def _figures_after_failures(
    swept: SweptDrop, algorithms: Sequence[Algorithm], batch: DropBatch, realisations: int
) -> dict[str, Array]:
    """Return `_figures` on the routes that the drop's failures leave, if the sweep draws any."""
    routes = swept.scenario.network
    if batch.failures:
        routes = batch.failures.routes(routes, batch.failures.drawn(batch.scenario, swept.number))
    return _figures_on(routes, swept, algorithms, batch, realisations)


def _se_without_each_part(
    swept: SweptDrop, algorithms: Sequence[Algorithm], batch: DropBatch, realisations: int
) -> dict[str, Array]:
    """Return each algorithm's SE [case, K] by its key: in the whole drop, and without each of the parts."""
    assert batch.failures is not None and batch.parts is not None
    by_links: dict[tuple[Link, ...], dict[str, Array]] = {}
    cases = []
    for failed in [(), *zip(batch.parts)]:
        routes = batch.failures.routes(swept.scenario.network, failed)
        links = tuple(routes.links)
        if links not in by_links:
            by_links[links] = _figures_on(routes, swept, algorithms, batch, realisations)
        cases.append(by_links[links])
    return {key: np.array([figures[key][Figure.SE] for figures in cases]) for key in cases[0]}


def _figures_on(
    routes: Network, swept: SweptDrop, algorithms: Sequence[Algorithm], batch: DropBatch, realisations: int
) -> dict[str, Array]:
    """Return `_figures` on some routes. An algorithm that needs more APs than they reach delivers nothing."""
    scenario = swept.scenario
    if routes is scenario.network:
        return _figures(swept, algorithms, batch, realisations)
    if routes.order:
        with suppress(UndefinedError):
            return _figures(on_routes(swept, routes), algorithms, batch, realisations)
    if len(algorithms) > 1:
        one_by_one = [_figures_on(routes, swept, [each], batch, realisations) for each in algorithms]
        return {key: figures for by_key in one_by_one for key, figures in by_key.items()}
    [algorithm], alphabet = algorithms, qam(batch.bits.modulation)
    bits_a_block = alphabet.bits * algorithm.data_symbols(scenario) if alphabet else 0
    figures = figures_without_service(scenario, realisations, bits_a_block)
    if batch.se == "measured" or scenario.radio.measures_along_block:
        figures[Figure.SE_MEASURED] = 0.0
    return _as_values({algorithm.key: figures}, scenario, batch)


def _figures(
    swept: SweptDrop, algorithms: Sequence[Algorithm], batch: DropBatch, realisations: int
) -> dict[str, Array]:
    """Return the values [Figure, K] in one drop of algorithms that have the same powers, by their keys."""
    scenario = swept.scenario
    rows: dict[str, dict[Figure, Array | float]] = {
        algorithm.key: {Figure.POWER_MW: np.array(scenario.powers_mw)} for algorithm in algorithms
    }
    if batch.se == "predicted":
        for key, (se, nmse) in predictions(swept, algorithms, realisations, batch.shortcuts).items():
            rows[key] |= {Figure.SE: se, Figure.NMSE: nmse}
    if batch.sends_symbols:
        shortcuts = batch.shortcuts and len(scenario.network.order) == scenario.aps
        runs = [drop_run(swept, each, batch.bits, batch.se, shortcuts=shortcuts) for each in algorithms]
        source = DropSlots(swept, runs[0].plan) if scenario.nr else DropBlocks(swept, batch.bits.modulation)
        source.send_through(runs, realisations, batch.most_errors)
        for algorithm, run in zip(algorithms, runs, strict=True):
            rows[algorithm.key] = run.figures() | rows[algorithm.key]
    elif scenario.clusters is not None:
        for algorithm in algorithms:
            traffic = _traffic(swept, algorithm, batch)
            if traffic.symbols is not None and traffic.bytes is not None:
                rows[algorithm.key] |= {Figure.SYMBOLS: traffic.symbols, Figure.BYTES: traffic.bytes}
    return _as_values(rows, scenario, batch)


def _as_values(
    rows: Mapping[str, Mapping[Figure, Array | float]], scenario: Scenario, batch: DropBatch
) -> dict[str, Array]:
    """Return each algorithm's figures as an array [Figure, K], in which those that it lacks are unknown."""
    count = figure_count(scenario, batch.sends_symbols)
    values = {key: np.full((len(Figure), scenario.ues), np.nan) for key in rows}
    for key, figures in rows.items():
        for figure, row in figures.items():
            values[key][figure] = row
        values[key][Figure.NMSE, scenario.silent] = np.nan
    return {key: np.where(np.isfinite(figures), figures, UNKNOWN)[:count] for key, figures in values.items()}
