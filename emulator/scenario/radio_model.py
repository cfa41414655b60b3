"""The settings of the line of sight, the motion and the power control, as they take effect."""

import math
from dataclasses import dataclass
from typing import get_args

from emulator.inputs.limits import MOST_DOPPLER_CYCLES
from emulator.inputs.settings import DECLARED, RADIO, PowerControl, Settings, flag, given, names_in
from emulator.inputs.user_function import UserFunction
from emulator.scenario.schema import Propagation
from emulator.scenario.topology import Topology, shipped
from emulator.wording.errors import InputError

LIGHT_M_PER_S = 299_792_458

_LEAST_CARRIER_LOSS_DB = 1
_BUILT_IN_RULES = get_args(PowerControl)
_AIR_TIMES = ("block_ms", "symbol_us")
_PREREQUISITES = {
    "carrier_ghz": "--rician-db or --speed-kmh",
    **dict.fromkeys(_AIR_TIMES, "--speed-kmh"),
    "power_exponent": "--power-control fractional",
}


@dataclass(frozen=True)
class RadioModel:
    """The radio's settings as they take effect. A setting that has no part in the run is None."""

    rician_db: float | None = None
    speed_kmh: float | None = None
    carrier_ghz: float | None = None
    block_ms: float | None = None
    symbol_us: float | None = None
    phase_drift_deg: float | None = None
    power_control: str | None = None
    """One of the built-in rules, or the name of the user's function."""
    power_exponent: float | None = None

    @property
    def moves(self) -> bool:
        """Whether the channel changes within a block."""
        return bool(self.speed_kmh or self.phase_drift_deg)

    @property
    def measures_along_block(self) -> bool:
        """Whether figures are measured along the block. They are at a speed of 0 too, for comparison."""
        return self.speed_kmh is not None or self.phase_drift_deg is not None

    @property
    def controls_power(self) -> bool:
        """Whether the UEs may send with less than their full power."""
        return self.power_control not in (None, "full")

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength, which only a run with a line of sight or a speed has."""
        assert self.carrier_ghz is not None
        return LIGHT_M_PER_S / (1e9 * self.carrier_ghz)

    @property
    def doppler_hz(self) -> float:
        """The largest Doppler shift f_D, which is 0 if the UEs stand still."""
        return self.speed_kmh / 3.6 / self.wavelength_m if self.speed_kmh else 0.0

    def symbol_s(self, tau_c: int) -> float:
        """Return a symbol's time on the air in seconds, or 0 where nothing depends on it."""
        if self.symbol_us:
            return self.symbol_us / 1e6
        return (self.block_ms or 0) / 1e3 / tau_c


def own_power_control(settings: Settings) -> UserFunction | None:
    """Return the user's function that `power_control` is or names, or None for a built-in rule."""
    if settings.power_control is None or settings.power_control in _BUILT_IN_RULES:
        return None
    function = UserFunction.of("--power-control", settings.power_control)
    if function.name in _BUILT_IN_RULES:  # or a report could not tell the two apart
        function.name = f"own {function.name}"
    return function


def radio_model(
    settings: Settings, topology: Topology, tau_c: int, power_rule: UserFunction | None
) -> RadioModel:
    """Return the radio model that the flags and the topology ask for. Refuse one that moves too fast."""
    values = {name: topology.choose(settings, name) for name in names_in(RADIO)}
    if power_rule:
        values["power_control"] = power_rule.name
    flags = set(given(settings, names_in(RADIO)))
    file_keys = topology.keys_in("radio")
    air_time = _air_time_setting(flags, file_keys, topology)
    ages = values["speed_kmh"] is not None
    takes_effect = {
        "carrier_ghz": ages or values["rician_db"] is not None,
        "block_ms": ages and air_time == "block_ms",
        "symbol_us": ages and air_time == "symbol_us",
        "power_control": "power_control" in flags | file_keys,
        "power_exponent": values["power_control"] == "fractional",
    }
    model = RadioModel(**{name: value for name, value in values.items() if takes_effect.get(name, True)})
    cycles = model.doppler_hz * model.symbol_s(tau_c) * tau_c
    if cycles > MOST_DOPPLER_CYCLES:
        raise InputError(
            f"a UE moves {cycles:,.0f} wavelengths in one block, above the limit of {MOST_DOPPLER_CYCLES}; "
            f"check the units of --speed-kmh, --carrier-ghz and {flag(air_time)}"
        )
    return model


def _air_time_setting(flags: set[str], file_keys: set[str], topology: Topology) -> str:
    """Return which of block_ms and symbol_us gives the time on the air.

    Either one as a flag overrides both in the topology file.
    """
    names = flags.intersection(_AIR_TIMES)
    if len(names) > 1:
        raise InputError("--block-ms and --symbol-us each give the time on the air; use one of them")
    if not names:
        names = file_keys.intersection(_AIR_TIMES)
    if len(names) > 1:
        raise topology.error("radio.symbol_us", "it takes the place of block_ms; keep one of them")
    return "symbol_us" if "symbol_us" in names else "block_ms"


def idle_flags(settings: Settings, model: RadioModel) -> list[str]:
    """Return a warning for each radio flag that was given but has no effect."""
    return [
        f"{flag(name)} has no effect without {_PREREQUISITES[name]}"
        for name in given(settings, list(_PREREQUISITES))
        if getattr(model, name) is None
    ]


def carrier_remarks(settings: Settings, topology: Topology) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings for drawn channels that keep the path loss of another carrier.

    A `gain_at_1m_db` in the user's topology is taken to be meant for the run's carrier. If it only spells out
    the default, as a copy of a shipped topology does, that is worth a note.
    """
    model = topology.content.propagation
    is_users = "gain_at_1m_db" in topology.keys_in("propagation") and topology.path not in shipped().values()
    if is_users and model.gain_at_1m_db != Propagation().gain_at_1m_db:
        return [], []
    carrier_ghz = topology.choose(settings, "carrier_ghz")
    usual_ghz = DECLARED["carrier_ghz"].usual
    loss_db = 20 * math.log10(carrier_ghz / usual_ghz)
    if abs(loss_db) < _LEAST_CARRIER_LOSS_DB:
        return [], []
    text = (
        f"the path loss stays that of {usual_ghz:g} GHz, since the carrier of {carrier_ghz:g} GHz sets only "
        "the wavelength; to scale it as in free space, set "
        f"gain_at_1m_db = {model.gain_at_1m_db - loss_db:.1f} under [propagation] in a topology file"
    )
    return ([text], []) if is_users else ([], [text])
