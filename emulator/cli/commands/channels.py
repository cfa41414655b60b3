"""The command `stripe-emu channels`, which shows how a channel file is read."""

from pathlib import Path
from typing import Any

import click

from emulator.cli.console import wrote
from emulator.cli.options import SectionedCommand, given_flags, option, setting_options, settings_from
from emulator.cli.output import show
from emulator.inputs.settings import CHANNELS, RESULTS, SCENARIO, names_in
from emulator.report.files.output_folder import write_new
from emulator.studies.inspection import inspect_channels
from emulator.wording.errors import InputError
from emulator.wording.text import printable


@click.command("channels", cls=SectionedCommand)
@click.argument("channels", metavar="FILE...", nargs=-1, required=True)
@setting_options(*names_in(CHANNELS, SCENARIO), but=("channels", "order"))
@option(
    RESULTS,
    "--plot",
    is_flag=False,
    flag_value=".",
    metavar="[PICTURE]",
    help="Draw the gain from each UE to each AP, to a .png, .pdf or .svg.  [default: FILE-gains.png]",
)
@option(RESULTS, "--overwrite", is_flag=True, help="Replace PICTURE if it exists.")
def command(plot: str | None, overwrite: bool, **flags: Any) -> None:
    """Show what a channel file holds, how it is read, and a launch command to start from.

    Where the file needs flags, the command has guesses for them. Several files are stacked along a new
    first axis.

    \b
    Example:
      stripe-emu channels campaign.h5 --vars H=/run2/csi --axes ap,antenna,ue,block --plot
    """
    has_flags = len(given_flags(flags)) > 1  # the file itself is always given
    inspection = inspect_channels(settings_from(flags))
    show(printable(str(inspection)))
    if inspection.problem and (has_flags or inspection.command is None):
        raise InputError(f"{inspection.file}: {inspection.problem}")
    if plot is not None and inspection.snr is not None:
        from emulator.report.charts.gains import gains_figure
        from emulator.report.charts.printing import picture_format, rendered

        first_file = Path(flags["channels"][0])
        title = first_file.name
        if inspection.problem:
            title += ", with guessed flags"
        figure = gains_figure(title, inspection.snr, inspection.ap_positions, inspection.ue_positions)
        picture = rendered(figure, picture_format(plot))
        wrote(write_new(plot, f"{first_file.stem}-gains.png", picture, overwrite))
