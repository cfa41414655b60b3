"""The bits that a user gives the UEs to send."""

import numpy as np

from emulator.inputs.settings import Settings
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError
from nodes.arrays import Array
from nodes.modulation import qam


def checked_payload(settings: Settings, scenario: Scenario) -> Array | None:
    """Return the user's bits as [blocks, K, bits], with at most as many as a block holds, or else None."""
    if settings.payload is None:
        return None
    if (alphabet := qam(settings.modulation)) is None:
        raise InputError("a payload is sent as QAM, so give a modulation too")
    try:
        bits = np.asarray(settings.payload)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"payload must be an array of bits: {error}") from None
    given_shape = list(bits.shape)
    room = scenario.tau_u * alphabet.bits
    if bits.ndim == 4 and bits.size and given_shape[-1] == alphabet.bits:
        bits = bits.reshape(*given_shape[:2], -1)
    if bits.ndim != 3 or not bits.size or bits.shape[1] != scenario.ues or bits.shape[2] > room:
        raise InputError(
            f"payload must be shaped [blocks, {scenario.ues} UEs, at most {room:,} bits], not {given_shape}"
        )
    if bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
        raise InputError("payload must hold only the bits 0 and 1")
    return bits.astype(np.uint8)
