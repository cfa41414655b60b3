"""The UEs' power and its unit, which is also that of the noise by which the gains were divided."""

import math

from emulator.channels import values
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.tree import Variable
from emulator.channels.remarks import FileError, Remarks
from emulator.channels.roles import Roles
from emulator.channels.units import MILLIWATT, WATT, PowerUnit, known_power_unit, power_unit
from emulator.channels.workspace import TYPICAL_NAMES, WorkspaceLayout
from emulator.inputs.settings import Settings
from nodes.arrays import Array

# The strongest UE's power is plausible up to this in W, and from this on in mW.
_MOST_W = 5
_LEAST_MW = 1


def read_power(
    channel_set: ChannelSet, roles: Roles, fit: WorkspaceLayout | None, settings: Settings
) -> None:
    """Set the channel set's `p` and `unit_gain`, and remark on a unit that had to be assumed.

    Unless the file or `--vars` states it, the unit is mW in the book's layout and otherwise W.
    """
    variable = roles.variables.get("p")
    remarks = channel_set.remarks
    surely_book = _is_surely_book(roles, fit, settings)
    book = surely_book or (fit is not None and fit.layout == "book")
    known_unit = _known_unit(roles, settings, remarks)
    unit = known_unit or (MILLIWATT if book else WATT)
    p = _file_powers(variable, channel_set.ues, unit, settings)
    if variable is not None and p is not None:
        implausible = p.max() < _LEAST_MW if book else p.max() > _MOST_W
        if known_unit is None and implausible:
            unit = MILLIWATT if surely_book else WATT
            name, other_name = ("mW", "W") if surely_book else ("W", "mW")
            remarks.warn(
                f"the file does not give the unit of {variable.name} = {p.max():g}, which is assumed to be "
                f"{name}, as is that of the noise; --vars p_{name.lower()}={variable.name} confirms it, and "
                f"--vars p_{other_name.lower()}={variable.name} makes it {other_name}",
                vars=f"p_{'w' if book else 'mw'}={variable.name}",
            )
        channel_set.p = p / unit.per_watt
    if unit.per_watt == 1:
        return
    uses_noise = settings.gains != "physical" and settings.snr_db is None
    # An attribute speaks of its own variable alone, whereas a name or a layout is a whole script's habit.
    if variable is not None and variable.unit and not roles.power_unit and not surely_book:
        if uses_noise:
            _remark_on_noise_in_watts(variable, settings, remarks)
        return
    channel_set.unit_gain = unit.per_watt
    if not uses_noise:
        return
    text = f"the noise by which its gains are divided is taken to be in {unit.linear_name}"
    if surely_book or roles.power_unit or (book and p is not None) or settings.gain_db is not None:
        remarks.note(text)
    else:
        reason = "like its power" if known_unit else "since its axes are in the book's order"
        to_watts_db = -10 * math.log10(unit.per_watt)
        remarks.warn(
            f"{text}, {reason}; --gain-db 0 confirms that unit, and --gain-db {to_watts_db:.0f} makes it W",
            gain_db=0,
        )


def _remark_on_noise_in_watts(power: Variable, settings: Settings, remarks: Remarks) -> None:
    """Say that the noise stays in W, although the power's attribute gives that another unit.

    It is a warning for mW and dBm, in which this field's scripts often have their noise as well.
    """
    text = (
        f"{power.name} is in {power.unit}, but the noise by which its gains are divided is taken to be in W"
    )
    role = f"p_{power.unit.lower()}"
    if role in ("p_mw", "p_dbm") and settings.gains is None:
        remarks.warn(
            f"{text}; --gains normalized confirms that, and --vars {role}={power.name} makes it mW",
            gains="normalized",
        )
    else:
        remarks.note(f"{text}; --gain-db 30 makes it mW")


def _known_unit(roles: Roles, settings: Settings, remarks: Remarks) -> PowerUnit | None:
    """Return the power's unit as `--vars` or else the file states it. Refuse an unknown one that matters."""
    variable = roles.variables.get("p")
    if variable is None:
        return roles.power_unit
    if roles.power_unit:
        if variable.unit and known_power_unit(variable) not in (None, roles.power_unit):
            remarks.warn(f"--vars overrules the unit {variable.unit[:40]!r} that {variable.name} states")
        return roles.power_unit
    sets_the_noise = settings.gains != "physical" and settings.snr_db is None
    return power_unit(variable) if settings.power_mw is None or sets_the_noise else None


def _is_surely_book(roles: Roles, fit: WorkspaceLayout | None, settings: Settings) -> bool:
    """Return whether more than the order of H says that the file follows the book, and so is in mW.

    The book's order of H is also that of packages that work in W.
    """
    if "gain" in roles.variables and roles.label("gain").startswith("gainOverNoise"):
        return True
    if fit is None or fit.layout != "book":
        return False
    R = roles.variables.get("R")
    if settings.layout or (R is not None and fit.matches_per_link(R)):
        return True
    return any(roles.label(role) in TYPICAL_NAMES["book"] for role in roles.variables)


def _file_powers(variable: Variable | None, ues: int, unit: PowerUnit, settings: Settings) -> Array | None:
    """Return the file's powers [K] with decibels made linear, or None if it has none.

    Powers that cannot be read are refused, unless `--power-mw` replaces them.
    """
    if variable is None:
        return None
    try:
        return values.powers(variable, ues, in_db=unit.in_db)
    except FileError:
        if settings.power_mw is None:
            raise
        return None
