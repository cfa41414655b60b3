"""stripe-emu latency"""

from typing import Any

import click

from emulator.cli.console import run_study
from emulator.cli.options import (
    INT,
    SectionedCommand,
    list_option,
    results_options,
    setting_options,
    settings_from,
)
from emulator.settings import RECEIVER, SCENARIO, names_in
from emulator.spelling import joined
from emulator.studies.latency import USUAL_APS, USUAL_TAU_U, latency


@click.command("latency", cls=SectionedCommand)
@list_option(
    SCENARIO, "--aps", type=INT, metavar="L,…", help=f"Access points.  [default: {joined(USUAL_APS)}]"
)
@list_option(
    SCENARIO,
    "--tau-u",
    type=INT,
    metavar="N,…",
    help=f"Data symbols in a block.  [default: {joined(USUAL_TAU_U)}]",
)
@setting_options(*names_in(RECEIVER), "topology", "modulation", "slot_ms")
@results_options
def command(aps: list[int] | None, tau_u: list[int] | None, as_json: bool, **flags: Any) -> None:
    """Measure latency on real stripes over a range of L and τu, and plot it over the model.

    Each point is measured pipelined and, as the control, store-and-forward. With --slot-ms T the
    longest takes τu·L·T. Results go to runs/latency-… unless --out says otherwise.

    \b
    Example:
      stripe-emu latency --aps 4,12,24 --tau-u 20,100 --out runs/latency
    """
    flags["out"] = flags["out"] or "runs/latency-{time}"
    run_study(lambda: latency(settings_from(flags), aps, tau_u), as_json)
