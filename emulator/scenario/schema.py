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
from emulator.inputs.settings import DECLARED, FIELDS, PowerControl
from emulator.inputs.spelling import listed
from emulator.inputs.validation import respelt

FORMAT_VERSION = 1


def _lower_case(value: Any) -> Any:
    """Return text in lower case, and any other value as it is."""
    return value.lower() if isinstance(value, str) else value


def _array_direction(value: Any) -> Any:
    """Return a valid `array_deg`, which is an angle in degrees or "along"."""
    if _lower_case(value) != "along" and not (type(value) in (int, float) and abs(value) <= 360):
        raise ValueError('must be an angle from -360 to 360, or "along"')
    return _lower_case(value)


Point = Annotated[list[Metres], Field(min_length=2, max_length=2)]
Position = Annotated[list[Metres], Field(min_length=2, max_length=3)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class _Table(BaseModel):
    """A table of the topology file. It refuses unknown keys, wrong types and numbers that are not finite."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _whole_number_as_int(cls, value: Any) -> Any:
        """Return a float without a fraction as an int, so that 1e2 can stand for 100."""
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _settings_table(table: str, **other_keys: Any) -> Any:
    """Return the model of a table whose keys are the settings that name it in their declarations.

    `other_keys` adds keys that are no settings, each as its type and its default. An algorithm or a rule is
    text here, since a file cannot hold a class or a function.
    """
    keys: dict[str, Any] = {}
    for name, declaration in DECLARED.items():
        if declaration.table == table:
            kind = {
                "algo": str,
                "precoder": str | None,
                "estimator": str | None,
                "clusters": str | None,
                "power_control": PowerControl | None,
            }.get(name, FIELDS[name].type)
            keys[name] = (Annotated[kind, BeforeValidator(partial(respelt, name))], declaration.usual)
    return create_model(f"{table.title()}Table", __base__=_Table, __module__=__name__, **keys, **other_keys)


USUAL_MHZ: float = DECLARED["bandwidth_mhz"].usual
USUAL_MW = 50.0

RadioTable = _settings_table("radio")
RunTable = _settings_table("run")


class LinkTable(_Table):
    """The hardware of one link, under [hardware.links]. A key that is left out keeps the general value."""

    link_gbit: limits.LinkGbit | None = None
    hop_ns: limits.HopNs | None = None
    cable_m: Annotated[float, Field(ge=0, le=limits.FURTHEST_M)] | None = None


class NodeTable(_Table):
    """The hardware of one node, under [hardware.nodes]."""

    gmacs: limits.Gmacs


HardwareTable = _settings_table(
    "hardware",
    cable_ns_per_m=(Annotated[float, Field(ge=0, le=1e6)], 5.0),
    links=(dict[Name, LinkTable], {}),
    nodes=(dict[Name, NodeTable], {}),
)


class Propagation(_Table):
    """The [propagation] table: path loss, local scattering and shadowing."""

    gain_at_1m_db: Annotated[float, Field(ge=-200, le=100)] = -30.5
    path_loss_exponent: Annotated[float, Field(ge=0, le=10)] = 3.67
    angular_spread_deg: Annotated[float, Field(ge=0, le=360)] = 15.0
    antenna_spacing: Annotated[float, Field(gt=0, le=10)] = 0.5
    """The distance between neighbouring antennas, in wavelengths."""
    shadowing_db: Annotated[float, Field(ge=0, le=30)] = 0.0
    shadowing_distance_m: Annotated[float, Field(gt=0)] = 9.0


class CpuTable(_Table):
    """The [cpu] table, which may place the CPU."""

    position_m: Point | None = None


class Placed(_Table):
    """A table of APs or UEs whose positions may be listed, in the file or in a CSV file beside it."""

    positions_m: Annotated[list[Position], Field(min_length=1, max_length=limits.MOST_APS)] | None = None
    positions_csv: Annotated[str, Field(min_length=1)] | None = None
    csv_decimal: Literal[".", ","] | None = None

    def _require_one_source(self, shape_key: str, count_key: str) -> None:
        """Raise a ValueError unless exactly one key gives the positions.

        `shape_key` names the path or area over which they may be spread, which needs the number under
        `count_key`.
        """
        present_keys = [
            key for key in (shape_key, "positions_m", "positions_csv") if getattr(self, key) is not None
        ]
        if len(present_keys) != 1:
            presence = f"it has {' and '.join(present_keys)}" if present_keys else "it has none"
            raise ValueError(f"needs one of {shape_key}, positions_m and positions_csv; {presence}")
        if present_keys == [shape_key] and getattr(self, count_key) is None:
            raise ValueError(f"needs {count_key} beside {shape_key}")


class StripeTable(Placed):
    """A [[stripe]] table: where its APs are, how they are wired, and where it sends to."""

    name: Name | None = None
    path_m: Annotated[list[Point], Field(min_length=2)] | None = None
    aps: limits.Aps | None = None
    height_m: Metres = 5.0
    wiring: Annotated[Literal["chain", "ring", "star"], BeforeValidator(_lower_case)] = "chain"
    array_deg: Annotated[float | Literal["along"], BeforeValidator(_array_direction)] = 0.0
    to: Name = "cpu"
    at: limits.Aps | None = None
    """The place, from 1, of the AP on the stripe `to` at which this one joins it."""

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        self._require_one_source("path_m", "aps")
        return self


class UeTable(Placed):
    """A [[ues]] table: a group of UEs with their positions or their area, and their powers."""

    area_m: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    count: limits.Ues | None = None
    height_m: Metres = 0.0
    power_mw: Annotated[list[limits.UePowerMw], BeforeValidator(listed), Field(min_length=1)] = [USUAL_MW]

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        self._require_one_source("area_m", "count")
        return self


class InterfererTable(UeTable):
    """An [[interferers]] table: a group of transmitters from outside, which are placed like UEs."""


class TopologyFile(_Table):
    """The whole content of a topology file."""

    format_version: int
    description: Annotated[str, Field(max_length=1000)] = ""
    radio: RadioTable = RadioTable()  # type: ignore[valid-type]
    propagation: Propagation = Propagation()
    cpu: CpuTable = CpuTable()
    stripe: Annotated[list[StripeTable], BeforeValidator(listed), Field(min_length=1)]
    ues: Annotated[list[UeTable], BeforeValidator(listed), Field(min_length=1)]
    interferers: Annotated[list[InterfererTable], BeforeValidator(listed)] = []
    nr: dict[str, Any] | None = None
    """The keys of --nr, which `read_keys` checks."""
    hardware: HardwareTable = HardwareTable()  # type: ignore[valid-type]
    run: RunTable = RunTable()  # type: ignore[valid-type]
