"""The allowed range of each quantity, for flags and topology files alike. All lie far beyond real use."""

from typing import Annotated

from pydantic import AfterValidator, Field

MOST_APS = 10_000
MOST_ANTENNAS = 1024
MOST_UES = 2_000
MOST_INTERFERERS = 200
MOST_MOVES = 1000
MOST_DOPPLER_CYCLES = 300  # in one block
FURTHEST_M = 1e7
LEAST_POWER_MW = 1e-9
MOST_FILE_BYTES = 4 << 20

FEWEST_SYMBOLS = 3
"""The fewest symbols from which an SINR is measured.

The reciprocal of the error has no mean over one symbol, and no variance over two.
"""

# Double precision holds 16 digits, and P_l spans the whole SNR. Above this nothing can be trusted.
MOST_SNR_DB = 140.0
PLAUSIBLE_SNR_DB = (-25, 85)  # for the strongest link of all; beyond it, units are probably wrong


def _silent_or_sending(power_mw: float) -> float:
    """Return a UE's power, or raise a ValueError if it is neither 0 nor large enough to compute with."""
    if 0 < power_mw < LEAST_POWER_MW:
        raise ValueError(f"must be 0 or at least {LEAST_POWER_MW:g}")
    return power_mw


Aps = Annotated[int, Field(ge=1, le=MOST_APS)]
Antennas = Annotated[int, Field(ge=1, le=MOST_ANTENNAS)]
Ues = Annotated[int, Field(ge=1, le=MOST_UES)]
Interferers = Annotated[int, Field(ge=0, le=MOST_INTERFERERS)]
TauC = Annotated[int, Field(ge=2, le=10_000_000)]
TauD = Annotated[int, Field(ge=1, le=10_000_000)]
AdcBits = Annotated[int, Field(ge=1, le=16)]
CovarianceSamples = Annotated[int, Field(ge=1, le=10**12)]
TauP = Annotated[int, Field(ge=1, le=MOST_UES)]
PowerMw = Annotated[float, Field(ge=LEAST_POWER_MW, le=1e12, allow_inf_nan=False)]
UePowerMw = Annotated[float, Field(ge=0, le=1e12, allow_inf_nan=False), AfterValidator(_silent_or_sending)]
NoiseDbm = Annotated[float, Field(ge=-250, le=100, allow_inf_nan=False)]
GainDb = Annotated[float, Field(ge=-600, le=600, allow_inf_nan=False)]
SnrDb = Annotated[float, Field(ge=-100, le=MOST_SNR_DB, allow_inf_nan=False)]
Blocks = Annotated[int, Field(ge=0, le=10**12)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
TimeoutS = Annotated[float, Field(ge=1, le=86_400, allow_inf_nan=False)]
LinkGbit = Annotated[float, Field(ge=1e-9, le=1e18, allow_inf_nan=False)]
Mtu = Annotated[int, Field(ge=46, le=65_535)]
BandwidthMhz = Annotated[float, Field(gt=0, le=1e6, allow_inf_nan=False)]
HopNs = Annotated[float, Field(ge=0, le=1e12, allow_inf_nan=False)]
Gmacs = Annotated[float, Field(ge=1e-9, le=1e18, allow_inf_nan=False)]
Metres = Annotated[float, Field(ge=-FURTHEST_M, le=FURTHEST_M, allow_inf_nan=False)]
RicianDb = Annotated[float, Field(ge=-100, le=100, allow_inf_nan=False)]
SpeedKmh = Annotated[float, Field(ge=0, le=30_000, allow_inf_nan=False)]
CarrierGhz = Annotated[float, Field(ge=0.01, le=1000, allow_inf_nan=False)]
Duration = Annotated[float, Field(ge=1e-6, le=1e6, allow_inf_nan=False)]
DriftDeg = Annotated[float, Field(ge=0, le=720, allow_inf_nan=False)]
Exponent = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False)]
