"""A sweep's points, and the work of one drop."""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import InputError, RunError
from emulator.measure.propositions import Quality, replay
from emulator.memory import require_memory
from emulator.plan.receiver import make_receiver, own_receiver
from emulator.scenario.channels.formats.file import ChannelFile
from emulator.scenario.scenario import Scenario
from emulator.scenario.world import World, open_channels
from emulator.settings import FILE_SETTINGS, Settings, validated
from emulator.studies.monte_carlo.estimates import ChannelEstimates, SweptDrop
from emulator.studies.monte_carlo.file import SweptFile
from emulator.studies.monte_carlo.shortcuts import ClosedForms, has_shortcut
from emulator.text import plural
from nodes.algorithms.base import AnyReceiver, Receiver, ReceiverError
from nodes.algorithms.catalogue import BUILT_IN, built_in
from nodes.algorithms.guard import guarded
from nodes.algorithms.plugin import OwnReceiver, load_receiver
from nodes.arrays import Array

MOST_POINTS = 1000
MOST_VALUES = 50_000_000

_USUAL_COUNT = 100
_CHANNEL_SETTINGS = ("ap_order", "csi", "channels", *FILE_SETTINGS)

Loader = Callable[[str], OwnReceiver]


@dataclass(frozen=True)
class SweepPoint:
    """One combination of settings. `sources` has a digest of each user's receiver, and `sweep` tells
    one run of a sweep from the next.

    `channels` has those settings of the channels that were given, and `file` the drops of a channel file.
    """

    sweep: bytes
    scenario: Scenario
    algos: tuple[str, ...]
    sources: dict[str, str]
    sgd_step: float
    drops: int
    realisations: int
    shortcuts: bool
    channels: dict[str, Any] = field(default_factory=dict)
    file: SweptFile | None = None
    understood: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def drop(self, number: int) -> SweptDrop:
        return (
            self.file.drop(number)
            if self.file
            else SweptDrop(number, self.scenario, self.scenario.drop(number))
        )

    def task(self, drops: Sequence[int]) -> "DropBatch":
        """What a worker needs for these drops. It never opens a channel file, which its host may not have."""
        if self.file is None:
            return DropBatch(self, drops)
        return DropBatch(replace(self, file=None), [self.drop(number) for number in drops], self.file.whole)

    @property
    def settings(self) -> dict[str, Any]:
        s, powers = self.scenario, np.unique(self.scenario.p)
        return {
            "topology": s.topology.name,
            "aps": s.aps,
            "antennas": s.antennas,
            "ues": s.ues,
            "tau_c": s.tau_c,
            "tau_p": s.tau_p,
            "power_mw": float(f"{1000 * powers[0]:.14g}") if len(powers) == 1 else None,
            "noise_dbm": s.noise_dbm,
            "seed": s.seed,
            "order": s.order,
            "sgd_step": self.sgd_step,
            **self.channels,
        }

    @cached_property
    def digest(self) -> str:
        """Of all that a drop's result depends on. The number of drops is not, so a sweep can be extended."""
        s = self.scenario
        places = [
            s.layout.aps,
            s.p,
            *(end for group in s.layout.ue_groups for end in (group.low, group.high)),
        ]
        facts = [
            self.settings,
            s.topology.content.propagation.model_dump(),
            s.network.links,
            [a.tolist() for a in places],
            self.algos,
            self.sources,
            self.realisations,
            self.shortcuts,
            *([self.file.fingerprint, self.file.whole] if self.file else []),
        ]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class DropBatch:
    """Drops are given by their numbers, or ready-made. With `whole`, each has all its own realisations."""

    point: SweepPoint
    drops: Sequence[int | SweptDrop]
    whole: bool = False


def make_points(
    base: Settings,
    lists: Mapping[str, Sequence[Any]],
    algos: Sequence[str],
    drops: int | None,
    realisations: int | None,
    shortcuts: bool = True,
    file: ChannelFile | None = None,
) -> list[SweepPoint]:
    """Every combination of the values in `lists`, which are fields of Settings.

    None stands for all the drops or realisations of a channel file, and otherwise for a hundred.
    """
    values = [list(dict.fromkeys(each)) for each in lists.values()]
    if (count := int(np.prod([float(len(each)) for each in values]))) > MOST_POINTS:
        raise InputError(f"these lists make {count:,} combinations, above the limit of {MOST_POINTS:,}")
    points, file, sweep = [], file or open_channels(base), os.urandom(8)
    own = {algo: found for algo in algos if (found := own_receiver(algo))}
    for combination in product(*values):
        settings = validated(replace(base, **dict(zip(lists, combination, strict=True))))
        world = World(settings, file)
        scenario = world.scenario
        L, N, K = scenario.aps, scenario.antennas, scenario.ues
        require_memory(
            {
                "one drop's matrices, so lower --aps, --antennas or --ues": 16
                * L
                * K
                * (12 * N * N + 80 * (N + K))
            }
        )
        for algo in algos:
            make_receiver(algo, scenario, settings.sgd_step, own.get(algo))
        understood, warnings = world.remarks()
        swept = SweptFile(world, realisations is None) if file else None
        count = drops or (swept and swept.most_drops) or _USUAL_COUNT
        if swept and swept.most_drops and count > swept.most_drops:
            warnings.append(
                f"the file has just {plural(swept.most_drops, 'drop')} of {plural(K, 'UE')}, so that is all "
                f"that is run, and not {count:,}; with a smaller --ues, each drop picks its own"
            )
            count = swept.most_drops
        points.append(
            SweepPoint(
                sweep,
                scenario,
                tuple(algos),
                {algo: found.digest for algo, found in own.items()},
                settings.sgd_step,
                count,
                realisations or (swept and swept.realisations) or _USUAL_COUNT,
                shortcuts,
                {
                    name: _text(value)
                    for name in _CHANNEL_SETTINGS
                    if (value := getattr(settings, name)) is not None
                },
                swept,
                understood,
                warnings,
            )
        )
    if (total := sum(p.drops * p.scenario.ues * len(algos) for p in points)) > MOST_VALUES:
        raise InputError(
            f"this sweep has {total:,} SE values, above the limit of {MOST_VALUES:,}; lower --drops"
        )
    return points


def _text(value: object) -> object:
    return str(value) if isinstance(value, Path) else value


def preloaded(spec: str) -> OwnReceiver:
    """A user's receiver on a Dask worker, whose own command line must have named the file."""
    source, _, name = spec.rpartition(":")
    module = sys.modules.get(Path(source).stem if source.endswith(".py") else source)
    if not (isinstance(found := getattr(module, name, None), type) and issubclass(found, Receiver)):
        raise ReceiverError(f"a Dask worker does not have {name}; start each worker with --preload {source}")
    return load_receiver(f"{getattr(module, '__file__', '')}:{name}" if source.endswith(".py") else spec)


@lru_cache(maxsize=16)
def _loaded(load: Loader, algo: str, sweep: bytes) -> OwnReceiver:
    """Once in each sweep, since a worker may outlive an edit."""
    return load(algo)


def run_drops(task: DropBatch, load: Loader) -> list[list[list[list[float]]]]:
    """For each drop, [algo][SE, or MSE over power][UE], as means over the realisations."""
    point, values = task.point, []
    own = {algo: _loaded(load, algo, point.sweep) for algo in point.sources}
    for algo, found in own.items():
        if found.digest != point.sources[algo]:
            raise ReceiverError(f"a worker's copy of {algo} is not the one that the sweep began with")
    for given in task.drops:
        swept = given if isinstance(given, SweptDrop) else point.drop(given)
        p, aps = swept.scenario.p, swept.scenario.aps
        receivers = {
            algo: guarded(own[algo].kind, p, aps) if algo in own else built_in(algo, p, aps, point.sgd_step)
            for algo in point.algos
        }
        realisations = (task.whole and swept.drop.realisations) or point.realisations
        with np.errstate(all="ignore"):
            values.append(_run_drop(swept, receivers, realisations, point.shortcuts).tolist())
    return values


def _run_drop(
    swept: SweptDrop, receivers: dict[str, AnyReceiver], realisations: int, shortcuts: bool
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
                quality.se(scenario.tau_p, scenario.tau_c).sum(axis=0),
                quality.mse.sum(axis=0) / scenario.p,
            )
    for row, algo in zip(sums, receivers, strict=True):
        if not np.isfinite(row).all():
            raise RunError(
                f"{algo} diverges and overflows in drop {swept.number}"
                + ("; lower --sgd-step" if algo == "sgd" else "")
            )
    return sums / realisations


class _General:
    """A receiver's own code. A user's that does not respect batch axes is run one realisation at a time."""

    def __init__(self, receiver: AnyReceiver, scenario: Scenario, Sigma: Array, trusted: bool) -> None:
        self._run: Callable[[Array], Quality] = lambda H_hat: (
            replay(receiver, scenario.network, H_hat, Sigma).response().quality(scenario.p)
        )
        self._batches: bool | None = True if trusted else None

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
