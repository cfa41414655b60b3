"""stripe-emu compare"""

import re
from typing import Any

import click

from emulator.cli.console import Display, display, warn
from emulator.cli.options import (
    fault_options,
    results_options,
    scenario_options,
    settings_from,
    signal_options,
    stream_options,
)
from emulator.comparison import run_each
from emulator.errors import InputError, RunError
from emulator.plan import make_receiver, scenario_and_channels
from emulator.reports.comparison import comparison_json, comparison_table
from emulator.settings import Settings, validated
from nodes.receivers.catalogue import BUILT_IN

_USUAL = ("oslp", "nlmmse", "rls", "local-mmse", "smr", "centralized")


@click.command("compare")
@click.option(
    "--algo",
    "algos",
    multiple=True,
    metavar="A,B,…",
    help=f"Receivers as for launch, or all.  [default: {', '.join(_USUAL)}]",
)
@scenario_options
@signal_options
@click.option(
    "--wire",
    "wires",
    default="f64",
    metavar="A,B,…",
    show_default=True,
    help="Number formats of the data, such as bfp6-10,f16. Several give plots of SINR and BER.",
)
@stream_options
@fault_options
@results_options()
def command(algos: tuple[str, ...], wires: str, as_json: bool, **flags: Any) -> None:
    """Run several receivers on the same channels and symbols, and print one table.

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
        reports = run_each(_chosen(algos, settings, shown), formats, settings, shown.follow)
    click.echo(comparison_json(reports) if as_json else comparison_table(reports))
    for report in reports:
        warn(report)
    if failures := [f"{report.config.algo}: {report.error}" for report in reports if report.error]:
        raise RunError("\n".join(failures))


def _formats(wires: str) -> list[str]:
    """With a range such as bfp6-10 spelt out."""
    formats = []
    for word in map(str.strip, wires.split(",")):
        ends = re.fullmatch(r"bfp([0-9]{1,2})-(?:bfp)?([0-9]{1,2})", word)
        formats += ([f"bfp{bits}" for bits in range(int(ends[1]), int(ends[2]) + 1)] if ends else []) or [
            word
        ]
    return formats


def _chosen(given: tuple[str, ...], settings: Settings, shown: Display) -> list[str]:
    """The receivers that were named. Of those that were not, the ones that cannot run here are left out."""
    named = [algo.strip() for entry in given for algo in entry.split(",") if algo.strip()]
    if given and "all" not in named:
        return named
    named = [algo for algo in named if algo != "all"]
    scenario = scenario_and_channels(validated(settings))[0]
    possible = []
    for algo in BUILT_IN if given else _USUAL:
        try:
            make_receiver(algo, scenario, settings.sgd_step)
        except InputError as error:
            shown.say(f"Leaving out {algo}: {str(error).partition(';')[0]}")
        else:
            possible.append(algo)
    return list(dict.fromkeys(possible + named))
