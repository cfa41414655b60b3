"""stripe-emu compare"""

import re
from typing import Any

import click

from emulator.cli.console import display, warn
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
from emulator.comparison import run_each
from emulator.errors import RunError
from emulator.reports.comparison import comparison_json, comparison_table

_USUAL = ("oslp", "nlmmse", "rls", "local-mmse", "smr", "centralized")


@click.command("compare")
@algo_list_option(_USUAL)
@scenario_flags()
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
        reports, unstarted = run_each(
            chosen_algos(algos, _USUAL, settings, shown.say), formats, settings, shown.follow
        )
    click.echo(comparison_json(reports) if as_json else comparison_table(reports))
    for report in reports:
        warn(report)
    if failures := [f"{report.config.algo}: {report.error}" for report in reports if report.error]:
        raise RunError("\n".join(failures))
    if unstarted is not None:
        raise unstarted


def _formats(wires: str) -> list[str]:
    """With a range such as bfp6-10 spelt out."""
    formats = []
    for word in map(str.strip, wires.split(",")):
        ends = re.fullmatch(r"bfp([0-9]{1,2})-(?:bfp)?([0-9]{1,2})", word)
        formats += ([f"bfp{bits}" for bits in range(int(ends[1]), int(ends[2]) + 1)] if ends else []) or [
            word
        ]
    return formats
