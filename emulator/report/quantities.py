"""The name, the unit and the number format of every quantity that a table or an axis shows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

Form = str | Callable[[Any], str]
"""A format specification such as ".2f", or a function that turns a value into text."""

DOWNLINK_PREFIX = "downlink_"


@dataclass(frozen=True)
class Quantity:
    """How one key of the records is headed and written."""

    name: str
    unit: str = ""
    form: Form = ".2f"
    log: bool = False
    """Whether its axis is logarithmic."""
    by_method: bool = False
    """Whether it is an SE that follows `se_method`, so that its label must name the method."""

    def title(self, method: str | None = None) -> str:
        """Return the name with its method and its unit, as in "mean SE, measured (bit/s/Hz)"."""
        name = f"{self.name}, {method}" if method else self.name
        return f"{name} ({self.unit})" if self.unit else name


def microseconds(value: float | None) -> str:
    """Return a time with two decimals below 10 µs, and with one above."""
    if value is None:
        return "–"
    return f"{value:,.1f}" if value >= 10 else f"{value:,.2f}"


def gigabits(gbit_per_s: float | None) -> str:
    """Return a rate in Gbit/s with one decimal, or with three below 1, as a narrow carrier has it."""
    if gbit_per_s is None:
        return "–"
    return f"{gbit_per_s:.3f}" if 0 < gbit_per_s < 1 else f"{gbit_per_s:,.1f}"


def percent(share: float | None) -> str:
    """Return a share in per cent. It is never rounded to 100%, since a verdict changes there."""
    if share is None:
        return "–"
    decimals = 1 if 0 < share < 0.1 else 0
    distance = abs(share - 1)
    if 0 < distance < 0.005:
        decimals = min(10, math.ceil(-math.log10(distance)) - 1)
    return f"{share:,.{decimals}%}"


def _se(name: str) -> Quantity:
    """Return an SE whose method is the `se_method` of its run or row."""
    return Quantity(name, "bit/s/Hz", by_method=True)


QUANTITIES = {
    "se": _se("SE"),
    "se_mean": _se("mean SE"),
    "se_min": _se("worst SE"),
    "se_median": _se("median SE"),
    "se_p5": _se("5% SE"),
    "se_p10": _se("10% SE"),
    "se_p90": _se("90% SE"),
    "se_with_lost": _se("SE with lost blocks as 0"),
    "se_measured": Quantity("SE", "bit/s/Hz"),
    "gmi": Quantity("GMI", "bit/s/Hz"),
    "ber": Quantity("BER", form=".1e", log=True),
    "bler": Quantity("BLER", form=".3f"),
    "mbit_per_s": Quantity("decoded rate", "Mbit/s", ",.1f"),
    "evm": Quantity("EVM", form=".1%"),
    "sinr_db": Quantity("predicted SINR", "dB", ".1f"),
    "sinr_measured_db": Quantity("measured SINR", "dB", ".1f"),
    "sinr_measured_p1_db": Quantity("worst 1% of the measured SINR", "dB", ".1f"),
    "wire_loss_db": Quantity("wire loss", "dB", "z.2f"),
    "worst_wire_loss_db": Quantity("worst loss", "dB", "z.2f"),
    "mse": Quantity("MSE predicted", "W", ".3e", log=True),
    "mse_measured": Quantity("MSE measured", "W", ".3e", log=True),
    "nmse_db": Quantity("MSE/p", "dB", ".1f"),
    "symbols": Quantity("busiest link", "symbols/block", ",.0f"),
    "gbit_per_s": Quantity("busiest link", "Gbit/s", gigabits),
    "downlink_ap_power_mw": Quantity("strongest AP", "mW", ",.4g", log=True),
    "blocks": Quantity("blocks", form=",d"),
    "drops": Quantity("drops", form=",d"),
    "lost": Quantity("lost", "blocks", ",d"),
    "degraded": Quantity("degraded", "blocks", ",d"),
    "counted_slots": Quantity("latency", "slots", ",.0f"),
    "model_slots": Quantity("model's latency", "slots", ",.0f"),
    "wall_slots": Quantity("latency by the clock", "slots", ",.1f"),
    "first_us": Quantity("first estimate", "µs", microseconds, log=True),
    "tail_us": Quantity("first block's tail", "µs", microseconds, log=True),
    "worst_tail_us": Quantity("worst tail", "µs", microseconds, log=True),
    "model_tail_us": Quantity("model's tail", "µs", microseconds, log=True),
    "load": Quantity("load", form=percent),
    "deadline_share": Quantity("share that meets the deadline", form=percent),
    "outage": Quantity("share of UEs in outage", form=".2%", log=True),
    "worst_ue_outage": Quantity("share of drops with a UE in outage", form=".2%", log=True),
    # The settings, for the axes that run over them.
    "algo": Quantity("algorithm", form="s"),
    "ue": Quantity("UE", form="d"),
    "aps": Quantity("L, the number of APs", form=",d"),
    "depth": Quantity("L, the APs on the longest path", form=",d"),
    "antennas": Quantity("N, the antennas of an AP", form=",d"),
    "ues": Quantity("K, the number of UEs", form=",d"),
    "tau_c": Quantity("τc, the symbols in a block", form=",d", log=True),
    "tau_p": Quantity("τp, the pilots", form=",d"),
    "tau_u": Quantity("τu, the uplink's data symbols", form=",d"),
    "tau_d": Quantity("τd, the downlink's symbols", form=",d"),
    "chunk": Quantity("data symbols in a message", form=",d", log=True),
    "link_gbit": Quantity("link rate", "Gbit/s", "g", log=True),
    "power_mw": Quantity("power", "mW", ".3g", log=True),
    "ap_power_mw": Quantity("limit on an AP's power", "mW", ".3g", log=True),
    "adc_bits": Quantity("ADC bits", form="d"),
    "covariance_samples": Quantity("samples in the covariance", form=",d", log=True),
    "interferers": Quantity("the number of interferers", form=",d"),
    "interferer_mw": Quantity("power of an interferer", "mW", ".3g", log=True),
    "snr_db": Quantity("mean SNR at an antenna", "dB"),
    "noise_dbm": Quantity("noise", "dBm"),
    "gain_db": Quantity("gain", "dB"),
    "rician_db": Quantity("Rician factor", "dB"),
    "speed_kmh": Quantity("speed", "km/h"),
    "carrier_ghz": Quantity("carrier", "GHz"),
    "phase_drift_deg": Quantity("drift", "°"),
    "prbs": Quantity("resource blocks", form="d"),
    "scs_khz": Quantity("subcarrier spacing", "kHz", "d"),
    "mcs": Quantity("MCS", form="d"),
    "tile": Quantity("subcarriers in a tile", form=",d", log=True),
    "delay_spread_ns": Quantity("delay spread", "ns", "g"),
    "mantissa_bits": Quantity("N in bfpN, the bits of each real number on the wire", form="d"),
    "ap_failure": Quantity("probability that an AP fails", form=".3g", log=True),
    "cable_failure": Quantity("probability that a cable fails", form=".3g", log=True),
}
"""By the key that the records, the JSON files and the CSV files use."""


def is_declared(key: str) -> bool:
    """Tell whether a key of either direction has a quantity of its own."""
    return key in QUANTITIES or key.removeprefix(DOWNLINK_PREFIX) in QUANTITIES


def quantity(key: str) -> Quantity:
    """Return a key's quantity. A key that is not declared, such as a user's parameter, is named by itself."""
    if key in QUANTITIES:
        return QUANTITIES[key]
    uplink = QUANTITIES.get(key.removeprefix(DOWNLINK_PREFIX))
    if uplink is not None:
        return replace(uplink, name=f"downlink {uplink.name}")
    return Quantity(key, form=".4g")
