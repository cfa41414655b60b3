"""Monte Carlo over UE drops and channels, for every combination of some settings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from emulator import spelling
from emulator.errors import InputError
from emulator.harness.blocking import stop_on_interrupt
from emulator.plan.algorithms import find_algorithms, find_precoders
from emulator.report.files.output_folder import Content
from emulator.report.files.pictures import pictures
from emulator.report.sweep import CDF_NAMES, Sweep, SweepRow, SweptValues, cdf_charts, sweep_tables
from emulator.scenario.world import World
from emulator.settings import DECLARED, FIELDS, ScenarioSettings, Settings, flag, given
from emulator.studies.monte_carlo.drop_work import is_repeatable
from emulator.studies.monte_carlo.execution import execution
from emulator.studies.monte_carlo.points import SweepPoint, combinations, make_points
from emulator.studies.progress import progress
from emulator.studies.series import deliver
from emulator.validation import checked, validated
from nodes.arrays import Array

USUAL = ("oslp", "nlmmse", "rls", "local-mmse", "smr")

_FILES = (*(f"{name}.p[nd][gf]" for name in CDF_NAMES), "samples.csv", "sweep.csv", "sweep.json")
_SWEPT = {known.name for known in fields(ScenarioSettings)}
_MANY_UPDATES = 50_000
_CHANGE_THE_RESULT = ("wire", "side_wire", "faults", "chaos")


def sweep(
    settings: Settings | None = None,
    over: Mapping[str, Iterable[Any]] | None = None,
    drops: int | None = None,
    realizations: int | None = None,
    *,
    shortcuts: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout_s: float = 600,
) -> Sweep:
    """Each UE's SE and MSE over `drops` of the UEs and `realizations` of the channels in each, with no
    sockets.

    `over` gives a list of values for some settings or parameters, as in {"algo": ["oslp", MyReceiver], "aps":
    [12, 24], "step": [0.1, 0.2]}, and every combination is run. With a `precoder`, or a list of them, the
    rows are the downlink's, and those of any `algo` that is named. Both counts are 100, or all that the
    channels have. The work goes to local `workers`, by default one for each core, or to a Dask `scheduler`.

    With `settings.out` the results are stored, and the same call resumes. Raises InputError for impossible
    settings, and RunError if a receiver fails, no drop finishes for `timeout_s`, or Ctrl-C is pressed.
    """
    settings, lists = validated(settings), _lists(over)
    run = execution(
        workers=workers,
        scheduler=scheduler,
        timeout_s=timeout_s,
        out=settings.out,
        overwrite=settings.overwrite,
    )
    drops = checked("drops", drops, Annotated[int, Field(ge=1, le=10**7)] | None)
    realizations = checked("realizations", realizations, Annotated[int, Field(ge=1, le=10**9)] | None)
    unused = given(settings, [name for name in DECLARED if name not in (*_SWEPT, "out", "overwrite")])
    if refused := [name for name in _CHANGE_THE_RESULT if unused.get(name) not in (None, [], ())]:
        raise InputError(
            f"a sweep gives the SE of an ideal link, so {flag(refused[0])} cannot act on it; use compare"
        )
    algos = lists.pop("algo", None if settings.algo is None else [settings.algo])
    if precoders := lists.pop("precoder", None):
        settings = replace(settings, precoder=precoders[0])
    several = {f"params.{key}": value for key, value in (settings.params or {}).items()}
    each = combinations(settings, _lists(several) | lists)
    world = World(each[0])
    with progress() as shown:
        downlinks = find_precoders(
            precoders or [*filter(None, [world.scenario.topology.choose(settings, "precoder")])]
        )
        usual = () if settings.precoder else USUAL
        algorithms = [
            *find_algorithms(algos, usual, world.scenario, settings.modulation, shown.say),
            *downlinks,
        ]
        if any(algorithm.is_program for algorithm in algorithms):
            unused.pop("modulation", None)
        points = make_points(each, algorithms, drops, realizations, shortcuts, world.file)
        understood = [*points[0].understood, *[f"a sweep has no use for {', '.join(unused)}"] * bool(unused)]
        warnings = [w for source in (*points, *algorithms) for w in getattr(source, "warnings", ())]
        warnings += [*_unused_faults(points), *_slow(points), *_unrepeatable(points[0])]
        shown.remark(understood, warnings)
        with stop_on_interrupt() as stopping, run.swept(points, _FILES, shown, stopping) as (output, values):
            result = swept_result(points, values)
            warnings = list(dict.fromkeys([*warnings, *_divergences(points, values), *_idle(result)]))
            result = replace(result, understood=tuple(understood), warnings=tuple(warnings))
            return deliver(result, output, lambda: _files(result), shown)


def swept_result(points: Sequence[SweepPoint], values: Sequence[Array]) -> Sweep:
    """A receiver that lacks a swept parameter has the same row in several points, and keeps just one."""
    rows: dict[str, tuple[SweepRow, SweptValues]] = {}
    for point, found in zip(points, values, strict=True):
        picks = np.array([*map(point.file.source.chosen, range(point.drops))]) if point.file else None
        for at, algorithm in enumerate(point.algorithms):
            own = SweptValues(found[:, at, 0], found[:, at, 1], picks)
            how = (
                {"se_method": "measured", "modulation": point.bits.modulation} if algorithm.is_program else {}
            )
            how |= {"precoder": algorithm.name} if algorithm.is_precoder else {}
            row = own.row(**point.settings | algorithm.settled() | how, realizations=point.realisations)
            rows[repr(row)] = row, own
    results, kept = zip(*rows.values(), strict=True)
    return Sweep(results, (), (), kept)


def _lists(over: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    if not isinstance(over := {} if over is None else over, Mapping):
        raise InputError("over must give a list for each name, as in {'aps': [12, 24]}")
    lists = {str(name): spelling.listed(values) for name, values in over.items()}
    for name, values in lists.items():
        if name == "channels" or (name in FIELDS and name not in _SWEPT):
            raise InputError(
                f"a sweep cannot run over {name}; a parameter of that name is written params.{name}"
            )
        if not values:
            raise InputError(f"the list for {name} has no value")
    return lists


def _unused_faults(points: Sequence[SweepPoint]) -> list[str]:
    return [
        f"a sweep gives the SE of a sound network, and leaves out the faults in {topology.name}"
        for topology in (point.scenario.topology for point in points)
        if topology.choose(Settings(), "faults")
    ]


def _unrepeatable(point: SweepPoint) -> list[str]:
    return [
        f"{algorithm.name} gives two results for one input, so it keeps state or draws random numbers; "
        "real APs share no state, and a launch would refuse it"
        for algorithm in point.algorithms
        if algorithm.own and not algorithm.is_precoder
        for drop in [point.drop(0)]
        if not is_repeatable(algorithm.receiver(drop.scenario), drop)
    ]


def _slow(points: Sequence[SweepPoint]) -> list[str]:
    if sum(point.drops * point.realisations * point.scenario.aps for point in points) < _MANY_UPDATES:
        return []
    return [
        f"{algorithm.name} is run one realisation at a time; if its code respects leading batch axes, "
        "`batched = True` in the class makes this many times faster"
        for algorithm in points[0].algorithms
        if algorithm.own and not getattr(algorithm.kind, "batched", algorithm.is_program)
    ]


def _divergences(points: Sequence[SweepPoint], values: Sequence[Array]) -> list[str]:
    """One for each receiver that diverges anywhere."""
    found: dict[str, str | None] = {}
    for point, own in zip(points, values, strict=True):
        for algorithm, nmse in zip(point.algorithms, own[:, :, 1].mean(axis=(0, 2)), strict=True):
            if nmse > 2 and not found.get(algorithm.name):
                found[algorithm.name] = algorithm.divergence(point.scenario, point.drop(0).drop.R, nmse)
    return list(filter(None, found.values()))


def _idle(result: Sweep) -> list[str]:
    """A swept parameter that changes no figure is most likely not read from the instance."""
    first: dict[str, SweepRow] = {}
    return [
        f"{row.algo} gives the very same results for different values of {name}; it must read self.{name}"
        for row in result.results
        for other in [first.setdefault(repr(replace(row, params=None)), row)]
        for name, value in (row.params or {}).items()
        if value != (other.params or {})[name]
    ]


def _files(result: Sweep) -> dict[str, Content]:
    return {"sweep.json": result.to_json().encode(), **sweep_tables(result), **pictures(cdf_charts(result))}
