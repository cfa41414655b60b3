"""stripe-emu report"""

from pathlib import Path

import click

from emulator.cli.console import TerminalProgress, wrote
from emulator.cli.options import INT
from emulator.cli.output import show
from emulator.report.charts.run_charts import run_charts
from emulator.report.files.pictures import pictures
from emulator.report.files.reading import read_view
from emulator.report.files.trace import chrome_trace
from emulator.report.page.content import stored_page
from emulator.wording.errors import InputError


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--ue", type=INT, default=1, metavar="K", help="The UE whose constellation is exported.  [default: 1]"
)
def command(folder: Path, ue: int) -> None:
    """Print a stored run's summary, rebuild its report.html, and export its figures and its trace.

    Figures go to DIR/figures as PNG and PDF. DIR/trace.json opens in Perfetto.

    \b
    Example:
      stripe-emu report runs/first
    """
    view = read_view(folder)
    if not 1 <= ue <= len(view.report.ues):
        raise InputError(f"--ue must be from 1 to {len(view.report.ues)}, not {ue}")
    files = {
        "report.html": stored_page(view).encode(),
        "trace.json": chrome_trace(view, folder / "blocks.csv").encode(),
    }
    try:
        (folder / "figures").mkdir(exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
        for name, write in pictures(run_charts(view, ue - 1)).items():
            write(folder / "figures" / name)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    show(view.report)
    TerminalProgress().remark((), view.report.warnings)
    wrote(f"report.html, trace.json and figures/ in {folder}")
