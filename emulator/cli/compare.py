"""stripe-emu compare"""

from typing import Any

import click

from emulator.cli.console import Display, display, warn
from emulator.cli.options import (
    fault_options,
    results_options,
    scenario_options,
    settings_from,
    stream_options,
)
from emulator.comparison import run_each
from emulator.errors import InputError, RunError
from emulator.plan import make_receiver
from emulator.reports.comparison import comparison_json, comparison_table
from emulator.scenario.scenario import build_scenario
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
@stream_options
@fault_options
@results_options()
def command(algos: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Run several receivers on the same channels and symbols, and print one table.

    \b
    Example:
      stripe-emu compare --algo oslp,nlmmse,smr,my_receiver.py:MyReceiver --blocks 50
    """
    settings = settings_from(flags)
    with display() as shown:
        reports = run_each(_chosen(algos, settings, shown), settings, shown.follow)
    click.echo(comparison_json(reports) if as_json else comparison_table(reports))
    for report in reports:
        warn(report)
    if failures := [f"{report.config.algo}: {report.error}" for report in reports if report.error]:
        raise RunError("\n".join(failures))


def _chosen(given: tuple[str, ...], settings: Settings, shown: Display) -> list[str]:
    """The receivers that were named. Of those that were not, the ones that cannot run here are left out."""
    named = [algo.strip() for entry in given for algo in entry.split(",") if algo.strip()]
    if given and "all" not in named:
        return named
    named = [algo for algo in named if algo != "all"]
    scenario = build_scenario(validated(settings))
    possible = []
    for algo in BUILT_IN if given else _USUAL:
        try:
            make_receiver(algo, scenario, settings.sgd_step)
        except InputError as error:
            shown.say(f"Leaving out {algo}: {str(error).partition(';')[0]}")
        else:
            possible.append(algo)
    return list(dict.fromkeys(possible + named))
