"""The UEs' power and its unit, which is also that of the noise by which the gains were divided."""

import re

from emulator.channels import values
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.tree import Variable
from emulator.channels.remarks import FileError
from emulator.channels.roles import POWER_UNITS, Roles, label
from emulator.channels.workspace import TYPICAL_NAMES, WorkspaceLayout
from emulator.inputs.settings import Settings
from nodes.arrays import Array

# The strongest UE's power is plausible up to this in W, and from this on in mW.
_MOST_W = 5
_LEAST_MW = 1


def stated_unit(variable: Variable) -> str | None:
    """Return "W", "mW" or "dBm" if a power's `units` attribute or the end of its name says so."""
    ending = re.search(r"(?i:_(w|mw|dbm))$|(mW|dBm)$", label(variable.name))
    word = variable.unit or (ending[ending.lastindex or 0] if ending else "")
    return POWER_UNITS.get(f"p_{word.strip().lower().replace('watt', 'w').removesuffix('s')}")


def read_power(
    channel_set: ChannelSet, roles: Roles, fit: WorkspaceLayout | None, settings: Settings
) -> None:
    """Set the channel set's `p` and `unit_gain`, and remark on a unit that had to be assumed.

    Unless the file or `--vars` states it, the unit is mW in the book's layout and otherwise W.
    """
    variable = roles.variables.get("p")
    remarks = channel_set.remarks
    book = fit is not None and fit.layout == "book"
    surely_book = _is_surely_book(roles, fit, settings)
    known_unit = roles.power_unit or (stated_unit(variable) if variable else None)
    unit = known_unit or ("mW" if book else "W")
    p = _file_powers(variable, channel_set.ues, unit, settings)
    if variable is not None and p is not None:
        implausible = p.max() < _LEAST_MW if book else p.max() > _MOST_W
        if known_unit is None and implausible:
            unit, other_unit = ("mW", "W") if surely_book else ("W", "mW")
            remarks.warn(
                f"the file does not give the unit of {variable.name} = {p.max():g}, which is assumed to be "
                f"{unit}, as is that of the noise; --vars p_{unit.lower()}={variable.name} confirms it, and "
                f"--vars p_{other_unit.lower()}={variable.name} makes it {other_unit}",
                vars=f"p_{'w' if book else 'mw'}={variable.name}",
            )
        channel_set.p = p if unit == "W" else p / 1000
    if unit == "W":
        return
    channel_set.unit_gain = 1000.0
    if settings.gains == "physical" or settings.snr_db is not None:
        return
    text = "the noise by which its gains are divided is taken to be in mW"
    if surely_book or roles.power_unit or (book and p is not None) or settings.gain_db is not None:
        remarks.note(text)
    else:
        reason = "like its power" if known_unit else "since its axes are in the book's order"
        remarks.warn(
            f"{text}, {reason}; --gain-db 0 confirms that unit, and --gain-db -30 makes it W", gain_db=0
        )


def _is_surely_book(roles: Roles, fit: WorkspaceLayout | None, settings: Settings) -> bool:
    """Return whether more than the order of H says that the file follows the book, and so is in mW.

    The book's order of H is also that of packages that work in W.
    """
    if fit is None or fit.layout != "book":
        return False
    R = roles.variables.get("R")
    if settings.layout or (R is not None and fit.matches_per_link(R)):
        return True
    return any(roles.label(role) in TYPICAL_NAMES["book"] for role in roles.variables)


def _file_powers(variable: Variable | None, ues: int, unit: str, settings: Settings) -> Array | None:
    """Return the file's powers [K] with dBm made mW, or None if it has none.

    Powers that cannot be read are refused, unless `--power-mw` replaces them.
    """
    if variable is None:
        return None
    try:
        return values.powers(variable, ues, in_db=unit == "dBm")
    except FileError:
        if settings.power_mw is None:
            raise
        return None
