"""Monte Carlo over UE drops and channels, for every combination of some settings."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from emulator.channels.world import World
from emulator.harness.blocking import stop_on_interrupt
from emulator.inputs import spelling
from emulator.inputs.settings import DECLARED, FIELDS, PrecoderChoice, Settings, flag, given
from emulator.inputs.user_function import with_distinct_names
from emulator.inputs.validation import checked, validated
from emulator.plan.algorithms import Algorithm, find_algorithm, find_algorithms, find_precoders
from emulator.plan.slots import with_estimator
from emulator.report.sweep import SWEEP_FILES, Sweep, judged, sweep_files
from emulator.scenario.scenario import Scenario
from emulator.studies.monte_carlo.availability import failure_lists, parts_points, with_failures
from emulator.studies.monte_carlo.execution import execution
from emulator.studies.monte_carlo.points import SWEPT, combinations, make_points
from emulator.studies.monte_carlo.remarks import warnings_after, warnings_before
from emulator.studies.monte_carlo.rows import SweepValues, swept_result
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from emulator.studies.progress import progress
from emulator.studies.series import deliver
from emulator.wording.errors import InputError
from nodes.algorithms.catalogue import ESTIMATORS
from nodes.modulation import qam

USUAL = ("oslp", "nlmmse", "rls", "local-mmse", "smr")
"""The receivers that a sweep runs if none is named."""

_ALSO_USED = ("se", "out", "overwrite")  # by a sweep, besides the settings that it can run over
_CHANGE_THE_RESULT = (
    "faults",
    "chaos",
)  # so a sweep refuses them, where it only remarks on other unused ones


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
    min_errors: int | None = None,
    max_loss: float = 1.0,
    ap_failure: float | Iterable[float] | None = None,
    cable_failure: float | Iterable[float] | None = None,
    target_se: float | None = None,
) -> Sweep:
    """Return each UE's SE and MSE over `drops` of the UEs and `realizations` of the channels in each.

    `over` gives a list of values for some settings or parameters, as in {"algo": ["oslp", MyReceiver], "aps":
    [12, 24], "step": [0.1, 0.2]}, and every combination is run. With a `precoder`, or a list of them, the
    rows are the downlink's, and those of any `algo` that is named. Both counts are 100, or all that the
    channels have. The work goes to local `workers`, by default one for each core, or to a Dask `scheduler`.

    With a QAM `modulation`, every realisation is also a block of real symbols, sent in the formats of `wire`
    and `side_wire`, and the rows gain the BER, the GMI and the Gbit/s. A row stops once it has `min_errors`
    wrong bits. The summary names the cheapest row whose GMI is within `max_loss` per cent of the best.

    Under `nr` a realisation is a slot, of which a drop has 10, and the rows gain the BLER and the Mbit/s. Its
    keys take lists, as in "mcs=10/14/20" or in `over`. `min_errors` then counts wrong transport blocks, and
    the Mbit/s take the place of the GMI.

    In each drop every AP fails with the probability `ap_failure`, and every cable with `cable_failure`.
    Either may be a list, and so may "bypass" and "topology" in `over`. A row's `parts` then has what the loss
    of each single part costs. With `target_se` the rows gain the `outage`, the share of the UEs below it.

    All rows get their SE by one method: `settings.se`, or else the predicted one if that holds for them all.
    Any other method sends symbols too. So does `speed_kmh` or `phase_drift_deg`, and adds `se_measured`.

    With `settings.out` the results are stored, and the same call resumes. Raises InputError for impossible
    settings, and RunError if a receiver fails, no drop finishes for `timeout_s`, or Ctrl-C is pressed.
    """
    settings = validated(settings)
    lists = _value_lists(over)
    for name, value in {"ap_failure": ap_failure, "cable_failure": cable_failure}.items():
        if value is not None and name in lists:
            raise InputError(f"{name} is given both as an argument and in over; leave one out")
        if value is not None:
            lists |= _value_lists({name: spelling.listed(value)})
    failures = failure_lists(lists)
    run = execution(
        workers=workers,
        scheduler=scheduler,
        timeout_s=timeout_s,
        out=settings.out,
        overwrite=settings.overwrite,
    )
    drops = checked("drops", drops, Annotated[int, Field(ge=1, le=10**7)] | None)
    realizations = checked("realizations", realizations, Annotated[int, Field(ge=1, le=10**9)] | None)
    min_errors = checked("min_errors", min_errors, Annotated[int, Field(ge=1, le=10**15)] | None)
    max_loss = checked("max_loss", max_loss, Annotated[float, Field(ge=0, lt=100)])
    target_se = checked("target_se", target_se, Annotated[float, Field(gt=0, allow_inf_nan=False)] | None)
    unused = [name for name in _unused_settings(settings) if not (failures and name == "bypass")]

    algos = lists.pop("algo", None if settings.algo is None else [settings.algo])
    precoders = lists.pop("precoder", None)
    if precoders:
        settings = replace(settings, precoder=precoders[0])
    if "all" in lists.get("estimator", ()):
        lists["estimator"] = [*ESTIMATORS, *(choice for choice in lists["estimator"] if choice != "all")]
    point_settings = _point_settings(settings, lists)
    world = World(point_settings[0])
    with progress() as display:
        downlinks = find_precoders(precoders or _single_precoder(settings, world))
        usual = () if settings.precoder else USUAL
        hardest = with_estimator(_most_branched(point_settings, world), _own_estimator(point_settings))
        modulation = world.scenario.nr.pusch.modulation if world.scenario.nr else point_settings[0].modulation
        receivers = find_algorithms(algos, usual, hardest, modulation, display.say)
        algorithms = [*receivers, *downlinks]
        points = make_points(
            point_settings, algorithms, drops, realizations, shortcuts, world.file, min_errors
        )
        points = with_failures(points, failures, settings)
        pricing = parts_points(points)

        understood = [*points[0].understood, *_later_nr_notes(points)]
        if unused:
            understood.append(f"a sweep has no use for {', '.join(unused)}")
        warnings = [
            warning for source in (*points, *algorithms) for warning in getattr(source, "warnings", ())
        ]
        warnings += warnings_before(points)
        display.remark(understood, warnings)
        with (
            stop_on_interrupt() as stopping,
            run.swept([*points, *pricing], SWEEP_FILES, display, stopping) as (output, all_values),
        ):
            values = SweepValues(all_values[: len(points)], all_values.traffic)
            prices = dict(zip((point.digest for point in pricing), all_values[len(points) :], strict=True))
            result = judged(swept_result(points, values, target_se, prices), max_loss)
            warnings += warnings_after(points, values, result)
            result = replace(result, understood=tuple(understood), warnings=tuple(dict.fromkeys(warnings)))
            return deliver(result, output, lambda: sweep_files(result), display)


def _unused_settings(settings: Settings) -> list[str]:
    """Return the names of the given settings that a sweep has no use for.

    Raises InputError for one that cannot be ignored, because it would change a launch's figures.
    """
    unused = given(settings, [name for name in DECLARED if name not in (*SWEPT, *_ALSO_USED)])
    if settings.payload is not None:
        raise InputError("a sweep draws its own bits, so it takes no payload; use launch")
    refused = [name for name in _CHANGE_THE_RESULT if unused.get(name) not in (None, [], ())]
    if refused:
        raise InputError(
            f"a sweep runs a sound network, so {flag(refused[0])} cannot act on it; use compare, or have the "
            "sweep draw failures with --ap-failure and --cable-failure"
        )
    return list(unused)


def _point_settings(settings: Settings, lists: dict[str, list[Any]]) -> list[Settings]:
    """Return the settings of each combination of the values in `lists` and in any lists of parameters."""
    params = {f"params.{key}": value for key, value in (settings.params or {}).items()}
    point_settings = combinations(settings, _value_lists(params) | lists)
    if len({qam(point.modulation) is None for point in point_settings}) > 1:
        raise InputError("a sweep either sends bits or does not; leave gaussian out of --modulation")
    if len({point.nr is None for point in point_settings}) > 1:
        raise InputError(
            "a sweep either has an NR uplink or does not; give --nr, which holds for every topology"
        )
    return point_settings


def _later_nr_notes(points: list[SweepPoint]) -> list[str]:
    """Return what is to be said of the NR keys of some points, and is not said of the first."""
    notes = [note for point in points if point.scenario.nr for note in point.scenario.nr.notes]
    return [f"in some rows, {note}" for note in dict.fromkeys(notes) if note not in points[0].understood]


def _most_branched(point_settings: list[Settings], world: World) -> Scenario:
    """Return the scenario that the usual receivers must fit: the first in which branches join, if any."""
    first_of_each = {str(settings.topology): settings for settings in reversed(point_settings)}
    if len(first_of_each) > 1:
        for settings in reversed(first_of_each.values()):
            scenario = World(settings, world.file).scenario
            if scenario.network.junctions or scenario.network.rings:
                return scenario
    return world.scenario


def _own_estimator(point_settings: list[Settings]) -> Algorithm | None:
    """Return the first estimator of the user's own, if any, which the usual receivers must fit too."""
    for settings in point_settings:
        if settings.estimator is not None and settings.estimator not in tuple(ESTIMATORS):
            return find_algorithm(settings.estimator, "estimator")
    return None


def _single_precoder(settings: Settings, world: World) -> list[PrecoderChoice]:
    """Return a list of the precoder that the settings or the topology file name, which may be empty."""
    precoder = world.scenario.topology.choose(settings, "precoder")
    return [precoder] if precoder else []


def _value_lists(over: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    """Return a list of values for each name in `over`, or raise an InputError if it cannot be swept."""
    if over is None:
        return {}
    if not isinstance(over, Mapping):
        raise InputError("over must give a list for each name, as in {'aps': [12, 24]}")
    lists = {str(name): spelling.listed(values) for name, values in over.items()}
    for name in ("wire", "side_wire"):
        if name in lists:
            lists[name] = list(spelling.wires(lists[name]))
    for name, values in lists.items():
        if name == "channels" or (name in FIELDS and name not in (*SWEPT, "bypass")):
            raise InputError(
                f"a sweep cannot run over {name}; a parameter of that name is written params.{name}"
            )
        if not values:
            raise InputError(f"the list for {name} has no value")
    return {name: with_distinct_names(flag(name), values) for name, values in lists.items()}
