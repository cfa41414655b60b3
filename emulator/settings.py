"""What a user asks of a run."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from emulator import limits
from emulator.errors import InputError
from emulator.spelling import canonical, canonical_algo, canonical_order, canonical_wire
from nodes.algorithms.builtin.sgd import PAPER_STEP

Csi = Literal["perfect", "covariance", "gains"]

FILE_SETTINGS = ("vars", "layout", "axes", "gains", "gain_db", "snr_db", "gaps")
"""Those that say how to read `channels`."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a run; each is the flag of the same name in `stripe-emu launch --help`.

    None leaves the choice to the topology file, and then to the paper's default.
    """

    __pydantic_config__ = ConfigDict(revalidate_instances="always")

    topology: str | Path = "paper"
    aps: limits.Aps | None = None
    antennas: limits.Antennas | None = None
    ues: limits.Ues | None = None
    tau_c: limits.TauC | None = None
    tau_p: limits.TauP | None = None
    power_mw: limits.PowerMw | Sequence[limits.PowerMw] | None = None
    """One power for all UEs, or one for each."""
    noise_dbm: limits.NoiseDbm | None = None
    seed: limits.Seed | None = None
    order: str | None = None
    ap_order: str | None = None
    csi: Csi | None = None

    channels: str | Path | None = None
    vars: str | None = None
    layout: Literal["stripes", "book"] | None = None
    axes: str | None = None
    gains: Literal["normalized", "physical"] | None = None
    gain_db: limits.GainDb | None = None
    snr_db: limits.SnrDb | None = None
    gaps: Literal["skip", "zero"] | None = None

    modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian"
    wire: str = "f64"
    side_wire: str = "f64"

    algo: str | None = None
    sgd_step: Annotated[float, Field(gt=0, allow_inf_nan=False)] = PAPER_STEP

    blocks: limits.Blocks | None = None
    chunk: Annotated[int, Field(ge=1)] | None = None
    window: Annotated[int, Field(ge=1, le=128)] = 8
    pace: Annotated[float, Field(ge=0.01, allow_inf_nan=False)] | None = None
    check: bool = True
    probe: bool = True
    slot_ms: Annotated[float, Field(gt=0, le=1000, allow_inf_nan=False)] | None = None
    store_and_forward: bool = False

    faults: Sequence[str] | None = None
    chaos: limits.Seed | None = None
    bypass: bool | None = None
    detect_s: Annotated[float, Field(ge=0.2, le=3600, allow_inf_nan=False)] = 1.2
    timeout_s: Annotated[float, Field(ge=1, le=86_400, allow_inf_nan=False)] = 60.0

    dashboard: bool = False
    dashboard_port: Annotated[int, Field(ge=0, le=65_535)] | None = None
    dashboard_host: str | None = None

    listen: str | None = None
    keys: str | Path | None = None
    insecure: bool = False

    out: str | Path | None = None
    overwrite: bool = False
    save_signals: bool = False


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def validated(settings: Settings) -> Settings:
    """`settings` with plain Python values, or an InputError that names the flag at fault."""
    if not isinstance(settings, Settings):
        raise InputError(f"expected Settings(...), not {settings!r}")
    if isinstance(settings.channels, np.ndarray):
        raise InputError("channels must be a file's path; save the array with np.save first")
    values = {field.name: _plain(getattr(settings, field.name)) for field in fields(settings)}
    if isinstance(values["algo"], type):
        raise InputError(
            f"algo must be text, such as 'my_receiver.py:{values['algo'].__name__}': "
            "every AP loads the class from its file"
        )
    if isinstance(values["vars"], Mapping):
        values["vars"] = ",".join(f"{role}={name}" for role, name in values["vars"].items())
    for name in ("axes", "order", "ap_order"):
        if isinstance(values[name], list | tuple):
            values[name] = ",".join(map(str, values[name]))
    if isinstance(values["faults"], str):
        values["faults"] = [values["faults"]]
    values |= {
        name: respell(values[name])
        for name, respell in _respellings().items()
        if isinstance(values[name], str)
    }
    try:
        return _adapter().validate_python(values)
    except ValidationError as error:
        # A union reports on each of its members; the one that got as far as a range says the most.
        problem = min(error.errors(), key=lambda found: found["type"].endswith(("_type", "_of", "_str")))
        name = flag(str(problem["loc"][0]))
        raise InputError(f"{name} {must(problem['msg'])}, not {reprlib.repr(problem['input'])}") from None


def must(message: str) -> str:
    """Pydantic's "Input should be greater than or equal to 1" as "must be at least 1"."""
    for long, short in (
        ("Input should", "must"),
        ("List should", "must"),
        ("Tuple should", "must"),
        ("String should", "must"),
        ("greater than or equal to", "at least"),
        ("less than or equal to", "at most"),
        (" after validation", ""),
        ("Value error, ", ""),
    ):
        message = message.replace(long, short)
    return message


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


@cache
def _respellings() -> dict[str, Callable[[str], str]]:
    found: dict[str, Callable[[str], str]] = {
        "algo": canonical_algo,
        **dict.fromkeys(("wire", "side_wire"), canonical_wire),
        **dict.fromkeys(("order", "ap_order"), canonical_order),
    }
    for field in fields(Settings):
        for kind in (field.type, *get_args(field.type)):
            if get_origin(kind) is Literal:
                found[field.name] = partial(canonical, valid=get_args(kind))
    return found


@cache
def _adapter() -> TypeAdapter[Settings]:
    return TypeAdapter(Settings)
