"""Which variable plays which part: as `--vars` says, or else by the names that this field uses."""

import re
from collections.abc import Mapping

from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Entry, Variable
from emulator.channels.remarks import FileError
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
    "format_version": ("format_version",),
}
"""In a workspace the first that is there counts. In any other file the role's own name comes first."""

POWER_UNITS = {"p_w": "W", "p_mw": "mW", "p_dbm": "dBm"}
"""Roles that are `p` with its unit."""

_NAMEABLE = (*(role for role in SPELLINGS if role not in ("M", "format_version")), *POWER_UNITS)
# These imply the book's units or its order of axes, which only a workspace's layout settles.
_WORKSPACE_ONLY = {"H_AP", "Hhat_AP", "Hhat", "R_AP", "C_AP", "C", "B_AP", "B"}


def parse_vars(text: str | None) -> dict[str, str]:
    """Each role's variable. An empty name says that none plays it."""
    named: dict[str, str] = {}
    for entry in re.split(r",(?![^{(]*[})])", text or ""):
        word, equals, name = (part.strip() for part in entry.partition("="))
        if not entry.strip():
            continue
        if not equals:
            raise InputError(f"--vars takes ROLE=NAME, as in H={word[:80]}")
        if (role := next((role for role in _NAMEABLE if role.lower() == word.lower()), None)) is None:
            raise InputError(f"--vars has no role {word[:80]!r}; {suggestion(word, _NAMEABLE)}")
        if _part(role) in map(_part, named):
            raise InputError(f"--vars gives {_part(role)} twice")
        named[role] = name
    return named


def joined_vars(given: str | None, more: str) -> str:
    """With `more` in place of the entries for the same roles."""
    added = parse_vars(more)
    kept = {role: name for role, name in parse_vars(given).items() if _part(role) not in map(_part, added)}
    return ",".join(f"{role}={name}" for role, name in (kept | added).items())


def _part(role: str) -> str:
    return "p" if role in POWER_UNITS else role


class Roles:
    """`found` has each role's variable, `named` what `--vars` said, and `beside` all that lies round H.

    Variables beside the channels, in their struct or group, come before those further out.
    """

    def __init__(self, file: ChannelFile, vars: str | None, workspace: bool) -> None:
        given = parse_vars(vars)
        self.named = {_part(role): name for role, name in given.items()}
        self.power_unit = next((unit for role, unit in POWER_UNITS.items() if role in given), None)
        self.found = {role: file.find(name) for role, name in self.named.items() if name}
        anchor = next(filter(None, map(self.named.get, ("H", "H_hat", "R"))), None)
        self.beside: dict[str, Entry] = {}
        taken = {variable.name for variable in self.found.values()}
        for group in [file.root] if anchor is None else file.groups_round(anchor):
            members = file.members(group, first=[name for names in SPELLINGS.values() for name in names])
            self.beside = members | self.beside
            for role in SPELLINGS.keys() - self.named.keys() - self.found.keys():
                if (variable := _spelt(role, members, workspace)) and variable.name not in taken:
                    self.found[role] = variable
        usual = _spelt("H", self.beside, workspace)
        if "H" in self.found and usual and usual.name != self.found["H"].name and "H_hat" not in self.named:
            self.found.pop("H_hat", None)  # they are estimates of the other channels

    def require_channels(self) -> None:
        if not self.found.keys() & {"H", "H_hat", "R"}:
            raise FileError("it has no numeric H, H_hat or R; name the channels with --vars H=NAME", vars="")

    def label(self, role: str) -> str:
        return label(self.found[role].name)


def label(name: str) -> str:
    """A variable's name without its group or struct."""
    return re.split(r"[./@]", name)[-1]


def _spelt(role: str, members: Mapping[str, Entry], workspace: bool) -> Variable | None:
    names = (
        SPELLINGS[role] if workspace else (role, *(n for n in SPELLINGS[role] if n not in _WORKSPACE_ONLY))
    )
    keys = (*names, *(f"@{name}" for name in names))
    return next((node for name in keys if isinstance(node := members.get(name), Variable)), None)
