"""stripe-emu sweep"""

from typing import Any

import click

from emulator.cli.console import run_study
from emulator.cli.options import (
    INT,
    SectionedCommand,
    algos_option,
    option,
    precoders_option,
    setting_options,
    used,
    worker_options,
)
from emulator.settings import CHANNELS, DECLARED, DOWNLINK, RECEIVER, SCENARIO, Settings, names_in
from emulator.studies.sweep import USUAL, sweep

_ALL = "  [default: 100, or all in --channels]"


@click.command("sweep", cls=SectionedCommand)
@algos_option(USUAL)
@precoders_option
@setting_options(*names_in(RECEIVER, DOWNLINK, SCENARIO, CHANNELS), listed=True, but=["algo", "precoder"])
@setting_options("modulation")
@option("Monte Carlo", "--drops", type=INT, metavar="N", help=f"Drops of the UEs.{_ALL}")
@option(
    "Monte Carlo", "--realizations", type=INT, metavar="N", help=f"Channel realisations in each drop.{_ALL}"
)
@option(
    "Monte Carlo",
    "--no-shortcuts",
    is_flag=True,
    help="Run each receiver's own code, in place of its closed form.",
)
@worker_options
def command(
    algos: list[str] | None, precoders: list[str] | None, no_shortcuts: bool, as_json: bool, **flags: Any
) -> None:
    """Run Monte Carlo over UE drops and channels, for every combination of the listed settings.

    Numeric flags and --param take lists. Results go to runs/sweep-… unless --out says otherwise, and the same
    command resumes a sweep that was interrupted.

    \b
    Example:
      stripe-emu sweep --algo oslp,nlmmse --aps 12,24 --drops 200 --out runs/aps
    """
    sizes = used(
        {name: flags.pop(name) for name in ("drops", "realizations", "workers", "scheduler", "timeout_s")}
    )
    flags = used(flags | {"algo": algos, "precoder": precoders, "out": flags["out"] or "runs/sweep-{digest}"})
    over = {name: flags.pop(name) for name in DECLARED if isinstance(flags.get(name), list)}
    run_study(lambda: sweep(Settings(**flags), over, shortcuts=not no_shortcuts, **sizes), as_json)
