"""The command `stripe-emu launch`, which runs one stripe."""

from typing import Any

import click

from emulator.cli.console import run_study
from emulator.cli.options import SectionedCommand, option, results_options, setting_options, settings_from
from emulator.inputs.settings import DECLARED, RESULTS
from emulator.report.report import Report
from emulator.report.sections.stages import stage_table
from emulator.studies.launch import launch


@click.command("launch", cls=SectionedCommand, first=("aps", "algo", "channels", "blocks", "out"))
@results_options
@setting_options(*DECLARED, but=("out", "overwrite"))
@option(RESULTS, "--per-ap", is_flag=True, help="Also print SE, SINR and MSE after each AP.")
def command(as_json: bool, per_ap: bool, **flags: Any) -> None:
    """Run a stripe, one process for each AP, and report what was measured.

    Flags override the topology file. Ctrl-C reports on the blocks done so far.

    \b
    Examples:
      stripe-emu launch --aps 24 --algo oslp
      stripe-emu launch --channels mine.mat --algo mine.py:MyReceiver --out runs/mine
      stripe-emu launch --fault kill:ap7@20-60 --out runs/kill
    """

    def summary(report: Report) -> str | None:
        """Return the text to print, or None for a run that neither delivered a block nor had a fault."""
        if not (report.blocks.complete + report.blocks.degraded or report.faults):
            return None
        return f"{stage_table(report)}\n\n{report}" if per_ap else str(report)

    run_study(lambda: launch(settings_from(flags)), as_json, summary)
