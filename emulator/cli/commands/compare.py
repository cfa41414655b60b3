"""stripe-emu compare"""

import re
from typing import Any

import click

from emulator.cli.console import conclude, display, stop_on_signals
from emulator.cli.options import (
    algo_list_option,
    chosen_algos,
    fault_options,
    results_options,
    scenario_flags,
    settings_from,
    signal_options,
    stream_options,
)
from emulator.cli.parameters import Sectioned
from emulator.planning.world import World
from emulator.reports.comparison import comparison_json, comparison_table
from emulator.studies.comparison import comparison_plans, run_comparison

_USUAL = ("oslp", "nlmmse", "rls", "local-mmse", "smr", "centralized")


@click.command("compare", cls=Sectioned)
@algo_list_option(_USUAL)
@scenario_flags()
@signal_options(
    click.option(
        "--wire",
        "wires",
        default="f64",
        metavar="A,B,…",
        show_default=True,
        help="Number formats of the data, such as bfp6-10,f16. Several give plots of SINR and BER.",
    )
)
@stream_options
@fault_options
@results_options()
def command(algos: tuple[str, ...], wires: str, as_json: bool, **flags: Any) -> None:
    """Run several receivers on the same channels and symbols, and print one table.

    With several formats in --wire, plots go to runs/compare-… unless --out says otherwise.

    \b
    Examples:
      stripe-emu compare --algo oslp,nlmmse,smr,my_receiver.py:MyReceiver --blocks 50
      stripe-emu compare --algo oslp,centralized --wire bfp6-12 --modulation 64qam --blocks 20
    """
    formats = _formats(wires)
    if len(formats) > 1 and flags["out"] is None:
        flags["out"] = "runs/compare-{time}"  # the plots are the point
    settings = settings_from(flags)
    with display() as shown:
        world = World(settings)
        named = chosen_algos(algos, _USUAL, world.scenario, shown.say)
        plans = comparison_plans(named, formats, settings, world)
        series = run_comparison(plans, settings, shown.follow, stop_on_signals())
    click.echo(
        comparison_json(series.reports, series.status) if as_json else comparison_table(series.reports)
    )
    conclude(series)


def _formats(wires: str) -> list[str]:
    """With a range such as bfp6-10 spelt out."""
    formats = []
    for word in map(str.strip, wires.split(",")):
        ends = re.fullmatch(r"bfp([0-9]{1,2})-(?:bfp)?([0-9]{1,2})", word)
        if ends is None:
            formats.append(word)
        else:
            least, most = sorted(map(int, ends.groups()))
            formats += [f"bfp{bits}" for bits in range(least, most + 1)]
    return formats
