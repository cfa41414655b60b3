"""Several receivers on the same channels and symbols."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

from emulator.harness.blocking import stop_on_interrupt
from emulator.inputs import spelling
from emulator.inputs.settings import Algo, PrecoderChoice, Settings
from emulator.inputs.validation import validated
from emulator.nr.world import open_world
from emulator.plan.algorithms import Algorithm, find_algorithms, find_precoders
from emulator.plan.plan import Plan, make_plan, scored_alike
from emulator.plan.slots import Chosen, named_estimator, with_estimator, with_params
from emulator.report.comparison import COMPARISON_FILES, Comparison, comparison_files
from emulator.report.files.output_folder import claimed
from emulator.studies.progress import progress
from emulator.studies.series import run_series
from emulator.wording.errors import InputError

USUAL = ("oslp", "nlmmse", "rls", "local-mmse", "smr", "centralized")


def compare(
    algos: Sequence[Algo] | None = None,
    settings: Settings | None = None,
    wires: Sequence[str] | None = None,
    precoders: Sequence[PrecoderChoice] | None = None,
) -> Comparison:
    """Launch each receiver in turn with the same settings and seed, and return the list of their reports.

    With `wires`, such as ["bfp6-10", "f16"], each receiver runs with each of these number formats. So it does
    with each of the `precoders`, beside which the one usual receiver is that of the settings. All runs are
    validated before the first starts. `settings.out` gets compare.json, compare.csv and, with several
    formats, plots. After Ctrl-C the list ends with the interrupted run. Raises as `launch` does.

    All runs get their SE by one method: `settings.se`, or else the predicted one if that holds for them all.
    """
    settings = validated(settings)
    if isinstance(algos, str | type) or (algos is not None and not len(algos)):
        raise InputError("name the receivers to compare in a list, such as ['oslp', 'smr']")
    if settings.save_signals:
        raise InputError("compare saves no signals; launch each receiver with the same --seed for that")
    with progress() as shown:
        plans = _plans(algos, settings, wires, spelling.listed(precoders or ()), shown.say)
        with (
            stop_on_interrupt() as stopping,
            claimed(settings.out, COMPARISON_FILES, settings.overwrite) as output,
        ):
            series = run_series(plans, shown.follow, stopping, past_failures=True)
            result = Comparison(series.reports, series.status)
            return series.deliver(result, output, lambda: comparison_files(result), shown)


def _plans(
    algos: Sequence[Algo] | None,
    settings: Settings,
    wires: Sequence[str] | None,
    precoders: Sequence[PrecoderChoice],
    say: Callable[[str], None],
) -> dict[str, Plan]:
    """Plan a run for each receiver, precoder and number format, and return the plans by their names."""
    if precoders:
        settings = replace(settings, precoder=precoders[0])
    world, formats = open_world(settings), spelling.wires(wires or settings.wire)
    topology = world.scenario.topology
    if precoders and not algos:
        algos = [topology.choose(settings, "algo")]
    if not precoders and (precoder := topology.choose(settings, "precoder")):
        precoders = [precoder]
    downlinks = find_precoders(precoders)
    estimators = named_estimator(settings, world.scenario)
    scenario = with_estimator(world.scenario, estimators[0] if estimators else None)
    modulation = scenario.nr.pusch.modulation if scenario.nr else settings.modulation
    receivers = find_algorithms(algos, USUAL, scenario, modulation, say)
    tuned = with_params([*receivers, *downlinks, *estimators], settings)
    estimator = tuned.pop() if estimators else None
    tuned_precoders: list[Algorithm | None] = [*tuned[len(receivers) :]]
    plans = {}
    for algorithm, precoder, wire in product(tuned[: len(receivers)], tuned_precoders or [None], formats):
        plan = make_plan(
            replace(settings, wire=wire, out=None), world, Chosen(algorithm, precoder, estimator)
        )
        if not plan.blocks:
            raise InputError("compare needs a fixed number of blocks, not --blocks 0")
        name = " and ".join(each.name for each in plan.algorithms)
        plans[f"{name} at {wire}" if len(formats) > 1 else name] = plan
    return dict(zip(plans, scored_alike(list(plans.values())), strict=True))
