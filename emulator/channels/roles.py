"""Which variable plays which part: as `--vars` says, or else by the names that this field uses."""

import re
from collections.abc import Mapping

from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Entry, NotNumeric, Variable, label
from emulator.channels.remarks import FileError
from emulator.channels.units import POWER_UNITS
from emulator.wording.errors import InputError, suggestion

SPELLINGS = {
    "H": ("H_AP", "H"),
    "H_hat": ("H_hat", "Hhat_AP", "Hhat"),
    "R": ("R_AP", "R"),
    "R_tilde": ("R_tilde", "C_AP", "C"),
    "B": ("B_AP", "B"),
    "p": ("allocatedPowUEs", "p", "p_w", "p_mw", "p_dbm", "p_W", "p_mW", "p_dBm"),
    "pilots": ("pilotIndex", "pilotIndexCF", "pilots"),
    "tau_p": ("tau_p",),
    "tau_c": ("tau_c",),
    "L": ("L",),
    "N": ("N",),
    "K": ("K",),
    "M": ("M",),
    "ap_positions": ("ap_positions", "APpositions"),
    "ue_positions": ("ue_positions", "UEpositions"),
    "gain": ("gainOverNoisedB", "gainOverNoise", "gain", "gain_db", "gain_dB"),
    "D": ("D",),
    "format_version": ("format_version",),
}
"""The names under which each role's variable is looked for.

In a workspace the first that is there counts. In any other file the role's own name comes first.
"""

_ROLES_WITH_UNITS = {"p_w": "p", "p_mw": "p", "p_dbm": "p", "gain_db": "gain"}
"""The roles that state a unit, each with the plain role that it stands for."""

_NAMEABLE = (*(role for role in SPELLINGS if role not in ("M", "format_version")), *_ROLES_WITH_UNITS)
# These imply the book's units or its order of axes, which only a workspace's layout settles.
_WORKSPACE_ONLY = {"H_AP", "Hhat_AP", "Hhat", "R_AP", "C_AP", "C", "B_AP", "B"}


def parse_vars(text: str | None) -> dict[str, str]:
    """Return the variable's name for each role in `--vars`. An empty name says that none plays it."""
    names: dict[str, str] = {}
    for entry in re.split(r",(?![^{(]*[})])", text or ""):
        if not entry.strip():
            continue
        word, equals, name = (part.strip() for part in entry.partition("="))
        if not equals:
            raise InputError(f"--vars takes ROLE=NAME, as in H={word[:80]}")
        role = next((role for role in _NAMEABLE if role.lower() == word.lower()), None)
        if role is None:
            raise InputError(f"--vars has no role {word[:80]!r}; {suggestion(word, _NAMEABLE)}")
        if _without_unit(role) in map(_without_unit, names):
            raise InputError(f"--vars gives {_without_unit(role)} twice")
        names[role] = name
    return names


def joined_vars(old_text: str | None, new_text: str) -> str:
    """Return two texts of `--vars` as one, in which a new entry replaces an old one for the same role."""
    new_names = parse_vars(new_text)
    new_roles = set(map(_without_unit, new_names))
    old_names = {
        role: name for role, name in parse_vars(old_text).items() if _without_unit(role) not in new_roles
    }
    return ",".join(f"{role}={name}" for role, name in (old_names | new_names).items())


def _without_unit(role: str) -> str:
    """Return "p" for a role such as "p_mw", and any other role as it is."""
    return _ROLES_WITH_UNITS.get(role, role)


class Roles:
    """The variable of a file that plays each role, such as "H" or "p".

    `vars` is the text of `--vars`, and `workspace` says whether the file is read as a MATLAB workspace. Roles
    that `--vars` leaves open are looked for by name. Variables beside the channels, in their struct or group,
    come before those further out.
    """

    def __init__(self, file: ChannelFile, vars: str | None, workspace: bool) -> None:
        names = parse_vars(vars)
        self.named = {_without_unit(role): name for role, name in names.items()}
        """The variable's name for each role that `--vars` speaks of."""
        self.named_with_unit = names.keys() & _ROLES_WITH_UNITS.keys()
        """The roles in `--vars` that state a unit, such as "p_mw"."""
        self.power_unit = next((unit for key, unit in POWER_UNITS.items() if f"p_{key}" in names), None)
        """The unit of the power, if `--vars` gives one."""
        self.variables = {
            role: file.find(name, truths=role == "D") for role, name in self.named.items() if name
        }
        """The variable of each role that has one."""
        self.neighbours: dict[str, Entry] = {}
        """All that lies in the groups round the channels, by its name there."""
        self._find_by_name(file, workspace)
        default_H = _by_spelling("H", self.neighbours, workspace)
        H = self.variables.get("H")
        if H and default_H and default_H.name != H.name and "H_hat" not in self.named:
            self.variables.pop("H_hat", None)  # they are estimates of the other channels
        self._choose_gains_or_correlation()

    def _choose_gains_or_correlation(self) -> None:
        """Keep only one of the gains and R. Gains that `--vars` does not name count only without channels."""
        variables = self.variables
        if "gain" not in variables:
            return
        if "gain" in self.named:
            if self.named.get("R"):
                raise InputError("--vars names both R and the gains that would take its place; keep one")
            variables.pop("R", None)
            return
        # A script's R may be a radius or a rate, which has fewer axes than a correlation.
        has_correlation = "R" in variables and ("R" in self.named or len(variables["R"].shape) > 2)
        if (
            has_correlation
            or variables.keys() & {"H", "H_hat"}
            or len(variables["gain"].shape) < 2
            or variables["gain"].size == 1
        ):
            del variables["gain"]
        else:
            variables.pop("R", None)

    def _find_by_name(self, file: ChannelFile, workspace: bool) -> None:
        """Fill `neighbours`, and give each open role the nearest variable with one of its spellings."""
        channels_name = self.named.get("H") or self.named.get("H_hat") or self.named.get("R")
        channels_name = channels_name or self.named.get("gain")
        groups = file.enclosing_groups(channels_name) if channels_name else [file.root]
        names_in_use = {variable.name for variable in self.variables.values()}
        spellings = [name for names in SPELLINGS.values() for name in names]
        for group in groups:
            members = file.members(group, first=spellings)
            self.neighbours = members | self.neighbours
            for role in SPELLINGS.keys() - self.named.keys() - self.variables.keys():
                variable = _by_spelling(role, members, workspace)
                if variable and variable.name not in names_in_use:
                    self.variables[role] = variable

    def require_channels(self) -> None:
        """Raise a FileError unless there are realisations, estimates, correlation matrices or gains.

        Also refuse a variable whose cells or files do not agree, unless an axis of paths may explain that.
        The clusters are checked only if they are used.
        """
        if not self.variables.keys() & {"H", "H_hat", "R", "gain"}:
            raise FileError(
                "it has no numeric H, H_hat or R; name the channels with --vars H=NAME, "
                "or their mean gains with gain=NAME or gain_db=NAME",
                vars="",
            )
        for role, variable in self.variables.items():
            if variable.flaw and role != "D" and not (variable.ragged and role in ("H", "H_hat")):
                raise FileError(variable.flaw)

    def label(self, role: str) -> str:
        """Return the name of a role's variable without its group or struct."""
        return label(self.variables[role].name)


def _by_spelling(role: str, members: Mapping[str, Entry], workspace: bool) -> Variable | None:
    """Return the first array among a group's members, or else its attributes, that is named for the role."""
    names = list(SPELLINGS[role])
    if not workspace:
        names = [role, *(name for name in names if name not in _WORKSPACE_ONLY)]
    for key in (*names, *(f"@{name}" for name in names)):
        node = members.get(key)
        if isinstance(node, Variable):
            return node
        if role == "D" and isinstance(node, NotNumeric) and node.truths:
            return node.truths
    return None
