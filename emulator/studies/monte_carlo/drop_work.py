"""What a worker does: each algorithm's figures in some drops."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from emulator.errors import RunError
from emulator.measure.downlink.long_term import Sample, long_term
from emulator.measure.propositions import Quality, replay
from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.studies.monte_carlo.shortcuts import ClosedForms, has_shortcut
from emulator.studies.monte_carlo.symbols import Symbols, measured_figures
from nodes.algorithms.base import AnyKind, AnyReceiver, LinearReceiver, ReceiverError
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS, instantiate, instantiate_precoder
from nodes.algorithms.plugin import BASES, OwnReceiver, load_receiver, unpickled_receiver
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program
from nodes.arrays import Array
from nodes.modulation import GAUSSIAN

Loader = Callable[[str], OwnReceiver]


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
    scenario = swept.scenario
    made: dict[int, AnyReceiver | GuardedPrecoder] = {
        at: (instantiate_precoder if each.is_precoder else instantiate)(
            _kind(each, load, batch.sweep), scenario.p, scenario.aps, each.params
        )
        for at, each in enumerate(batch.receivers)
    }
    names = [each.name for each in batch.receivers]
    linear = {at: r for at, r in made.items() if not isinstance(r, Program | GuardedPrecoder)}
    quality: dict[int, Array] = {}
    if linear:
        named = {names[at]: receiver for at, receiver in linear.items()}
        quality |= zip(linear, _predicted(swept, named, realisations, batch.shortcuts), strict=True)
    if precoders := {at: r for at, r in made.items() if isinstance(r, GuardedPrecoder)}:
        sample = Sample.of(swept, min(realisations, swept.drop.realisations or realisations))
        for at, precoder in precoders.items():
            sinr = long_term(precoder, sample, scenario.network).sinr
            quality[at] = np.array([scenario.downlink_share * np.log1p(sinr) / np.log(2), 1 / (1 + sinr)])
    every = batch.symbols.bits.modulation != GAUSSIAN
    sending = {at: (names[at], algorithm) for at, algorithm in made.items() if every or at not in quality}
    for at, measured in measured_figures(
        swept, sending, realisations, batch.symbols, batch.shortcuts
    ).items():
        parts = (quality.get(at, measured.quality), measured.bit_figures)
        quality[at] = np.vstack([part for part in parts if part is not None])
    return [quality[at] for at in made]


def _predicted(
    swept: SweptDrop, receivers: dict[str, LinearReceiver], realisations: int, shortcuts: bool
) -> Array:
    scenario, estimates = swept.scenario, ChannelEstimates(swept)
    quick = {algo for algo in receivers if shortcuts and has_shortcut(algo, scenario, swept.drop)}
    general = {
        algo: _General(r, scenario, estimates.Sigma, algo in BUILT_IN)
        for algo, r in receivers.items()
        if algo not in quick
    }
    sums = np.zeros((len(receivers), 2, scenario.ues))
    for batch in estimates.batches(realisations):
        shared = ClosedForms(batch, estimates.noise, scenario)
        H_hat = estimates.plain(batch) if general else batch
        for row, algo in zip(sums, receivers, strict=True):
            quality = shared.quality(algo) if algo in quick else general[algo].quality(H_hat)
            row += (
                quality.se(scenario.uplink_share).sum(axis=0),
                quality.mse.sum(axis=0) / scenario.p,
            )
    for row, algo in zip(sums, receivers, strict=True):
        if not np.isfinite(row).all():
            explain = getattr(receivers[algo], "why_it_diverges", None)
            why = f": {explain(swept.drop.R)}" if explain else ""
            raise RunError(f"{algo} diverges and overflows in drop {swept.number}{why}")
    return sums / realisations


def is_repeatable(receiver: AnyReceiver, swept: SweptDrop) -> bool:
    """Whether one realisation gives the same result twice.

    A receiver's errors are left for a worker to tell.
    """
    if isinstance(receiver, Program):
        return True  # only a worker runs its code, since that may never return
    estimates = ChannelEstimates(swept)
    general = _General(receiver, swept.scenario, estimates.Sigma, trusted=False)
    H_hat = estimates.plain(next(estimates.batches(1)))
    with suppress(Exception), np.errstate(all="ignore"):
        return np.allclose(general.quality(H_hat).mse, general.quality(H_hat).mse, 1e-9, 0, equal_nan=True)
    return True


class _General:
    """A receiver's own code. A user's is run one realisation at a time, unless it says that it is `batched`.

    No test can prove that, since a branch on the whole batch may matter only in a rare realisation.
    """

    def __init__(self, receiver: LinearReceiver, scenario: Scenario, Sigma: Array, trusted: bool) -> None:
        self._run: Callable[[Array], Quality] = lambda H_hat: (
            replay(receiver, scenario.network, H_hat, Sigma).response().quality(scenario.p)
        )
        self._batches: bool | None = (
            True if trusted else None if getattr(receiver, "batched", False) else False
        )

    def quality(self, H_hat: Array) -> Quality:
        if self._batches is None:
            return self._try_both_ways(H_hat)
        return self._run(H_hat) if self._batches else self._one_by_one(H_hat)

    def _one_by_one(self, H_hat: Array) -> Quality:
        each = list(map(self._run, H_hat))
        return Quality(np.stack([q.sinr for q in each]), np.stack([q.mse for q in each]))

    def _try_both_ways(self, H_hat: Array) -> Quality:
        alone = self._one_by_one(H_hat[:2])
        try:
            together = self._run(H_hat)
            self._batches = together.mse.shape == H_hat.shape[::3] and np.allclose(
                together.mse[:2], alone.mse, 1e-9, 0
            )
        except (ReceiverError, ValueError):
            self._batches = False
        return together if self._batches else self._one_by_one(H_hat)
