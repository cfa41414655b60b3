"""stripe-emu keys"""

import os
from pathlib import Path

import click

from emulator.errors import InputError
from emulator.scenario.network import node_name
from emulator.scenario.scenario import build_scenario
from emulator.settings import Settings, validated
from nodes.transport.keys import new_keys


@click.command("keys")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--topology", default="paper", metavar="NAME|FILE", help="As for launch.  [default: paper]")
@click.option("--aps", type=int, metavar="L", help="Access points, as for launch.")
def command(folder: Path, topology: str, aps: int | None) -> None:
    """Make CURVE keys for a stripe across hosts: one file for each node, and harness.key.

    Each file is a secret, and all that its host needs. harness.key holds the allow-list.

    \b
    Example:
      stripe-emu keys keys --aps 24
    """
    scenario = build_scenario(validated(Settings(topology=topology, aps=aps)))
    if any(folder.glob("*.key")):
        raise InputError(f"{folder} already holds keys; name another folder, or remove them")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for keys in new_keys([node_name(node) for node in scenario.network.inputs]):
            with open(
                folder / f"{keys.name}.key", "x", opener=lambda path, flags: os.open(path, flags, 0o600)
            ) as file:
                file.write(keys.to_json())
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from None
    click.echo(f"Wrote keys for the harness, the cpu and ap1 to ap{scenario.aps} in {folder}")
