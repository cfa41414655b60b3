"""The command `stripe-emu keys`, which makes the keys for a stripe across hosts."""

from pathlib import Path

import click

from emulator.cli.console import wrote
from emulator.cli.options import INT
from emulator.deploy.keys import write_keys
from emulator.inputs.settings import Settings
from emulator.inputs.validation import validated
from emulator.scenario.scenario import build_scenario


@click.command("keys")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--topology", default="paper", metavar="NAME|FILE", help="As for launch.  [default: paper]")
@click.option("--aps", type=INT, metavar="L", help="Access points, as for launch.")
def command(folder: Path, topology: str, aps: int | None) -> None:
    """Make CURVE keys for a stripe across hosts: one file for each node, and harness.key.

    Each file is a secret, and all that its host needs. harness.key holds the allow-list.

    \b
    Example:
      stripe-emu keys keys --aps 24
    """
    scenario = build_scenario(validated(Settings(topology=topology, aps=aps)))
    write_keys(folder, scenario)
    wrote(f"keys for the harness, the cpu, the radio workers and ap1 to ap{scenario.aps} in {folder}")
