"""A user's own pilot assignment and power control: functions that the harness calls for each drop."""

import numpy as np

from emulator.inputs.limits import LEAST_POWER_MW
from emulator.inputs.user_function import UserFunction
from nodes.arrays import Array

_ROUNDING = 1e-9  # by which a power that was scaled to its limit may exceed it


def own_pilots(function: UserFunction, gains: Array, tau_p: int) -> Array:
    """Return each UE's pilot [K], from 0, as `function(gains, tau_p)` assigns them for the gains [L, K]."""
    pilots = _one_for_each_ue(function, gains, tau_p, "pilot")
    wrong = ~np.isin(pilots, np.arange(tau_p))
    if wrong.any():
        ue = int(wrong.argmax())
        raise function.error(
            f"gives ue{ue + 1} the pilot {pilots[ue]:g}, but the τp = {tau_p} pilots are the whole numbers "
            f"from 0 to {tau_p - 1}"
        )
    return pilots.astype(np.int64)


def own_powers_mw(function: UserFunction, gains: Array, limit_mw: Array) -> Array:
    """Return each UE's power [K] in mW, as `function(gains, limit_mw)` sets them for the gains [L, K].

    A UE whose limit is 0 stays silent, whatever the function makes of it.
    """
    powers_mw = np.where(limit_mw > 0, _one_for_each_ue(function, gains, limit_mw, "power"), 0)
    for ue, (power_mw, most_mw) in enumerate(zip(powers_mw, limit_mw, strict=True), 1):
        if not 0 <= power_mw <= most_mw * (1 + _ROUNDING):
            cure = "; raise --power-mw, which sets the limits" if power_mw > most_mw else ""
            raise function.error(
                f"gives ue{ue} the power {power_mw:.12g}, but it must be from 0 to its limit of "
                f"{most_mw:g} mW{cure}"
            )
    if not (powers_mw >= LEAST_POWER_MW).any():
        raise function.error("gives every UE the power 0, so nothing is sent")
    return np.where(powers_mw < LEAST_POWER_MW, 0, np.minimum(powers_mw, limit_mw))


def _one_for_each_ue(function: UserFunction, gains: Array, second: Array | int, what: str) -> Array:
    """Return what a function makes of the gains and its `second` argument, as one number for each UE."""
    values = function.array(gains, second)
    if values.shape != gains.shape[1:]:
        raise function.error(
            f"must return one {what} for each of the {gains.shape[1]} UEs, not an array shaped "
            f"{list(values.shape)}; its gains are [L, K] = {list(gains.shape)}"
        )
    if values.dtype.kind == "b":
        raise function.error(f"must return a {what} for each UE, not True or False")
    return values
