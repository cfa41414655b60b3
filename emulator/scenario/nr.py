"""The NR uplink of a scenario, from --nr and the topology's [nr] table."""

from emulator.inputs.nr_keys import NrUplink, nr_uplink, read_keys
from emulator.inputs.settings import DOWNLINK, Settings, flag, given, names_in
from emulator.scenario.topology import Topology
from emulator.wording.errors import InputError

_OF_FLAT_BLOCKS = {
    "tau_c": "the key tile sets the size of a block",
    "tau_p": "the DMRS are the pilots, which the keys dmrs_type, dmrs_length and dmrs_extra set",
    "pilots": "each UE has a DMRS port of its own",
    "bandwidth_mhz": "the keys prbs and scs_khz set the bandwidth",
    **dict.fromkeys(("block_ms", "symbol_us"), "the key scs_khz sets the time on the air"),
    **dict.fromkeys(names_in(DOWNLINK), "there is only an uplink"),
    "payload": "the UEs send random transport blocks",
    "slot_ms": "there is no latency probe, and the virtual clock of --link-gbit gives the latency",
}
"""The settings that an NR uplink has no use for, each with the reason."""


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


def refuse_flat_settings(settings: Settings, topology: Topology) -> None:
    """Refuse a setting that an NR uplink would ignore, if the run has one."""
    if nr_keys(settings, topology) is None:
        return
    source = "--nr" if settings.nr is not None else f"the [nr] of {topology.name}"
    for name in given(settings, list(_OF_FLAT_BLOCKS)):
        raise InputError(f"under {source}, {_OF_FLAT_BLOCKS[name]}; leave {flag(name)} out")
    if topology.choose(settings, "precoder"):
        raise topology.error("run.precoder", f"under {source} there is only an uplink; leave it out")
    if settings.csi == "perfect":
        raise InputError(f"under {source}, each AP estimates its channels from the DMRS; leave --csi out")


def require_agreement(settings: Settings, nr: NrUplink) -> None:
    """Refuse a QAM or a length that contradicts the keys of an NR uplink. --blocks counts its slots."""
    pusch = nr.pusch
    if given(settings, ["modulation"]) and settings.modulation != pusch.modulation:
        raise InputError(
            f"--nr mcs={pusch.mcs} sends {pusch.modulation}, not {settings.modulation}; "
            "leave --modulation out"
        )
    flagged_slots = read_keys(settings.nr or "").get("slots")
    if flagged_slots and settings.blocks not in (None, nr.slots):
        raise InputError(
            f"--blocks {settings.blocks} and --nr slots={nr.slots} each give the number of slots; use one"
        )
