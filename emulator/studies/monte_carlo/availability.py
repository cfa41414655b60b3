"""The points of a sweep that draws failures, and those that price the loss of each single part."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from typing import Annotated, Any

from pydantic import Field

from emulator.inputs.settings import Settings, flag
from emulator.inputs.validation import checked
from emulator.measure import statistics
from emulator.plan.faults import place_name
from emulator.report.sweep_rows import PartLoss
from emulator.studies.monte_carlo.drop_work import DropBatch
from emulator.studies.monte_carlo.failures import Failures, Part
from emulator.studies.monte_carlo.points import MOST_POINTS, require_room_for_values
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from emulator.wording.errors import InputError
from nodes.arrays import Array

MOST_PRICED_APS = 200
"""Pricing every part takes a time that grows with the square of the APs."""

_PROBABILITIES = ("ap_failure", "cable_failure")
_DROPS_TO_A_PRICED_ONE = 50  # so that pricing the paper's 48 parts takes about as long as the sweep
_FEWEST_PRICED_DROPS = 5
_MOST_PRICED_DROPS = 100
_PRICED_REALISATIONS = {"predicted": 20, "measured": 4}
_ROUNDING = 1e-9  # of an SE, between routes that give the same estimate


@dataclass(frozen=True, kw_only=True)
class PartsPoint(SweepPoint):
    """The first drops of a point, worked out whole and then without each of `parts` in turn.

    In place of the figures, a drop's values have the SE in each of those cases.
    """

    parts: tuple[Part, ...]

    @property
    def sends_symbols(self) -> bool:
        return self.se != "predicted"

    @property
    def figures(self) -> int:
        return 1 + len(self.parts)

    @property
    def effort(self) -> int:
        return self.figures * self.realisations

    def batch(self, drops: Sequence[int]) -> DropBatch:
        batch = super().batch(drops)
        return replace(batch, parts=self.parts, whole=batch.whole and _needs_all_realisations(self))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.settings_digest(), self.parts)).encode()).hexdigest()[:16]

    def losses(self, se: Array, target_se: float | None) -> tuple[PartLoss, ...]:
        """Return what each part's loss costs an algorithm, the most first. `se` is [drop, case, UE]."""
        assert self.failures is not None
        wiring, losses = self.scenario.network, []
        for case, part in enumerate(self.parts, 1):
            lost_se = se[:, 0] - se[:, case]
            lost_se[abs(lost_se) < _ROUNDING] = 0
            loss = statistics.mean(lost_se)
            losses.append(
                PartLoss(
                    part=place_name(part),
                    aps_lost=len(wiring.order) - len(self.failures.routes(wiring, [part]).order),
                    drops=len(se),
                    se_loss=loss.value,
                    se_loss_low=loss.low,
                    se_loss_high=loss.high,
                    outage=None if target_se is None else float((se[:, case] < target_se).mean()),
                )
            )
        return tuple(sorted(losses, key=lambda loss: -loss.se_loss))


def failure_lists(lists: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Take the lists of the failures' settings out of a sweep's `lists`, and return them checked."""
    taken: dict[str, list[Any]] = {}
    for name in _PROBABILITIES:
        if name in lists:
            kind = Annotated[float, Field(ge=0, le=1)]
            taken[name] = [float(checked(name, value, kind)) for value in lists.pop(name)]
    if "bypass" in lists:
        if not taken:
            raise InputError(
                "nothing fails in this sweep, so --bypass cannot act on it; add "
                f"{' or '.join(map(flag, _PROBABILITIES))}"
            )
        taken["bypass"] = [checked("bypass", value, bool) for value in lists.pop("bypass")]
    return taken


def with_failures(
    points: Sequence[SweepPoint], lists: Mapping[str, Sequence[Any]], settings: Settings
) -> list[SweepPoint]:
    """Return each point under every combination of the `failure_lists`, or as it is if there are none."""
    if not lists:
        return list(points)
    if any(point.min_errors for point in points):
        raise InputError(
            "--min-errors would stop a row at its first failed drops, and so overstate the outage; leave it "
            "out, and give --drops"
        )
    count = len(points) * math.prod(map(len, lists.values()))
    if count > MOST_POINTS:
        raise InputError(f"these lists make {count:,} combinations, above the limit of {MOST_POINTS:,}")
    probabilities = [lists.get(name, [0.0]) for name in _PROBABILITIES]
    failing = []
    for point in points:
        bypasses = lists.get("bypass") or [point.scenario.topology.choose(settings, "bypass")]
        warnings = [*point.warnings]
        if point.scenario.aps > MOST_PRICED_APS:
            warnings.append(f"the parts whose loss costs most are named for up to {MOST_PRICED_APS} APs only")
        for bypass, ap_failure, cable_failure in product(bypasses, *probabilities):
            failures = Failures(ap_failure, cable_failure, bypass)
            failing.append(replace(point, failures=failures, warnings=warnings))
    distinct = list({point.digest: point for point in failing}.values())
    require_room_for_values([*distinct, *parts_points(distinct)])
    return distinct


def parts_points(points: Sequence[SweepPoint]) -> list[PartsPoint]:
    """Return the points that price the parts. Those that differ only in their probabilities share one."""
    return list({priced.digest: priced for priced in map(parts_point, points) if priced}.values())


def parts_point(point: SweepPoint) -> PartsPoint | None:
    """Return the point that prices each part which may fail in a point, or None if there is none to price."""
    if point.failures is None or point.scenario.aps > MOST_PRICED_APS:
        return None
    parts = point.failures.fallible_parts(point.scenario.network)
    if not parts:
        return None
    drops = min(max(point.drops // _DROPS_TO_A_PRICED_ONE, _FEWEST_PRICED_DROPS), _MOST_PRICED_DROPS)
    realisations = point.realisations
    if not _needs_all_realisations(point):
        realisations = min(realisations, _PRICED_REALISATIONS[point.se])
    changes: dict[str, Any] = {
        "drops": min(drops, point.drops),
        "realisations": realisations,
        "failures": Failures(0.0, 0.0, point.failures.bypass),
    }
    inherited = {declared.name: getattr(point, declared.name) for declared in fields(SweepPoint)}
    return PartsPoint(**inherited | changes, parts=tuple(parts))


def _needs_all_realisations(point: SweepPoint) -> bool:
    """Return whether the SE rests on means over a drop's fading, which a few realisations would bias."""
    return point.se == "uatf" or (point.se == "predicted" and point.scenario.tau_d is not None)
