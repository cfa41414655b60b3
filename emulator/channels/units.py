"""The units that a file states, in an attribute or at the end of a name. Each is understood or refused."""

import re
import unicodedata
from dataclasses import dataclass

from emulator.channels.formats.tree import Variable
from emulator.channels.remarks import FileError

USUAL_SNR_DB = 10
"""The mean SNR that is suggested for channels without an absolute scale."""

_PREFIXES = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n", "μ": "u"}
_WORDS = {
    r"watts?": "w",
    r"met(er|re)s?": "m",
    r"decibels?": "db",
    r"f(oo|ee)t": "ft",
    r"inch(es)?": "in",
    r"yards?": "yd",
}
_METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
_METRES |= {"in": 0.0254, "ft": 0.3048, "yd": 0.9144}
_PURE_NUMBER = (
    r"|1(\.0)?|-|none|n/a|lin(ear)?(scale|gain|amplitude)?|(dimension|unit)less|ratio|v/v|w/w|complex"
)
_COUNT = r"(ofdm)?symbols?|samples?|channeluses?|counts?|index|pilots?"


@dataclass(frozen=True)
class PowerUnit:
    """A unit of power, such as dBm."""

    linear_name: str
    """The name of the linear unit on which it rests, such as "mW"."""
    per_watt: float
    """How many of those make 1 W."""
    in_db: bool = False


WATT = PowerUnit("W", 1.0)
MILLIWATT = PowerUnit("mW", 1e3)
POWER_UNITS = {
    "w": WATT,
    "mw": MILLIWATT,
    "uw": PowerUnit("µW", 1e6),
    "nw": PowerUnit("nW", 1e9),
    "kw": PowerUnit("kW", 1e-3),
    "dbw": PowerUnit("W", 1.0, in_db=True),
    "dbm": PowerUnit("mW", 1e3, in_db=True),
    "dbmw": PowerUnit("mW", 1e3, in_db=True),
}


def _symbol(unit: str) -> str:
    """Return a unit in its shortest spelling and in lower case, such as "mw" for "[milli-Watts]"."""
    symbol = re.sub(r"[\s_()\[\]]|(?<=\w)-(?=\w)", "", unicodedata.normalize("NFKC", unit).lower())
    for pattern, short in (_PREFIXES | _WORDS).items():
        symbol = re.sub(pattern, short, symbol)
    return symbol


def _name_ending(variable: Variable) -> str:
    """Return the last word of a variable's name in lower case, such as "mw" of p_mW or of powerMW."""
    ending = re.search(r"_([A-Za-z]+)$|(mW|dBm|dBW)$", variable.name)
    return ending[ending.lastindex or 0].lower() if ending else ""


def _refusal(variable: Variable, advice: str, **cure: str | float) -> FileError:
    """Return the error for a unit that is not understood."""
    return FileError(f"{variable.name} is in {variable.unit[:40]!r}, {advice}", **cure)


def known_power_unit(variable: Variable) -> PowerUnit | None:
    """Return the unit that a power states, if it states one that is understood."""
    return POWER_UNITS.get(_symbol(variable.unit) or _name_ending(variable))


def power_unit(variable: Variable) -> PowerUnit | None:
    """Return the unit that a power states, or None if it states none. Refuse one that is not understood."""
    unit = known_power_unit(variable)
    if unit is None and (variable.unit or _name_ending(variable) == "db"):
        name = variable.name
        raise FileError(
            f"{name} is in {variable.unit[:40] or 'dB'!r}, which is no known unit of power; say which it is "
            f"with --vars p_w={name}, p_mw={name} or p_dbm={name}, or leave it out with --vars p="
        )
    return unit


def metres_per_unit(variable: Variable, role: str) -> float:
    """Return the length of the unit that positions state, or 1 if they state none."""
    if not variable.unit:
        return _METRES.get(_name_ending(variable).removesuffix("in"), 1.0)
    if _symbol(variable.unit) not in _METRES:
        raise _refusal(
            variable,
            f"which is no known unit of length; save it in metres, or leave it out with --vars {role}=",
            vars=f"{role}=",
        )
    return _METRES[_symbol(variable.unit)]


def is_in_db(variable: Variable) -> bool:
    """Return whether a variable's unit, or without one its name, says that it is in dB."""
    if variable.unit:
        return _symbol(variable.unit) == "db"
    return bool(re.search(r"(dB|DB|_db)$", variable.name))


def require_count(variable: Variable, role: str) -> None:
    """Raise a FileError if τc or τp, as `role` says, has a unit that counts no symbols."""
    if not re.fullmatch(f"{_PURE_NUMBER}|{_COUNT}", _symbol(variable.unit)):
        raise _refusal(variable, f"and must count symbols; give their number with --{role.replace('_', '-')}")


def require_pure_number(variable: Variable, has_scale: bool) -> None:
    """Raise a FileError if channels, their correlation or their linear gains have a unit.

    One such as volts is no obstacle if the run `has_scale`, which a flag gives it.
    """
    symbol = _symbol(variable.unit)
    if re.fullmatch(_PURE_NUMBER, symbol):
        return
    if re.match(r"db|deg|rad|°", symbol):
        raise _refusal(
            variable,
            "and must be linear and complex; save it so, or name mean gains in dB with --vars gain_db=NAME",
        )
    if not has_scale:
        raise _refusal(
            variable,
            "and a gain has no unit; --snr-db X gives it a scale, or --gain-db X converts it",
            snr_db=USUAL_SNR_DB,
        )
