"""stripe-emu channels"""

from pathlib import Path
from typing import Any

import click

from emulator.cli.console import wrote
from emulator.cli.options import (
    NUMERIC,
    ap_order_option,
    csi_option,
    numeric_flags,
    reading_flags,
    settings_from,
)
from emulator.cli.output import show
from emulator.cli.parameters import Sectioned, section
from emulator.errors import InputError
from emulator.report.files.single import write_new
from emulator.studies.inspection import inspect_channels
from emulator.text import printable


@click.command("channels", cls=Sectioned)
@click.argument("channels", metavar="FILE")
@reading_flags()
@section(
    "As for launch",
    *numeric_flags({name: declared for name, declared in NUMERIC.items() if name != "sgd_step"}),
    ap_order_option,
    csi_option,
)
@section(
    "Results",
    click.option(
        "--plot",
        is_flag=False,
        flag_value=".",
        metavar="[PICTURE]",
        help="Draw the gain from each UE to each AP, to a .png, .pdf or .svg.  [default: FILE-gains.png]",
    ),
    click.option("--overwrite", is_flag=True, help="Replace PICTURE if it exists."),
)
def command(plot: str | None, overwrite: bool, **flags: Any) -> None:
    """Show what a channel file holds, how it is read, and a launch command to start from.

    Where the file needs flags, the command has guesses for them.

    \b
    Example:
      stripe-emu channels campaign.h5 --vars H=/run2/csi --axes ap,antenna,ue,block --plot
    """
    asked = any(value is not None for name, value in flags.items() if name != "channels")
    found = inspect_channels(settings_from(flags))
    show(printable(str(found)))
    if found.problem and (asked or found.command is None):
        raise InputError(f"{found.file}: {found.problem}")
    if plot is not None and found.snr is not None:
        from emulator.report.charts.gains import gains_figure
        from emulator.report.charts.printing import picture_format, rendered

        title = Path(found.file).name + ", with guessed flags" * bool(found.problem)
        picture = rendered(
            gains_figure(title, found.snr, found.ap_positions, found.ue_positions), picture_format(plot)
        )
        wrote(write_new(plot, f"{Path(found.file).stem}-gains.png", picture, overwrite))
