"""stripe-emu latency"""

from typing import Any

import click

from emulator.cli.console import conclude, display, stop_on_signals
from emulator.cli.options import algo_option, results_options, settings_from
from emulator.cli.output import show
from emulator.cli.parameters import FLOAT, INT, Between, Sectioned, list_option, section
from emulator.report.latency import latency_json, latency_table
from emulator.studies.latency import latency_plans, run_latency


@click.command("latency", cls=Sectioned)
@algo_option
@section(
    "Stripes",
    list_option("--aps", "aps_list", each=INT, default="2,8,16,24", metavar="L,…", help="Access points."),
    list_option(
        "--tau-u", each=Between(1, 10**6), default="10,50,200", metavar="N,…", help="Data symbols in a block."
    ),
    click.option(
        "--slot-ms", type=FLOAT, metavar="T", help="Also pace and time each probe; the longest takes τu·L·T."
    ),
    click.option(
        "--topology", metavar="NAME|FILE", help="A shipped topology or a TOML file.  [default: paper]"
    ),
)
@results_options("runs/latency-{time}")
def command(
    aps_list: list[int], tau_u: list[int], out: str, overwrite: bool, as_json: bool, **flags: Any
) -> None:
    """Measure latency on real stripes over a range of L and τu, and plot it over the model.

    Each point is measured pipelined and, as the control, store-and-forward.

    \b
    Example:
      stripe-emu latency --aps 4,12,24 --tau-u 20,100 --out runs/latency
    """
    plans = latency_plans(settings_from(flags), aps_list, tau_u)
    with display() as shown:
        series, points = run_latency(plans, out, overwrite, shown.follow, stop_on_signals())
    show(latency_json(points, series.status) if as_json else latency_table(points), as_json)
    conclude(series)
