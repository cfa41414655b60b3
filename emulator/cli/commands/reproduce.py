"""The command `stripe-emu reproduce`, which makes the paper's figures."""

from typing import Any

import click

from emulator.cli.console import run_study
from emulator.cli.options import INT, SectionedCommand, given_flags, option, worker_options
from emulator.studies.reproduce import reproduce


@click.command("reproduce", cls=SectionedCommand)
@option("Monte Carlo", "--full", is_flag=True, help="The authors' 500 drops of 1000 realisations.")
@option("Monte Carlo", "--drops", type=INT, metavar="N", help="Drops of the UEs.  [default: 500]")
@option(
    "Monte Carlo", "--realizations", type=INT, metavar="N", help="Realisations in each drop.  [default: 20]"
)
@option(
    "Monte Carlo", "--seed", type=INT, metavar="N", help="Fixes the drops and the channels.  [default: 0]"
)
@worker_options
def command(full: bool, as_json: bool, **flags: Any) -> None:
    """Make the paper's figures, and print each of its claims beside the measured value.

    Both parameter sets are run: that of the paper's figures, and that of its text. Results go to
    runs/reproduce-… unless --out says otherwise, and the same command resumes.

    \b
    Example:
      stripe-emu reproduce --out runs/paper
    """
    arguments: dict[str, Any] = {"out": "runs/reproduce-{digest}"}
    if full:
        arguments["realizations"] = 1000
    arguments |= given_flags(flags)
    run_study(lambda: reproduce(**arguments), as_json)
