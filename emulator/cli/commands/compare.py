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
from emulator.cli.output import show
from emulator.cli.parameters import Sectioned, list_option
from emulator.report.comparison import comparison_json, comparison_table
from emulator.scenario.world import World
from emulator.spelling import canonical_wire, plain_dashes
from emulator.studies.compare import comparison_plans, run_comparison

_USUAL = ("oslp", "nlmmse", "rls", "local-mmse", "smr", "centralized")


@click.command("compare", cls=Sectioned)
@algo_list_option(_USUAL)
@scenario_flags()
@signal_options(
    list_option(
        "--wire",
        "wires",
        each=click.STRING,
        default="f64",
        metavar="A,B,…",
        help="Number formats of the data, such as bfp6-10,f16. Several give plots of SINR and BER.",
    )
)
@stream_options
@fault_options
@results_options()
def command(algos: list[str] | None, wires: list[str], as_json: bool, **flags: Any) -> None:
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
    show(
        comparison_json(series.reports, series.status) if as_json else comparison_table(series.reports),
        as_json,
    )
    conclude(series)


def _formats(wires: list[str]) -> list[str]:
    """With a range such as bfp6-10 spelt out."""
    formats = []
    for word in wires:
        ends = re.fullmatch(r"bfp[- ]?([0-9]{1,2}) *- *(?:bfp)?([0-9]{1,2})", plain_dashes(word).lower())
        if ends is None:
            formats.append(word)
        else:
            least, most = sorted(map(int, ends.groups()))
            formats += [f"bfp{bits}" for bits in range(least, most + 1)]
    return [*dict.fromkeys(map(canonical_wire, formats))]
