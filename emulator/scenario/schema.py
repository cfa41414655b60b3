"""The topology file, format version 1. The defaults are the paper's."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from emulator import limits
from emulator.limits import Metres
from emulator.spelling import canonical_algo, canonical_order

FORMAT_VERSION = 1


def _listed(value: Any) -> Any:
    """Let one entry stand for a list of one: [ues] for [[ues]], and 50 for [50]."""
    return value if isinstance(value, list) else [value]


def _order(value: Any) -> Any:
    text = ",".join(map(str, value)) if isinstance(value, list) else value
    return canonical_order(text) if isinstance(text, str) else text


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Point = Annotated[list[Metres], Field(min_length=2, max_length=2)]
Position = Annotated[list[Metres], Field(min_length=2, max_length=3)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _whole(cls, value: Any) -> Any:
        """Let 1e2 stand for 100."""
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


class RadioTable(_Table):
    antennas: limits.Antennas = 4
    tau_c: limits.TauC = 2000
    tau_p: limits.TauP | None = None
    noise_dbm: limits.NoiseDbm = -92.0
    bandwidth_mhz: Annotated[float, Field(gt=0, le=1e6)] = 100.0


class Propagation(_Table):
    gain_at_1m_db: Annotated[float, Field(ge=-200, le=100)] = -30.5
    path_loss_exponent: Annotated[float, Field(ge=0, le=10)] = 3.67
    angular_spread_deg: Annotated[float, Field(ge=0, le=360)] = 15.0
    antenna_spacing: Annotated[float, Field(gt=0, le=10)] = 0.5
    shadowing_db: Annotated[float, Field(ge=0, le=30)] = 0.0
    shadowing_distance_m: Annotated[float, Field(gt=0)] = 9.0


class CpuTable(_Table):
    position_m: Point | None = None


class Placed(_Table):
    """A group whose members may be listed, in the file or in a CSV file beside it."""

    positions_m: Annotated[list[Position], Field(min_length=1, max_length=limits.MOST_APS)] | None = None
    positions_csv: Annotated[str, Field(min_length=1)] | None = None
    csv_decimal: Literal[".", ","] | None = None

    def _one_source(self, shape: str, number: str) -> None:
        given = [key for key in (shape, "positions_m", "positions_csv") if getattr(self, key) is not None]
        if len(given) != 1:
            found = f"it has {' and '.join(given)}" if given else "it has none"
            raise ValueError(f"needs one of {shape}, positions_m and positions_csv; {found}")
        if given == [shape] and getattr(self, number) is None:
            raise ValueError(f"needs {number} beside {shape}")


class StripeTable(Placed):
    name: Name | None = None
    path_m: Annotated[list[Point], Field(min_length=2)] | None = None
    aps: limits.Aps | None = None
    height_m: Metres = 5.0
    wiring: Annotated[Literal["chain", "star"], BeforeValidator(_lower)] = "chain"
    to: Name = "cpu"
    at: limits.Aps | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self._one_source("path_m", "aps")
        return self


class UeTable(Placed):
    area_m: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    count: limits.Ues | None = None
    height_m: Metres = 0.0
    power_mw: Annotated[list[limits.PowerMw], BeforeValidator(_listed), Field(min_length=1)] = [50.0]

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self._one_source("area_m", "count")
        return self


class RunTable(_Table):
    algo: Annotated[str, AfterValidator(canonical_algo)] = "oslp"
    blocks: limits.Blocks = 100
    seed: limits.Seed = 0
    faults: Annotated[list[str], BeforeValidator(_listed)] = []
    bypass: bool = True
    order: Annotated[str | None, BeforeValidator(_order)] = None


class TopologyFile(_Table):
    format_version: int
    description: Annotated[str, Field(max_length=1000)] = ""
    radio: RadioTable = RadioTable()
    propagation: Propagation = Propagation()
    cpu: CpuTable = CpuTable()
    stripe: Annotated[list[StripeTable], BeforeValidator(_listed), Field(min_length=1)]
    ues: Annotated[list[UeTable], BeforeValidator(_listed), Field(min_length=1)]
    run: RunTable = RunTable()
