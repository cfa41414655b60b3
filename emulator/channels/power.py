"""The UEs' power and its unit, which is also that of the noise by which the gains were divided."""

import re

from emulator.channels import values
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.tree import Variable
from emulator.channels.remarks import FileError
from emulator.channels.roles import POWER_UNITS, Roles, label
from emulator.channels.workspace import OWN_NAMES, WorkspaceLayout
from emulator.inputs.settings import Settings

_MOST_W, _LEAST_MW = 5, 1  # plausible for the strongest UE


def stated_unit(variable: Variable) -> str | None:
    """By its `units` attribute, or by the end of its name."""
    ending = re.search(r"(?i:_(w|mw|dbm))$|(mW|dBm)$", label(variable.name))
    word = variable.unit or (ending[ending.lastindex or 0] if ending else "")
    return POWER_UNITS.get(f"p_{word.strip().lower().replace('watt', 'w').removesuffix('s')}")


def read_power(found: ChannelSet, roles: Roles, fit: WorkspaceLayout | None, settings: Settings) -> None:
    variable, R, remarks = roles.found.get("p"), roles.found.get("R"), found.remarks
    book = fit is not None and fit.layout == "book"
    # The book's order of H is also that of packages that work in W, so it alone does not mean mW.
    surely_book = book and bool(
        settings.layout
        or (fit and R and fit.is_own(R))
        or OWN_NAMES["book"] & {*map(roles.label, roles.found)}
    )
    stated = roles.power_unit or (stated_unit(variable) if variable else None)
    unit = stated or ("mW" if book else "W")
    try:
        p = values.powers(variable, found.ues, in_db=unit == "dBm") if variable else None
    except FileError:
        if settings.power_mw is None:
            raise
        p = None
    if variable is not None and p is not None:
        if stated is None and (p.max() < _LEAST_MW if book else p.max() > _MOST_W):
            unit, other = ("mW", "W") if surely_book else ("W", "mW")
            remarks.warn(
                f"the file does not give the unit of {variable.name} = {p.max():g}, which is assumed to be "
                f"{unit}, as is that of the noise; --vars p_{unit.lower()}={variable.name} confirms it, and "
                f"--vars p_{other.lower()}={variable.name} makes it {other}",
                vars=f"p_{'w' if book else 'mw'}={variable.name}",
            )
        found.p = p if unit == "W" else p / 1000
    if unit == "W":
        return
    found.unit_gain = 1000.0
    if settings.gains == "physical" or settings.snr_db is not None:
        return
    text = "the noise by which its gains are divided is taken to be in mW"
    if surely_book or roles.power_unit or (book and p is not None) or settings.gain_db is not None:
        remarks.note(text)
    else:
        why = "like its power" if stated else "since its axes are in the book's order"
        remarks.warn(
            f"{text}, {why}; --gain-db 0 confirms that unit, and --gain-db -30 makes it W", gain_db=0
        )
