"""Variables that play no part. Those that look as if they should are worth a warning."""

import re

from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import NotNumeric, Variable
from emulator.channels.power import stated_unit
from emulator.channels.remarks import some
from emulator.channels.roles import SPELLINGS, Roles, label
from emulator.inputs.settings import Settings

_LOOKS_LIKE = {
    "H_hat": r"h_?(hat|est).*",
    "R": r"r_.*|.*(corr|cov).*",
    "p": r"p[vk]?|p_?(ul|ue|max|tx|mw|w|dbm?)|(tx_?|ue_?|ul_?)?pow(er)?s?(_?(mw|w|dbm|ue|ul))?",
    "pilots": r".*pilot(?!.*(pow|len)).*",
    "tau_p": r"tau_?p.*|pilot_?len.*|n(um)?_?pilots",
    "tau_c": r"tau_?c.*|coherence_?(block|len).*",
}
_POSITIONS = r".*(pos|loc|coord|xyz).*"
_NOISE = r"sigma_?2|noise.*"


def remark_on_unused(
    file: ChannelFile, roles: Roles, used: set[str], found: ChannelSet, settings: Settings
) -> None:
    remarks, samples = found.remarks, found.samples
    playing = {part for role in used & roles.found.keys() for part in roles.found[role].name.split("+")}
    spare = {
        key: node
        for key, node in roles.beside.items()
        if isinstance(node, Variable | NotNumeric) and node.name not in playing
    }
    overridden = {
        "H_hat": settings.csi,
        "R": settings.csi == "perfect" or found.H_hat,
        "p": settings.power_mw,
        "pilots": settings.csi == "perfect" or settings.ues not in (None, found.ues),
        "tau_p": settings.tau_p,
        "tau_c": settings.tau_c,
    }
    sizes = {
        "H_hat": [samples.variable.size] if samples else [],
        "R": [found.aps * found.ues * found.antennas**2],
        "p": [1, found.ues],
        "pilots": [found.ues],
    }
    wanted = [
        role for role in _LOOKS_LIKE if role not in {*roles.found, *roles.named} and not overridden[role]
    ]
    everywhere = file.listing(quick=True) if wanted else []
    alike = {
        node.name: f"p_{unit.lower()}" if role == "p" and (unit := stated_unit(node)) else role
        for role in wanted
        for node in everywhere
        if isinstance(node, Variable)
        and node.name not in playing
        and node.size in sizes.get(role, [1])
        and re.fullmatch(_LOOKS_LIKE[role], label(node.name), re.I)
    }
    # The names in a .npz are this project's own, so any other is a slip.
    if file.kind == "NumPy archive" and not roles.named:
        known = {variable.name for variable in roles.found.values()}
        ignored = [key for key in spare if key not in known]
    else:
        ignored = [
            *alike,
            *(spare[key].name for key in ("H", "H_hat") if isinstance(spare.get(key), NotNumeric)),
        ]
    if ignored:
        firsts = {role: name for name, role in reversed(alike.items())}
        example = ",".join(f"{role}={name}" for role, name in sorted(firsts.items())) or "ROLE=NAME"
        remarks.warn(
            f"these arrays are ignored: {some(ignored)}; if one has a role, say so as in --vars {example}"
        )
    arrays = {key: node for key, node in spare.items() if isinstance(node, Variable)}
    if settings.gains == "physical" and settings.noise_dbm is None and settings.snr_db is None:
        for name in (
            node.name
            for key, node in arrays.items()
            if node.size == 1 and re.fullmatch(_NOISE, label(key), re.I)
        ):
            remarks.warn(f"{name} is not read; if it is the noise power, give that with --noise-dbm")
    unplaced = found.ap_positions is None or found.ue_positions is None
    spelt = {*SPELLINGS["ap_positions"], *SPELLINGS["ue_positions"]}
    if unplaced and (
        places := [
            n.name for key, n in arrays.items() if key not in spelt and re.fullmatch(_POSITIONS, key, re.I)
        ]
    ):
        remarks.note(f"to put {some(places)} on the map, use --vars ap_positions=NAME,ue_positions=NAME")
    if rest := [node.name for node in arrays.values() if node.name not in ignored]:
        remarks.note(f"not used: {some(rest)}")
