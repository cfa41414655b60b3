"""The settings of the line of sight, the motion and the power control, as they take effect."""

from dataclasses import dataclass

from emulator.inputs.limits import MOST_DOPPLER_CYCLES
from emulator.inputs.settings import RADIO, PowerControl, Settings, flag, given, names_in
from emulator.scenario.topology import Topology
from emulator.wording.errors import InputError

LIGHT_M_PER_S = 299_792_458

_TIMES = ("block_ms", "symbol_us")
_NEEDS = {
    "carrier_ghz": "--rician-db or --speed-kmh",
    **dict.fromkeys(_TIMES, "--speed-kmh"),
    "power_exponent": "--power-control fractional",
}


@dataclass(frozen=True)
class RadioModel:
    """A setting that has no part in the run is None."""

    rician_db: float | None = None
    speed_kmh: float | None = None
    carrier_ghz: float | None = None
    block_ms: float | None = None
    symbol_us: float | None = None
    phase_drift_deg: float | None = None
    power_control: PowerControl | None = None
    power_exponent: float | None = None

    @property
    def moves(self) -> bool:
        """Whether the channel changes within a block."""
        return bool(self.speed_kmh or self.phase_drift_deg)

    @property
    def tracked(self) -> bool:
        """Whether figures are measured along the block. They are at a speed of 0 too, for comparison."""
        return self.speed_kmh is not None or self.phase_drift_deg is not None

    @property
    def controls_power(self) -> bool:
        return self.power_control not in (None, "full")

    @property
    def wavelength_m(self) -> float:
        assert self.carrier_ghz is not None
        return LIGHT_M_PER_S / (1e9 * self.carrier_ghz)

    @property
    def doppler_hz(self) -> float:
        return self.speed_kmh / 3.6 / self.wavelength_m if self.speed_kmh else 0.0

    def symbol_s(self, tau_c: int) -> float:
        """0 where nothing depends on it."""
        return self.symbol_us / 1e6 if self.symbol_us else (self.block_ms or 0) / 1e3 / tau_c


def radio_model(settings: Settings, topology: Topology, tau_c: int) -> RadioModel:
    """Either time as a flag overrides both in the file."""
    values = {name: topology.choose(settings, name) for name in names_in(RADIO)}
    flags, keys = given(settings, names_in(RADIO)), topology.keys_in("radio")
    if len(times := {*_TIMES} & flags.keys()) > 1:
        raise InputError("--block-ms and --symbol-us each give the time on the air; use one of them")
    if len(times := times or {*_TIMES} & keys) > 1:
        raise topology.error("radio.symbol_us", "it takes the place of block_ms; keep one of them")
    ages = values["speed_kmh"] is not None
    used = {
        "carrier_ghz": ages or values["rician_db"] is not None,
        "block_ms": ages and "symbol_us" not in times,
        "symbol_us": ages and "symbol_us" in times,
        "power_control": "power_control" in {*flags, *keys},
        "power_exponent": values["power_control"] == "fractional",
    }
    model = RadioModel(**{name: value for name, value in values.items() if used.get(name, True)})
    if (cycles := model.doppler_hz * model.symbol_s(tau_c) * tau_c) > MOST_DOPPLER_CYCLES:
        raise InputError(
            f"a UE moves {cycles:,.0f} wavelengths in one block, above the limit of {MOST_DOPPLER_CYCLES}; "
            f"check the units of --speed-kmh, --carrier-ghz and {flag(_TIMES[model.block_ms is None])}"
        )
    return model


def idle_flags(settings: Settings, model: RadioModel) -> list[str]:
    return [
        f"{flag(name)} has no effect without {_NEEDS[name]}"
        for name in given(settings, list(_NEEDS))
        if getattr(model, name) is None
    ]
