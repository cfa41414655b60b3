"""The words that say by which method an SE was found, and under which settings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from emulator.inputs.settings import DECLARED
from emulator.plan.se_method import SeMethod, is_predicted

PREDICTED, IDEAL_LINK, STILL_CHANNEL = "predicted", "ideal link", "still channel"
MEASURED, UATF = "measured", "UatF"
LOST_AS_ZERO = "with lost as 0"
UATF_AT_THE_UES = "UatF, measured"
"""The label of the downlink's `se_measured`, which is the use-and-then-forget bound that the UEs measure."""
METHOD_LABELS = frozenset([PREDICTED, IDEAL_LINK, STILL_CHANNEL, MEASURED, UATF, UATF_AT_THE_UES])

BLER_TITLE = "share of wrong transport blocks (BLER)"

STILL_NOTE = "The propositions give the SE of a still channel. The measured SE is that of the moving one."
MIXED_NOTE = "These rows have different methods, so their SEs cannot be compared; run the command again."

SYMBOLS = {
    "aps": "L",
    "antennas": "N",
    "ues": "K",
    "tau_c": "τc",
    "tau_p": "τp",
    "tau_d": "τd",
    "tau_u": "τu",
}
_SETTING_TEMPLATES = {
    "power_mw": "{} mW",
    "noise_dbm": "{} dBm",
    "estimator": "{} estimates",
    "covariance_samples": "R from {} samples",
    "adc_bits": "{}-bit ADCs",
    "interferer_mw": "{} mW an interferer",
    "snr_db": "SNR {} dB",
    "gain_db": "gain {} dB",
    "ap_power_mw": "{} mW an AP",
    "rician_db": "Rician {} dB",
    "speed_kmh": "{} km/h",
    "carrier_ghz": "{} GHz",
    "block_ms": "{} ms a block",
    "symbol_us": "{} µs a symbol",
    "phase_drift_deg": "{}° drift",
    "power_control": "{} power",
    "power_exponent": "exponent {}",
    "modulation": "{}",
    "wire": "{}",
    "side_wire": "side {}",
    "rounding": "{}",
    "prbs": "{} PRBs",
    "scs_khz": "{} kHz",
    "mcs": "MCS {}",
    "tile": "tile {}",
    "delay_spread_ns": "{} ns",
    "link_gbit": "{} Gbit/s",
    "forwarding": "{}",
    "ap_failure": "AP failure {}",
    "cable_failure": "cable failure {}",
}


def method_label(method: SeMethod, quantised: bool = False) -> str:
    """Return what a heading calls a method. The propositions know no `quantised` links, and so say so."""
    if method == "propositions":
        return IDEAL_LINK if quantised else PREDICTED
    return {"still-channel": STILL_CHANNEL, "measured": MEASURED, "uatf": UATF}[method]


def shared_label(labels: Iterable[str]) -> str | None:
    """Return the one label that is true of all these figures, or None if their methods differ.

    Predictions share the label that names what some of them leave out.
    """
    distinct = set(labels)
    predictions = (STILL_CHANNEL, IDEAL_LINK, PREDICTED)
    if distinct and distinct <= set(predictions):
        return next(label for label in predictions if label in distinct)
    return distinct.pop() if len(distinct) == 1 else None


def se_name(label: str) -> str:
    """Return an SE's name for a sentence, such as "ideal-link SE"."""
    return f"{label.replace(' ', '-')} SE"


def method_notes(methods: Sequence[tuple[str, SeMethod]], modulation: str) -> list[str]:
    """Return the sentences that explain the SEs of a table, given each row's algorithm and method."""
    notes = []
    measured = [name for name, method in methods if method == "measured"]
    bounded = [name for name, method in methods if method == "uatf"]
    carried = f"as the rate that {modulation} carries"
    if measured:
        how = "from each block's SINR" if modulation == "gaussian" else carried
        notes.append(f"The SE of {_listed(measured)} is measured, {how}.")
    if bounded:
        how = "with only the mean gain known" if modulation == "gaussian" else carried
        notes.append(f"The SE of {_listed(bounded)} is by use and then forget (UatF), {how}.")
    if modulation != "gaussian" and any(is_predicted(method) for _, method in methods):
        notes.append(f"A predicted SE is for Gaussian symbols, and the GMI is for {modulation}.")
    if any(method == "still-channel" for _, method in methods):
        notes.append(STILL_NOTE)
    if methods and shared_label(method_label(method) for _, method in methods) is None:
        notes.append(MIXED_NOTE)
    return notes


def _listed(names: Iterable[str]) -> str:
    """Return each name once, as in "a, b and c"."""
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last


def exact(value: object) -> str:
    """Return a setting's value with all its digits, so that no two values look alike."""
    if value is None:
        return "–"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def setting_name(key: str) -> str:
    """Return a setting's symbol or name. A parameter keeps "params." only if a setting has its name."""
    name = key.removeprefix("params.")
    return SYMBOLS.get(key, key) if name in DECLARED else SYMBOLS.get(name, name)


def setting_label(key: str, value: str) -> str:
    """Return one setting in words, such as "50 mW" or "L=24"."""
    if key == "bypass":
        return "bypass" if value == str(True) else "no bypass"
    if key in _SETTING_TEMPLATES:
        return _SETTING_TEMPLATES[key].format(value)
    return f"{setting_name(key)}={value}"


def settings_label(settings: Mapping[str, Any]) -> str:
    """Return those of these settings that have a value, in words."""
    return ", ".join(setting_label(key, exact(value)) for key, value in settings.items() if value is not None)
