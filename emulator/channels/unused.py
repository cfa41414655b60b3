"""Variables that play no part. Those that look as if they should are worth a warning."""

import re

from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import NotNumeric, Variable, label
from emulator.channels.remarks import short_list
from emulator.channels.roles import SPELLINGS, Roles
from emulator.channels.units import MILLIWATT, POWER_UNITS, WATT, known_power_unit
from emulator.inputs.settings import Settings

_ROLE_PATTERNS = {
    "H_hat": r"h_?(hat|est).*",
    "R": r"r_.*|.*(corr|cov).*",
    "p": r"p[vk]?|p_?(ul|ue|max|tx|mw|w|dbm?)|(tx_?|ue_?|ul_?)?pow(er)?s?(_?(mw|w|dbm|ue|ul))?",
    "pilots": r".*pilot(?!.*(pow|len)).*",
    "tau_p": r"tau_?p.*|pilot_?len.*|n(um)?_?pilots",
    "tau_c": r"tau_?c.*|coherence_?(block|len).*",
}
_POWER_ROLES = {WATT: "p_w", MILLIWATT: "p_mw", POWER_UNITS["dbm"]: "p_dbm"}
_POSITIONS_PATTERN = r".*(pos|loc|coord|xyz).*"
_NOISE_PATTERN = r"sigma_?2|noise.*"


def remark_on_unused(
    file: ChannelFile, roles: Roles, used_roles: set[str], channel_set: ChannelSet, settings: Settings
) -> None:
    """Warn of unused variables that look as if they had a role, and note the other unused ones."""
    remarks = channel_set.remarks
    used_names = {
        part for role in used_roles & roles.variables.keys() for part in roles.variables[role].name.split("+")
    }
    unused = {
        key: node
        for key, node in roles.neighbours.items()
        if isinstance(node, Variable | NotNumeric) and node.name not in used_names
    }
    likely_roles = _likely_roles(file, _open_roles(roles, channel_set, settings), used_names, channel_set)
    # The names in a .npz are this project's own, so any other is a slip.
    if file.kind == "NumPy archive" and not roles.named:
        names_with_roles = {variable.name for variable in roles.variables.values()}
        ignored = [key for key in unused if key not in names_with_roles]
    else:
        unreadable = [unused[key].name for key in ("H", "H_hat") if isinstance(unused.get(key), NotNumeric)]
        ignored = [*likely_roles, *unreadable]
    if ignored:
        first_names = {role: name for name, role in reversed(likely_roles.items())}
        example = ",".join(f"{role}={name}" for role, name in sorted(first_names.items())) or "ROLE=NAME"
        remarks.warn(
            f"these arrays are ignored: {short_list(ignored)}; "
            f"if one has a role, say so as in --vars {example}"
        )
    arrays = {key: node for key, node in unused.items() if isinstance(node, Variable)}
    _warn_of_unit_variables(roles, used_roles, channel_set)
    _warn_of_noise(arrays, channel_set, settings)
    _note_positions(arrays, channel_set)
    other_names = [node.name for node in arrays.values() if node.name not in ignored]
    if other_names:
        remarks.note(f"not used: {short_list(other_names)}")


def _open_roles(roles: Roles, channel_set: ChannelSet, settings: Settings) -> list[str]:
    """Return the roles that no variable plays, although one would have an effect under these settings."""
    overridden = {
        "H_hat": settings.csi,
        "R": settings.csi == "perfect" or channel_set.H_hat or "gain" in roles.variables,
        "p": settings.power_mw,
        "pilots": settings.csi == "perfect" or settings.ues not in (None, channel_set.ues),
        "tau_p": settings.tau_p,
        "tau_c": settings.tau_c,
    }
    decided_roles = {*roles.variables, *roles.named}
    return [role for role in _ROLE_PATTERNS if role not in decided_roles and not overridden[role]]


def _likely_roles(
    file: ChannelFile, open_roles: list[str], used_names: set[str], channel_set: ChannelSet
) -> dict[str, str]:
    """Return the open role that an unused variable's name and size suggest, by the variable's name."""
    if not open_roles:
        return {}
    samples = channel_set.samples
    sizes = {
        "H_hat": [samples.variable.size] if samples else [],
        "R": [channel_set.aps * channel_set.ues * channel_set.antennas**2],
        "p": [1, channel_set.ues],
        "pilots": [channel_set.ues],
    }
    variables = [
        node
        for node in file.listing(quick=True)
        if isinstance(node, Variable) and node.name not in used_names
    ]
    likely_roles = {}
    for role in open_roles:
        for variable in variables:
            if variable.size in sizes.get(role, [1]) and re.fullmatch(
                _ROLE_PATTERNS[role], label(variable.name), re.I
            ):
                unit = known_power_unit(variable) if role == "p" else None
                likely_roles[variable.name] = _POWER_ROLES.get(unit, role) if unit else role
    return likely_roles


def _warn_of_unit_variables(roles: Roles, used_roles: set[str], channel_set: ChannelSet) -> None:
    """Warn of a text such as p_unit that stands beside a variable in use, since no text is read."""
    for role in sorted(used_roles & roles.variables.keys()):
        for key, node in roles.neighbours.items():
            if re.fullmatch(rf"{re.escape(roles.label(role))}_?units?", key, re.I):
                cure = "check that it is the unit that the run uses"
                if role == "p":
                    cure += ", which --vars p_w=, p_mw= or p_dbm= sets"
                channel_set.remarks.warn(f"{node.name} seems to give a unit, and is not read; {cure}")


def _warn_of_noise(unused_arrays: dict[str, Variable], channel_set: ChannelSet, settings: Settings) -> None:
    """Warn of a number that looks like the noise power, if physical gains are divided by the default one."""
    if settings.gains != "physical" or settings.noise_dbm is not None or settings.snr_db is not None:
        return
    for key, variable in unused_arrays.items():
        if variable.size == 1 and re.fullmatch(_NOISE_PATTERN, label(key), re.I):
            channel_set.remarks.warn(
                f"{variable.name} is not read; if it is the noise power, give that with --noise-dbm"
            )


def _note_positions(unused_arrays: dict[str, Variable], channel_set: ChannelSet) -> None:
    """Note the arrays that look like positions, if the APs or the UEs have none."""
    if channel_set.ap_positions is not None and channel_set.ue_positions is not None:
        return
    tried_keys = {*SPELLINGS["ap_positions"], *SPELLINGS["ue_positions"]}
    names = [
        variable.name
        for key, variable in unused_arrays.items()
        if key not in tried_keys and re.fullmatch(_POSITIONS_PATTERN, key, re.I)
    ]
    if names:
        channel_set.remarks.note(
            f"to put {short_list(names)} on the map, use --vars ap_positions=NAME,ue_positions=NAME"
        )
