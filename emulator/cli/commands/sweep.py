"""The command `stripe-emu sweep`, which runs Monte Carlo over lists of settings."""

import os
from typing import Any

import click

from emulator.cli.console import run_study
from emulator.cli.options import (
    FLOAT,
    INT,
    SectionedCommand,
    algos_option,
    given_flags,
    list_option,
    option,
    precoders_option,
    setting_options,
    worker_options,
)
from emulator.inputs.settings import (
    BITS,
    CHANNELS,
    DECLARED,
    DOWNLINK,
    RADIO,
    RECEIVER,
    SCENARIO,
    Settings,
    names_in,
)
from emulator.studies.sweep import USUAL, sweep
from nodes.algorithms.catalogue import ESTIMATORS

_SIZE_DEFAULT = "  [default: 100, or all in --channels]"
# The flags that are arguments of `sweep` itself, and no settings.
_SWEEP_ARGUMENTS = (
    *("drops", "realizations", "workers", "scheduler", "timeout_s", "min_errors", "max_loss"),
    *("ap_failure", "cable_failure", "target_se"),
)
_AVAILABILITY = "Failures and outage"


def _topologies(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[str] | None:
    """Return the topologies in some texts with commas between them. A file may have a comma in its name."""
    lists = [[text] if os.path.isfile(text) else text.split(",") for text in texts]
    return [name if os.path.isfile(name) else name.strip() for names in lists for name in names] or None


@click.command("sweep", cls=SectionedCommand)
@algos_option(USUAL)
@precoders_option
@option(
    SCENARIO,
    "--topology",
    multiple=True,
    callback=_topologies,
    metavar="A,B,…",
    help="Shipped topologies or TOML files.  [default: paper]",
)
@setting_options(
    *names_in(RECEIVER, DOWNLINK, SCENARIO, RADIO, CHANNELS),
    "nr",
    listed=True,
    but=["algo", "precoder", "topology", "power_control", "pilots", "clusters", "estimator"],
)
@list_option(
    SCENARIO,
    "--estimator",
    metavar="A,B,…",
    help=f"The APs' channel estimators: {', '.join(ESTIMATORS)}, FILE.py:Class, or all.  [default: mmse]",
)
@list_option(
    SCENARIO,
    "--clusters",
    metavar="A,B,…",
    help="The UEs that each AP serves: dcc, strongest:W, window:W, file, FILE.py:function or all.  "
    "[default: all]",
)
@list_option(
    RADIO,
    "--power-control",
    metavar="A,B,…",
    help="full, fractional, max-min or FILE.py:function, below --power-mw.  [default: full]",
)
@list_option(SCENARIO, "--pilots", metavar="A,B,…", help="Assign the pilots by your FILE.py:function.")
@list_option(
    BITS, "--modulation", metavar="A,B,…", help="Send qpsk, 16qam, 64qam or 256qam, for BER and GMI."
)
@list_option(BITS, "--wire", metavar="A,B,…", help="The data's formats, such as bfp6-10,f16.  [default: f64]")
@list_option(BITS, "--side-wire", metavar="A,B,…", help="Those of the side information.  [default: f64]")
@list_option(BITS, "--rounding", metavar="A,B", help="nearest or truncate, for bfpN.  [default: nearest]")
@option(
    BITS,
    "--min-errors",
    type=INT,
    metavar="N",
    help="Stop a row at so many wrong bits, or NR transport blocks.",
)
@option(
    BITS,
    "--max-loss",
    type=FLOAT,
    metavar="PERCENT",
    help="Name the cheapest choice whose GMI is this near the best.  [default: 1]",
)
@list_option(
    _AVAILABILITY, "--ap-failure", type=FLOAT, metavar="P,…", help="The chance that an AP is dead in a drop."
)
@list_option(
    _AVAILABILITY,
    "--cable-failure",
    type=FLOAT,
    metavar="P,…",
    help="The chance that a cable is cut in a drop.",
)
@list_option(
    _AVAILABILITY,
    "--bypass",
    type=click.BOOL,
    metavar="yes,no",
    help="Whether a dead AP has a relay; list both to compare them.  [default: yes]",
)
@option(_AVAILABILITY, "--no-bypass", is_flag=True, help="The same as --bypass no.")
@option(
    _AVAILABILITY,
    "--target-se",
    type=FLOAT,
    metavar="X",
    help="Give the outage, the share of UEs below this SE.",
)
@option("Monte Carlo", "--drops", type=INT, metavar="N", help=f"Drops of the UEs.{_SIZE_DEFAULT}")
@option(
    "Monte Carlo",
    "--realizations",
    type=INT,
    metavar="N",
    help="Channel realisations in each drop, or NR slots.  [default: 100, all in --channels, or 10 slots]",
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

    Numeric flags, --param and the keys of --nr take lists. Results go to runs/sweep-… unless --out says
    otherwise, and the same command resumes a sweep that was interrupted.

    \b
    Examples:
      stripe-emu sweep --algo oslp,nlmmse --aps 12,24 --drops 200 --out runs/aps
      stripe-emu sweep --algo oslp,centralized --modulation 64qam --wire bfp6-12 --drops 20 --realizations 5
      stripe-emu sweep --algo oslp --nr prbs=12,mcs=10/14/20 --power-mw 0.1,1,10 --drops 10
      stripe-emu sweep --topology paper,ring,tree --ap-failure 0.01 --cable-failure 0.01 --target-se 5
    """
    if flags.pop("no_bypass"):
        flags["bypass"] = [*(flags["bypass"] or ()), False]
    arguments = given_flags({name: flags.pop(name) for name in _SWEEP_ARGUMENTS})
    flags = given_flags(
        flags | {"algo": algos, "precoder": precoders, "out": flags["out"] or "runs/sweep-{digest}"}
    )
    over = {name: flags.pop(name) for name in DECLARED if isinstance(flags.get(name), list)}
    run_study(lambda: sweep(Settings(**flags), over, shortcuts=not no_shortcuts, **arguments), as_json)
