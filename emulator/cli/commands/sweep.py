"""stripe-emu sweep"""

from typing import Any

import click

from emulator.cli.console import display, stop_on_signals
from emulator.cli.options import (
    NUMERIC,
    SCALES,
    algo_list_option,
    channel_flags,
    chosen_algos,
    scenario_flags,
    settings_from,
)
from emulator.cli.parameters import Between, Sectioned, section
from emulator.cli.sweeping import Execution, sweep_options
from emulator.plan.receiver import diverges
from emulator.scenario.world import World
from emulator.studies.monte_carlo.points import make_points
from emulator.studies.monte_carlo.results import (
    CDF_NAMES,
    cdf_charts,
    result_rows,
    sweep_json,
    sweep_table,
    tables,
)

_USUAL = ("oslp", "nlmmse", "rls", "local-mmse", "smr")
_FILES = (*(f"{name}.p[nd][gf]" for name in CDF_NAMES), "samples.csv", "sweep.csv", "sweep.json")


@click.command("sweep", cls=Sectioned)
@algo_list_option(_USUAL)
@scenario_flags(listed=True)
@channel_flags(listed=True)
@section(
    "Monte Carlo",
    click.option(
        "--drops",
        type=Between(1, 10**7),
        metavar="N",
        help="Drops of the UEs.  [default: 100, or all in --channels]",
    ),
    click.option(
        "--realizations",
        type=Between(1, 10**9),
        metavar="N",
        help="Channel realisations in each drop.  [default: 100, or all in --channels]",
    ),
    click.option(
        "--no-shortcuts", is_flag=True, help="Run each receiver's own code, in place of its closed form."
    ),
)
@sweep_options
def command(
    algos: list[str] | None,
    drops: int | None,
    realizations: int | None,
    no_shortcuts: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Run Monte Carlo over UE drops and channels, for every combination of the listed settings.

    Numeric flags take lists. Results go to runs/sweep-… unless --out says otherwise, and the same
    command resumes a sweep that was interrupted.

    \b
    Example:
      stripe-emu sweep --algo oslp,nlmmse --aps 12,24 --drops 200 --out runs/aps
    """
    from emulator.report.charts.printing import pictures

    execution = Execution(*(flags.pop(name) for name in Execution.__match_args__))
    lists = {name: values for name in NUMERIC | SCALES if (values := flags.pop(name)) is not None}
    with display() as shown:
        first = settings_from(flags | {name: values[0] for name, values in lists.items()})
        world = World(first)
        named = chosen_algos(algos, _USUAL, world.scenario, shown.say)
        points = make_points(first, lists, named, drops, realizations, not no_shortcuts, world.file)
        understood, warnings = points[0].understood, [*dict.fromkeys(w for p in points for w in p.warnings)]
        shown.remark(understood, warnings)
        with execution.swept("sweep", points, _FILES, shown, stop_on_signals()) as (claim, values):
            rows = result_rows(points, values)
            if any(diverges(row["algo"], 10 ** (row["nmse_db"] / 10)) for row in rows):
                warnings.append(
                    "sgd diverges, since its MSE is over twice the signal's power; lower --sgd-step"
                )
                shown.remark((), warnings[-1:])
            document = sweep_json(rows, understood, warnings)
            shown.conclude_with(document if as_json else sweep_table(points, rows), as_json)
            claim.write(
                {
                    "sweep.json": document.encode(),
                    **tables(points, values, rows),
                    **pictures(cdf_charts(points, values)),
                }
            )
