"""The NR uplink of a scenario, from --nr and the topology's [nr] table."""

from emulator.inputs.nr_keys import NrUplink, nr_uplink, read_keys
from emulator.inputs.settings import Settings
from emulator.scenario.topology import Topology
from emulator.wording.errors import InputError


def nr_keys(settings: Settings, topology: Topology) -> dict[str, list[float]] | None:
    """Return the values of each key that is given, or None without NR. The flag's replace the file's."""
    if settings.nr is None and topology.content.nr is None:
        return None
    try:
        of_file = read_keys(topology.content.nr or {})
    except InputError as error:
        raise topology.error("nr", str(error).removeprefix("--nr ")) from None
    return of_file | read_keys(settings.nr or "")


def chosen_uplink(settings: Settings, topology: Topology, ues: int) -> NrUplink | None:
    """Return the NR uplink that the settings or the topology ask for, if any."""
    keys = nr_keys(settings, topology)
    if keys is None:
        return None
    try:
        return nr_uplink(keys, ues)
    except InputError as error:
        if settings.nr is None:
            raise topology.error("nr", str(error).replace("--nr ", "it ", 1)) from None
        raise
