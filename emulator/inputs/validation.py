"""Settings as they were written, checked and made plain. Every refusal names the flag at fault."""

import os
import reprlib
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import TypeAdapter, ValidationError

from emulator.inputs.limits import FURTHEST_M
from emulator.inputs.settings import DECLARED, FIELDS, Channels, Settings, flag
from emulator.inputs.spelling import canonical
from emulator.wording.errors import InputError
from nodes.arrays import Array

_adapter = cache(TypeAdapter)


def validated(settings: Settings | None) -> Settings:
    if not isinstance(settings := Settings() if settings is None else settings, Settings):
        raise InputError(f"expected Settings(...), not {reprlib.repr(settings)}")
    values = {name: getattr(settings, name) for name in FIELDS}
    channels = values["channels"]
    if channels is not None and not isinstance(channels, str | os.PathLike | Channels):
        values["channels"] = Channels(channels)
    for name in ("ap_positions", "ue_positions"):
        values[name] = None if values[name] is None else _positions(name, values[name])
    for name in DECLARED:
        values[name] = respelt(name, values[name])
    result: Settings = checked("", values, Settings)
    return result


def respelt(name: str, value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if value is not None and (spelt := DECLARED[name].spelt):
        return spelt(value)
    return canonical(value, choices(name)) if isinstance(value, str) else value


def checked(name: str, value: Any, kind: Any) -> Any:
    """An argument as its annotation `kind` has it."""
    try:
        taken = _adapter(kind).validate_python(value.item() if isinstance(value, np.generic) else value)
    except ValidationError as error:
        # A union reports on each of its members; the one that got as far as a range says the most.
        problem = min(error.errors(), key=lambda found: found["type"].endswith(("_type", "_of", "_str")))
        raise _refusal(name or str(problem["loc"][0]), must(problem["msg"]), problem["input"]) from None
    pairs = {name: (value, taken)} if name else {key: (x, getattr(taken, key)) for key, x in value.items()}
    for key, (given, made) in pairs.items():
        if _truth_as_number(given, made):
            raise _refusal(key, "must be a number", given)
    return taken


def _refusal(name: str, rule: str, value: Any) -> InputError:
    return InputError(f"{name if name.startswith('-') else flag(name)} {rule}, not {reprlib.repr(value)}")


def _truth_as_number(given: Any, made: Any) -> bool:
    """Pydantic takes True for 1, unless it is so strict that it refuses 1e2 too."""
    if isinstance(given, list | tuple) and isinstance(made, list | tuple):
        return any(map(_truth_as_number, given, made))
    return isinstance(given, bool | np.bool_) and not isinstance(made, bool | np.bool_)


def parts_of(annotation: Any) -> Iterator[Any]:
    """An annotation, and all that is nested in it."""
    yield annotation
    for inner in get_args(annotation):
        yield from parts_of(inner)


def choices(name: str) -> tuple[str, ...]:
    return next((get_args(part) for part in parts_of(FIELDS[name].type) if get_origin(part) is Literal), ())


def must(message: str) -> str:
    """Pydantic's "Input should be greater than or equal to 1" as "must be at least 1"."""
    for long, short in (
        *((f"{subject} should", "must") for subject in ("Input", "List", "Tuple", "String")),
        ("greater than or equal to", "at least"),
        ("less than or equal to", "at most"),
        (" after validation", ""),
        ("Value error, ", ""),
    ):
        message = message.replace(long, short)
    return message


def _positions(name: str, value: Any) -> Array:
    try:
        points = np.array(value)
    except (ValueError, TypeError):
        points = np.array(None)
    if points.dtype.kind == "c" and points.ndim == 1:
        points = np.column_stack([points.real, points.imag])
    if points.dtype.kind not in "iuf" or points.shape[1:] not in ((2,), (3,)) or not len(points):
        raise InputError(
            f"{name} must be numbers shaped [count, 2 or 3], not {points.dtype} shaped {list(points.shape)}"
        )
    if not (np.abs(points) <= FURTHEST_M).all():
        raise InputError(f"{name} must be finite, and in metres within {FURTHEST_M:.0e} of the origin")
    return points.astype(float)
