"""The command `stripe-emu compare`, which runs several algorithms on the same blocks."""

from typing import Any

import click

from emulator.cli.console import run_study
from emulator.cli.options import (
    SectionedCommand,
    algos_option,
    list_option,
    precoders_option,
    results_options,
    setting_options,
    settings_from,
)
from emulator.inputs import spelling
from emulator.inputs.settings import (
    BITS,
    BLOCKS,
    CHANNELS,
    DOWNLINK,
    FAULTS,
    HARDWARE,
    NR,
    RADIO,
    RECEIVER,
    SCENARIO,
    names_in,
)
from emulator.studies.compare import USUAL, compare


@click.command("compare", cls=SectionedCommand)
@algos_option(USUAL)
@precoders_option
@list_option(
    BITS,
    "--wire",
    "wires",
    metavar="A,B,…",
    help="Number formats of the data, such as bfp6-10,f16. Several plot SINR and BER.  [default: f64]",
)
@setting_options(
    *names_in(RECEIVER, DOWNLINK, SCENARIO, RADIO, CHANNELS, NR, BITS, BLOCKS, HARDWARE, FAULTS),
    but=("algo", "precoder", "wire"),
)
@results_options
def command(
    algos: list[str] | None, wires: list[str] | None, precoders: list[str] | None, as_json: bool, **flags: Any
) -> None:
    """Run several receivers or precoders on the same channels and symbols, and print one table.

    With several formats in --wire, plots go to runs/compare-… unless --out says otherwise.

    \b
    Examples:
      stripe-emu compare --algo oslp,nlmmse,smr,my_receiver.py:MyReceiver --blocks 50
      stripe-emu compare --algo oslp,centralized --wire bfp6-12 --modulation 64qam --blocks 20
      stripe-emu compare --precoder all --blocks 200 --tau-c 210
    """
    if len(spelling.wires(wires or ())) > 1:
        flags["out"] = flags["out"] or "runs/compare-{time}"  # the plots are the point
    run_study(lambda: compare(algos, settings_from(flags), wires, precoders), as_json)
