"""stripe-emu report"""

from pathlib import Path

import click

from emulator.cli.console import TerminalProgress, wrote
from emulator.cli.options import INT
from emulator.cli.output import show
from emulator.report.files.exports import export
from emulator.studies.load import load


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--ue", type=INT, metavar="K", help="The UE whose constellation a launch exports.  [default: 1]"
)
def command(folder: Path, ue: int | None) -> None:
    """Print the summary of any stored result, and export its figures.

    Figures go to DIR/figures as PNG and PDF. For a launch, report.html is rebuilt too, and DIR/trace.json
    opens in Perfetto.

    \b
    Example:
      stripe-emu report runs/first
    """
    result = load(folder)
    written = export(result, folder.expanduser(), ue)
    show(result)
    TerminalProgress().remark((), result.warnings)
    wrote(f"{written} in {folder}")
