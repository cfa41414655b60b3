"""stripe-emu launch"""

from typing import Any

import click

from emulator.cli.console import display, stop_on_signals, warn
from emulator.cli.options import (
    algo_option,
    fault_options,
    results_options,
    scenario_flags,
    settings_from,
    signal_options,
    stream_options,
)
from emulator.cli.output import show
from emulator.cli.parameters import INT, Sectioned, section
from emulator.errors import RunError
from emulator.harness.blocking import run_to_end
from emulator.plan.plan import make_plan
from emulator.report.records import Report
from emulator.report.summary import stage_table


@click.command("launch", cls=Sectioned)
@algo_option
@scenario_flags()
@signal_options(
    click.option(
        "--wire",
        metavar="FORMAT",
        help="The data's format: f64, f32, f16, bfp4 … bfp16.  [default: f64]",
    )
)
@stream_options
@fault_options
@section(
    "Dashboard",
    click.option("--dashboard", is_flag=True, help="Serve a live page; without --blocks, run until Ctrl-C."),
    click.option(
        "--dashboard-port", type=INT, metavar="PORT", help="Its port; 0 is any free one.  [default: 8050]"
    ),
    click.option(
        "--dashboard-host", metavar="HOST", help="Its address; beyond loopback, controls need a token."
    ),
)
@section(
    "Nodes on other hosts",
    click.option(
        "--listen", metavar="HOST[:PORT]", help="Start no nodes; wait here (port 5550) for `stripe-emu node`."
    ),
    click.option("--keys", metavar="FILE|DIR", help="The harness's key file, from `stripe-emu keys`."),
    click.option("--insecure", is_flag=True, help="Listen beyond loopback without keys."),
)
@results_options()
@section(
    "Results",
    click.option("--save-signals", is_flag=True, help="Also write every block's signals to DIR/signals.npz."),
    click.option("--per-ap", is_flag=True, help="Also print SE, SINR and MSE after each AP."),
)
def command(as_json: bool, per_ap: bool, **flags: Any) -> None:
    """Run a stripe, one process for each AP, and report what was measured.

    Flags override the topology file. Ctrl-C reports on the blocks done so far.

    \b
    Examples:
      stripe-emu launch --aps 24 --algo oslp
      stripe-emu launch --fault kill:ap7@20-60 --out runs/kill
    """

    def print_out(report: Report) -> None:
        if as_json:
            show(report.to_json(), as_is=True)
        elif report.blocks.complete + report.blocks.degraded or report.faults:
            show(f"{stage_table(report)}\n\n{report}" if per_ap else report)
        warn(report)

    failure = None
    with display() as shown:
        plan = make_plan(settings_from(flags))
        try:
            report = run_to_end(plan, shown.follow(plan), stop_on_signals())
        except RunError as error:
            if error.report is None:
                raise
            failure, report = error, error.report
    print_out(report)
    if failure:
        raise failure
