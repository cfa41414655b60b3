"""The command `stripe-emu compose`, which writes the file that runs a stripe in containers."""

from pathlib import Path
from typing import Any

import click

from emulator.cli.console import wrote
from emulator.cli.options import SectionedCommand, option, setting_options, settings_from
from emulator.cli.output import show
from emulator.deploy.compose import compose_file
from emulator.deploy.deployment import Deployment
from emulator.inputs.settings import (
    BITS,
    CHANNELS,
    DOWNLINK,
    HARDWARE,
    NR,
    RADIO,
    RECEIVER,
    RESULTS,
    SCENARIO,
    names_in,
)
from emulator.report.files.output_folder import write_new


@click.command("compose", cls=SectionedCommand)
@setting_options(*names_in(RECEIVER, DOWNLINK, SCENARIO, RADIO, CHANNELS, NR, BITS, HARDWARE), "chunk")
@option(
    "Containers",
    "--format",
    "form",
    type=click.Choice(["compose", "swarm"], case_sensitive=False),
    default="compose",
    metavar="compose|swarm",
    help="For one host, or for Docker Swarm.  [default: compose]",
)
@option(
    "Containers",
    "--keys",
    "key_folder",
    metavar="DIR",
    help="Use CURVE, with the keys from `stripe-emu keys`.",
)
@option(
    "Containers",
    "--image",
    metavar="NAME",
    help="Use this image, in place of building one from the checkout.",
)
@option(
    "Containers",
    "--context",
    default=".",
    metavar="DIR",
    help="The stripe-emu checkout to build from.  [default: .]",
)
@option(RESULTS, "--out", "file", metavar="FILE", help="Write to FILE, in place of standard output.")
@option(RESULTS, "--overwrite", is_flag=True, help="Replace FILE if it exists.")
def command(
    form: str,
    key_folder: str | None,
    image: str | None,
    context: str,
    file: str | None,
    overwrite: bool,
    **flags: Any,
) -> None:
    """Write a Compose file or a Swarm stack file, with one container for each AP.

    A topology file, a channel file, a recording and a receiver of your own are mounted where they are
    needed. A Compose file has Prometheus and Grafana in its profile `monitoring`.

    \b
    Examples:
      stripe-emu compose --topology tree --out tree.yml
      stripe-emu compose --format swarm --image my-registry/stripe-emu --keys keys --out stack.yml
    """
    target = Path(file or ".")
    folder = target if target.is_dir() else target.parent
    deployment = Deployment(form == "swarm", folder, Path(context), image, key_folder)
    text = compose_file(settings_from(flags), deployment)
    if form == "compose" and image is None and not Path(context, "Dockerfile").is_file():
        cure = "name the stripe-emu checkout in --context, or an image in --image"
        click.echo(f"Warning: there is no Dockerfile in {context!r} to build from; {cure}", err=True)
    if file is None:
        show(text, as_is=True)
    else:
        wrote(write_new(file, "docker-compose.yml", text.encode(), overwrite))
