"""A folder of key files for a stripe across hosts."""

import os
from pathlib import Path

from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError
from nodes.transport.air_records import radio_names
from nodes.transport.keys import new_keys


def write_keys(folder: Path, scenario: Scenario) -> None:
    """Write a new key file for the harness and for each node and radio worker of a scenario.

    Only their owner can read the files, and none is ever replaced.
    """
    if any(folder.glob("*.key")):
        raise InputError(f"{folder} already holds keys; name another folder, or remove them")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for keys in new_keys([*map(node_name, scenario.network.inputs), *radio_names(scenario.aps)]):
            with open(
                folder / f"{keys.name}.key", "x", opener=lambda path, flags: os.open(path, flags, 0o600)
            ) as file:
                file.write(keys.to_json())
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from None
