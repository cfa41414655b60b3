"""stripe-emu compose"""

from pathlib import Path
from typing import Any

import click

from emulator.cli.files import write_new
from emulator.cli.options import scenario_flags, settings_from
from emulator.compose import Deployment, compose_file


@click.command("compose")
@click.option(
    "--format", "form", type=click.Choice(["compose", "swarm"]), default="compose", show_default=True
)
@click.option(
    "--algo", metavar="NAME", help="The receiver, as for launch; your own file is mounted for all nodes."
)
@scenario_flags()
@click.option("--keys", "key_folder", metavar="DIR", help="Use CURVE, with the keys from `stripe-emu keys`.")
@click.option("--image", metavar="NAME", help="Use this image, in place of building one from the checkout.")
@click.option(
    "--context", default=".", metavar="DIR", help="The stripe-emu checkout to build from.  [default: .]"
)
@click.option("--out", "file", metavar="FILE", help="Write to FILE, in place of standard output.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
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

    \b
    Examples:
      stripe-emu compose --topology tree --out tree.yml
      stripe-emu compose --format swarm --image my-registry/stripe-emu --keys keys --out stack.yml
    """
    home = Path(file or ".") if Path(file or ".").is_dir() else Path(file or ".").parent
    text = compose_file(
        settings_from(flags), Deployment(form == "swarm", home, Path(context), image, key_folder)
    )
    if file is None:
        click.echo(text, nl=False)
    else:
        click.echo(f"Wrote {write_new(file, 'docker-compose.yml', text.encode(), overwrite)}")
