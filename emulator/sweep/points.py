"""A sweep's points, and the work of one drop."""

import hashlib
import inspect
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import InputError, RunError
from emulator.measurement.propositions import Quality, replay
from emulator.memory import require_memory
from emulator.planning.receiver import make_receiver
from emulator.scenario.scenario import Scenario, build_scenario
from emulator.settings import Settings, validated
from emulator.sweep.estimates import Estimates
from emulator.sweep.shortcuts import Shortcuts, has_shortcut
from nodes.arrays import Array
from nodes.receivers.base import AnyReceiver, Receiver, ReceiverError
from nodes.receivers.catalogue import BUILT_IN, built_in
from nodes.receivers.guard import guarded
from nodes.receivers.plugin import load_receiver

MOST_POINTS = 1000
MOST_VALUES = 50_000_000

Loader = Callable[[str], type[Receiver]]


@dataclass(frozen=True)
class Point:
    """One combination of settings. `sources` has a digest of each user's receiver file."""

    scenario: Scenario
    order: str | None
    algos: tuple[str, ...]
    sources: dict[str, str]
    sgd_step: float
    drops: int
    realisations: int
    shortcuts: bool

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
            "order": self.order,
            "sgd_step": self.sgd_step,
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
        ]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def make_points(
    base: Settings,
    lists: Mapping[str, Sequence[Any]],
    algos: Sequence[str],
    drops: int,
    realisations: int,
    shortcuts: bool = True,
) -> list[Point]:
    """Every combination of the values in `lists`, which are fields of Settings."""
    values = [list(dict.fromkeys(each)) for each in lists.values()]
    if (count := int(np.prod([float(len(each)) for each in values]))) > MOST_POINTS:
        raise InputError(f"these lists make {count:,} combinations, above the limit of {MOST_POINTS:,}")
    points = []
    for combination in product(*values):
        settings = validated(replace(base, **dict(zip(lists, combination, strict=True))))
        scenario = build_scenario(settings)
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
            make_receiver(algo, scenario, settings.sgd_step)
        scenario.drop()  # refuses an SNR beyond double precision
        sources = {algo: source_digest(load_receiver(algo)) for algo in algos if algo not in BUILT_IN}
        points.append(
            Point(
                scenario,
                settings.order,
                tuple(algos),
                sources,
                settings.sgd_step,
                drops,
                realisations,
                shortcuts,
            )
        )
    if (total := sum(p.drops * p.scenario.ues * len(algos) for p in points)) > MOST_VALUES:
        raise InputError(
            f"this sweep has {total:,} SE values, above the limit of {MOST_VALUES:,}; lower --drops"
        )
    return points


def source_digest(kind: type) -> str:
    """Of a user's file, and of the modules beside it that it uses, directly or through each other."""
    folder = Path(inspect.getfile(kind)).parent
    sources: dict[Path, bytes] = {}
    modules = [sys.modules.get(base.__module__) for base in kind.__mro__]
    while modules:
        path = Path(getattr(module := modules.pop(), "__file__", None) or "")
        if path.parent == folder and path not in sources:
            sources[path] = path.read_bytes()
            modules += [inspect.getmodule(value) for value in vars(module).values()]
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()[:16]


def preloaded(spec: str) -> type[Receiver]:
    """A user's receiver on a Dask worker, which must have loaded it by its own command line."""
    source, _, name = spec.rpartition(":")
    found = getattr(sys.modules.get(Path(source).stem if source.endswith(".py") else source), name, None)
    if not (isinstance(found, type) and issubclass(found, Receiver)):
        raise ReceiverError(f"a Dask worker does not have {name}; start each worker with --preload {source}")
    return found


def run_drops(point: Point, drops: Sequence[int], load: Loader) -> list[list[list[list[float]]]]:
    """For each drop, [algo][SE, or MSE over power][UE], as means over the realisations."""
    scenario = point.scenario
    receivers: dict[str, AnyReceiver] = {}
    for algo in point.algos:
        if algo in BUILT_IN:
            receivers[algo] = built_in(algo, scenario.p, scenario.aps, point.sgd_step)
        elif source_digest(kind := load(algo)) == point.sources[algo]:
            receivers[algo] = guarded(kind, scenario.p, scenario.aps)
        else:
            raise ReceiverError(f"a worker's copy of {algo} is not the one that the sweep began with")
    with np.errstate(all="ignore"):
        return [_run_drop(point, receivers, drop).tolist() for drop in drops]


def _run_drop(point: Point, receivers: dict[str, AnyReceiver], drop: int) -> Array:
    scenario, estimates = point.scenario, Estimates(point.scenario, drop)
    quick = {algo for algo in receivers if point.shortcuts and has_shortcut(algo, scenario, estimates.drop.R)}
    general = {
        algo: _General(r, scenario, estimates.Sigma, algo in BUILT_IN)
        for algo, r in receivers.items()
        if algo not in quick
    }
    sums = np.zeros((len(receivers), 2, scenario.ues))
    for batch in estimates.batches(point.realisations):
        shared = Shortcuts(batch, estimates.noise, scenario)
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
                f"{algo} diverges and overflows in drop {drop}"
                + ("; lower --sgd-step" if algo == "sgd" else "")
            )
    return sums / point.realisations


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
