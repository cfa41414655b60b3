"""The command `stripe-emu latency`, which measures latency beside the paper's model."""

from typing import Any

import click

from emulator.cli.console import run_study
from emulator.cli.options import (
    FLOAT,
    INT,
    SectionedCommand,
    list_option,
    option,
    results_options,
    setting_options,
    settings_from,
)
from emulator.inputs.settings import (
    BITS,
    BLOCKS,
    CHANNELS,
    DOWNLINK,
    HARDWARE,
    NR,
    RECEIVER,
    SCENARIO,
    names_in,
)
from emulator.inputs.spelling import joined
from emulator.studies.latency import USUAL_APS, USUAL_CHUNKS, USUAL_TAU_U, latency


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
@list_option(
    HARDWARE,
    "--link-gbit",
    type=FLOAT,
    metavar="GBIT,…",
    help="Link rates, the design's first. One rate is also halved, doubled and quadrupled.  [default: 25]",
)
@list_option(
    HARDWARE,
    "--chunk",
    "chunks",
    type=INT,
    metavar="N,…",
    help=f"Data symbols in a message.  [default: {joined(USUAL_CHUNKS)} and the whole block]",
)
@setting_options(
    *names_in(RECEIVER, DOWNLINK, SCENARIO, CHANNELS, NR, BITS, HARDWARE),
    "slot_ms",
    but=("aps", "link_gbit", "iq"),
)
@option(BLOCKS, "--blocks", type=INT, metavar="N", help="For each point on the virtual clock.  [default: 4]")
@results_options
def command(
    aps: list[int] | None,
    tau_u: list[int] | None,
    chunks: list[int] | None,
    link_gbit: list[float] | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Measure latency on real stripes, and plot it beside the paper's model.

    In slots, each L and τu is measured pipelined and, as the control, store-and-forward. With --slot-ms T the
    longest takes τu·L·T. With any hardware flag the latency is in µs, and the best chunk is found and tried
    over L and the link rate. Results go to runs/latency-… unless --out says otherwise.

    \b
    Examples:
      stripe-emu latency --aps 4,12,24 --tau-u 20,100 --out runs/latency
      stripe-emu latency --link-gbit 25 --wire bfp11 --deadline-us 100
    """
    flags["out"] = flags["out"] or "runs/latency-{time}"
    run_study(lambda: latency(settings_from(flags), aps, tau_u, chunks, link_gbit), as_json)
