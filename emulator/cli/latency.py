"""stripe-emu latency"""

import json
from contextlib import closing
from dataclasses import asdict
from typing import Any

import click

from emulator.blocking import run_to_end
from emulator.cli.console import display, stop_on_signals
from emulator.cli.options import Listed, results_options, settings_from
from emulator.errors import InputError, RunError
from emulator.latency_study import Point, latency_chart, latency_plans, latency_table, point
from emulator.reports.claim import Claim
from emulator.reports.tables import csv_bytes

FORMAT_VERSION = 1
_FILES = ("latency.png", "latency.pdf", "latency.csv", "latency.json")


@click.command("latency")
@click.option(
    "--aps",
    "aps_list",
    type=Listed(int),
    default="2,8,16,24",
    metavar="L,…",
    show_default=True,
    help="Access points.",
)
@click.option(
    "--tau-u",
    type=Listed(int),
    default="10,50,200",
    metavar="N,…",
    show_default=True,
    help="Data symbols in a block.",
)
@click.option(
    "--slot-ms", type=float, metavar="T", help="Also pace and time each probe; the longest takes τu·L·T."
)
@click.option("--topology", metavar="NAME|FILE", help="A shipped topology or a TOML file.  [default: paper]")
@click.option("--algo", metavar="NAME", help="The receiver, as for launch.  [default: oslp]")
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
    from emulator.figures.printing import pictures

    if min(tau_u) < 1:
        raise InputError(f"--tau-u must be at least 1, not {min(tau_u)}")
    plans = latency_plans(settings_from(flags), aps_list, tau_u)
    points: list[Point] = []
    warnings: set[str] = set()
    failure: RunError | None = None
    with closing(Claim(out, _FILES, overwrite)) as claim:
        stopping = stop_on_signals()
        with display() as shown:
            for number, plan in enumerate(plans, 1):
                try:
                    report = run_to_end(
                        plan, shown.follow(plan, f"stripe {number} of {len(plans)}"), stopping
                    )
                except RunError as error:
                    if not points:
                        raise
                    failure = None if stopping.is_set() else error
                if failure or stopping.is_set():
                    break
                points.append(point(report))
                warnings.update(report.warnings)
        if not points:
            raise RunError("interrupted before the first point")
        document = json.dumps(
            {"format_version": FORMAT_VERSION, "results": list(map(asdict, points))}, indent=2
        )
        files = {"latency.json": document.encode(), "latency.csv": csv_bytes(points)}
        claim.write(files | pictures({"latency": latency_chart(points)}))
    click.echo(document if as_json else latency_table(points))
    for line in (*(f"Warning: {warning}" for warning in warnings), f"Wrote {claim.folder}"):
        click.echo(line, err=True)
    if failure:
        raise failure
