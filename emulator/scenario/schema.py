"""The topology file, format version 1. The defaults are the paper's."""

from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    create_model,
    field_validator,
    model_validator,
)

from emulator.inputs import limits
from emulator.inputs.limits import Metres
from emulator.inputs.settings import DECLARED, FIELDS
from emulator.inputs.spelling import listed
from emulator.inputs.validation import respelt

FORMAT_VERSION = 1


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _direction(value: Any) -> Any:
    if _lower(value) != "along" and not (type(value) in (int, float) and abs(value) <= 360):
        raise ValueError('must be an angle from -360 to 360, or "along"')
    return _lower(value)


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


def _settings_table(table: str, **more: Any) -> Any:
    """The settings that name this table in their declarations. A file cannot name a class."""
    keys: dict[str, Any] = {}
    for name, declared in DECLARED.items():
        if declared.table == table:
            kind = {"algo": str, "precoder": str | None}.get(name, FIELDS[name].type)
            keys[name] = (Annotated[kind, BeforeValidator(partial(respelt, name))], declared.usual)
    return create_model(f"{table.title()}Table", __base__=_Table, __module__=__name__, **keys, **more)


USUAL_MHZ = 100.0

RadioTable = _settings_table("radio", bandwidth_mhz=(Annotated[float, Field(gt=0, le=1e6)], USUAL_MHZ))
RunTable = _settings_table("run")


class LinkTable(_Table):
    link_gbit: limits.LinkGbit | None = None
    hop_ns: limits.HopNs | None = None
    cable_m: Annotated[float, Field(ge=0, le=limits.FURTHEST_M)] | None = None


class NodeTable(_Table):
    gmacs: limits.Gmacs


HardwareTable = _settings_table(
    "hardware",
    cable_ns_per_m=(Annotated[float, Field(ge=0, le=1e6)], 5.0),
    links=(dict[Name, LinkTable], {}),
    nodes=(dict[Name, NodeTable], {}),
)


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
    array_deg: Annotated[float | Literal["along"], BeforeValidator(_direction)] = 0.0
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
    power_mw: Annotated[list[limits.PowerMw], BeforeValidator(listed), Field(min_length=1)] = [50.0]

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self._one_source("area_m", "count")
        return self


class TopologyFile(_Table):
    format_version: int
    description: Annotated[str, Field(max_length=1000)] = ""
    radio: RadioTable = RadioTable()  # type: ignore[valid-type]
    propagation: Propagation = Propagation()
    cpu: CpuTable = CpuTable()
    stripe: Annotated[list[StripeTable], BeforeValidator(listed), Field(min_length=1)]
    ues: Annotated[list[UeTable], BeforeValidator(listed), Field(min_length=1)]
    hardware: HardwareTable = HardwareTable()  # type: ignore[valid-type]
    run: RunTable = RunTable()  # type: ignore[valid-type]
