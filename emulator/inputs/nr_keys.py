"""The keys of --nr: how they are read, their defaults and their limits."""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

from emulator.inputs.spelling import number_text, plain_dashes
from emulator.wording.errors import InputError, suggestion
from nodes.nr.dmrs import POSITIONS, PRB_SUBCARRIERS, Dmrs
from nodes.nr.mcs import MCS_TABLES
from nodes.nr.pusch import Pusch

MOST_UES = 12
USUAL_SLOTS = 10

_MOST_PRBS = 275
_LAST_RNTI = 65535
_DMRS_PATTERNS = ((1, 1), (1, 2), (2, 2))  # types and lengths, of which the first with enough ports is usual


class Key(NamedTuple):
    """A key of --nr: what it is, its default unless that depends on others, and the values that it takes."""

    meaning: str
    default: int | None
    values: range | tuple[int, ...] | None
    """None stands for any number from 0 on."""


KEYS = {
    "prbs": Key("the resource blocks", 51, range(1, _MOST_PRBS + 1)),
    "scs_khz": Key("the subcarrier spacing", 30, (15, 30, 60)),
    "mcs": Key("the modulation and coding scheme", 14, range(max(map(len, MCS_TABLES.values())))),
    "mcs_table": Key("the table of schemes, up to 64-QAM or up to 256-QAM", 1, tuple(MCS_TABLES)),
    "dmrs_type": Key("the DMRS's configuration type", None, (1, 2)),
    "dmrs_length": Key("the OFDM symbols of each DMRS", None, (1, 2)),
    "dmrs_extra": Key("the additional DMRS positions", 1, range(4)),
    "cell_id": Key("the cell's identity", 1, range(1008)),
    "first_rnti": Key("the first UE's RNTI", 1, range(_LAST_RNTI + 1)),
    "first_slot": Key("the first slot's number in its frame", 0, range(10**9 + 1)),
    "slots": Key("the length of the run", None, range(1, 10**9 + 1)),
    "tile": Key("the subcarriers that share an estimate", 12, range(1, PRB_SUBCARRIERS * _MOST_PRBS + 1)),
    "base_graph": Key("the LDPC base graph, where Sionna and the standard differ", None, (1, 2)),
    "delay_spread_ns": Key("the rms delay spread of a drawn channel", 100, None),
}

NrKeys = str | Mapping[str, object]
"""Keys as a user gives them: the text "prbs=24,mcs=10", or a table."""


@dataclass(frozen=True)
class NrUplink:
    """The keys of --nr as they take effect."""

    pusch: Pusch

    slots: int | None
    """The slots that were asked for. Without them a run takes its recording's, or `USUAL_SLOTS`."""

    delay_spread_ns: float

    @property
    def values(self) -> dict[str, Any]:
        """The value of each key that has one, with the defaults filled in."""
        values = asdict(self.pusch) | {"slots": self.slots, "delay_spread_ns": self.delay_spread_ns}
        return {name: values[name] for name in KEYS if values[name] is not None}

    @property
    def text(self) -> str:
        """Those keys as --nr takes them."""
        return ",".join(f"{name}={value:.15g}" for name, value in self.values.items())

    @property
    def notes(self) -> list[str]:
        """What a report must say of these keys."""
        if len(self.pusch.base_graphs) == 1:
            return []
        sent, standard = self.pusch.base_graphs
        return [
            f"at this size the UEs send LDPC base graph {sent}, as Sionna does, where TS 38.212 has "
            f"{standard}; the CPU decodes either, and --nr base_graph={standard} keeps to the standard"
        ]


def read_keys(keys: NrKeys) -> dict[str, list[float]]:
    """Return the values of each key that is given, each checked on its own.

    A key has several values if they are written as 10/14/20, or are a list in a table.
    """
    values: dict[str, list[float]] = {}
    for written, value in _entries(keys) if isinstance(keys, str) else keys.items():
        name = plain_dashes(str(written)).lower().replace("-", "_")
        if name not in KEYS:
            raise InputError(f"--nr has no key {written!r}; {suggestion(name, KEYS)}")
        if name in values:
            raise InputError(f"--nr has {name} twice; give it once, or as a list such as 10/14 in a sweep")
        listed = value.split("/") if isinstance(value, str) else value
        entries = listed if isinstance(listed, list | tuple | range) and listed else [listed]
        values[name] = list(dict.fromkeys(_number(name, entry) for entry in entries))
    return values


def nr_uplink(keys: NrKeys, ues: int) -> NrUplink:
    """Return the uplink that the keys describe for so many UEs. Refuse one that cannot be sent."""
    given: dict[str, float] = {}
    for name, values in read_keys(keys).items():
        if len(values) > 1:
            raise InputError(f"--nr has {len(values)} values for {name}; give one, or run them as a sweep")
        given[name] = values[0]
    chosen = {name: key.default for name, key in KEYS.items() if key.default is not None} | given
    delay_spread_ns = chosen.pop("delay_spread_ns")
    whole = {name: int(value) for name, value in chosen.items()}
    slots = whole.pop("slots", None)
    whole["dmrs_type"], whole["dmrs_length"] = _dmrs_pattern(
        ues, whole.get("dmrs_type"), whole.get("dmrs_length")
    )
    whole["tile"] = min(whole["tile"], PRB_SUBCARRIERS * whole["prbs"])
    pusch = Pusch(ues=ues, **whole)
    _check_together(pusch)
    return NrUplink(pusch, slots, float(delay_spread_ns))


def _entries(text: str) -> list[tuple[str, str]]:
    """Return the names and values in a text such as "prbs=24, mcs=10"."""
    entries = []
    tight = re.sub(r" ?([=/]) ?", r"\1", " ".join(plain_dashes(text).split()))
    for entry in filter(None, re.split(r"[, ]", tight)):
        name, equals, value = entry.partition("=")
        if not equals:
            raise InputError(
                f"--nr takes KEY=VALUE, not {entry!r}; write for example prbs=51,mcs=14, "
                "and a sweep's list as mcs=10/14/20"
            )
        entries.append((name, value))
    return entries


def _number(name: str, value: object) -> float:
    """Return one value of a key as a number, if the key takes it. An RNTI may be written as 0x4601."""
    number = math.nan
    try:
        if isinstance(value, str):
            text = number_text(value).lower()
            number = float(int(text, 16) if text.startswith("0x") else text)
        elif isinstance(value, Real) and not isinstance(value, bool):
            number = float(value)
    except (ValueError, OverflowError):
        pass  # it is refused below
    values = KEYS[name].values
    if values is None:
        if 0 <= number < math.inf:
            return number
        wanted = "a number from 0 on"
    elif number.is_integer() and int(number) in values:
        return int(number)
    elif isinstance(values, range):
        wanted = f"a whole number from {values[0]} to {values[-1]:,}"
    else:
        wanted = f"{', '.join(map(str, values[:-1]))} or {values[-1]}"
    raise InputError(f"--nr {name} is {KEYS[name].meaning}, and must be {wanted}, not {value!r}")


def _dmrs_pattern(ues: int, given_type: int | None, given_length: int | None) -> tuple[int, int]:
    """Return the DMRS's type and length. One that is not given is the usual one, if that has enough ports."""
    if not 1 <= ues <= MOST_UES:
        raise InputError(f"--nr has DMRS ports for 1 to {MOST_UES} UEs, not for {ues}; change --ues")
    fitting = [pattern for pattern in _DMRS_PATTERNS if Dmrs(*pattern, extra=0).ports >= ues]
    for usual_type, usual_length in fitting:
        dmrs = Dmrs(given_type or usual_type, given_length or usual_length, extra=0)
        if dmrs.ports >= ues:
            return dmrs.type, dmrs.length
    raise InputError(
        f"--nr dmrs_type={dmrs.type},dmrs_length={dmrs.length} has {dmrs.ports} ports, too few for {ues} "
        f"UEs; use dmrs_type={fitting[0][0]},dmrs_length={fitting[0][1]}"
    )


def _check_together(pusch: Pusch) -> None:
    """Refuse values that are each possible, but not with each other."""
    schemes = len(MCS_TABLES[pusch.mcs_table])
    if pusch.mcs >= schemes:
        raise InputError(f"--nr mcs_table={pusch.mcs_table} ends at mcs={schemes - 1}, not {pusch.mcs}")
    if pusch.dmrs_extra >= len(POSITIONS[pusch.dmrs_length]):
        raise InputError(
            f"--nr dmrs_extra={pusch.dmrs_extra} needs dmrs_length=1, which has ports for up to 6 UEs; "
            "with DMRS of two symbols, use dmrs_extra=0 or 1"
        )
    if pusch.rntis[-1] > _LAST_RNTI:
        raise InputError(
            f"--nr first_rnti={pusch.first_rnti} gives the last UE an RNTI above {_LAST_RNTI}; "
            f"with {pusch.ues} UEs the limit is {_LAST_RNTI + 1 - pusch.ues}"
        )
    possible = replace(pusch, base_graph=None).base_graphs
    if pusch.base_graph not in (None, *possible):
        raise InputError(
            f"--nr base_graph={pusch.base_graph} does not fit a transport block of "
            f"{pusch.transport_block_bits:,} bits at mcs={pusch.mcs}, which has {possible[0]}; "
            "leave the key out"
        )
