"""Checks settings as they were written, and makes them plain. Every refusal names the flag at fault."""

import os
import reprlib
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import TypeAdapter, ValidationError

from emulator.inputs.limits import FURTHEST_M
from emulator.inputs.settings import DECLARED, FIELDS, Channels, Files, Settings, flag
from emulator.inputs.spelling import canonical
from emulator.wording.errors import InputError
from nodes.arrays import Array

_adapter = cache(TypeAdapter)


def validated(settings: Settings | None) -> Settings:
    """Return the settings checked and in their proper spelling and types. None stands for the defaults."""
    if settings is None:
        settings = Settings()
    if not isinstance(settings, Settings):
        raise InputError(f"expected Settings(...), not {reprlib.repr(settings)}")
    values = {name: getattr(settings, name) for name in FIELDS}
    values["channels"] = _channels(values["channels"])
    for name in ("ap_positions", "ue_positions"):
        if values[name] is not None:
            values[name] = _positions(name, values[name])
    for name in DECLARED:
        values[name] = respelt(name, values[name])
    result: Settings = checked("", values, Settings)
    return result


def respelt(name: str, value: Any) -> Any:
    """Return a setting's value in the program's spelling, and with NumPy's types made Python's."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    respell = DECLARED[name].spelt
    if value is not None and respell:
        return respell(value)
    return canonical(value, choices(name)) if isinstance(value, str) else value


def checked(name: str, value: Any, kind: Any) -> Any:
    """Return an argument converted to the annotation `kind`, or raise an InputError that names its flag.

    With an empty `name`, `value` is a dict of the fields of the dataclass `kind`, and an error names the
    field.
    """
    try:
        result = _adapter(kind).validate_python(value.item() if isinstance(value, np.generic) else value)
    except ValidationError as error:
        # A union reports on each of its members; the one that got as far as a range says the most.
        problem = min(error.errors(), key=lambda details: details["type"].endswith(("_type", "_of", "_str")))
        raise _refusal(name or str(problem["loc"][0]), must(problem["msg"]), problem["input"]) from None
    if name:
        conversions = [(name, value, result)]
    else:
        conversions = [(key, original, getattr(result, key)) for key, original in value.items()]
    for key, original, converted in conversions:
        if _bool_became_number(original, converted):
            raise _refusal(key, "must be a number", original)
    return result


def _refusal(name: str, rule: str, value: Any) -> InputError:
    """Return the error for a value that breaks a rule. `name` is a setting's name, or already a flag."""
    subject = name if name.startswith("-") else flag(name)
    return InputError(f"{subject} {rule}, not {reprlib.repr(value)}")


def _bool_became_number(original: Any, converted: Any) -> bool:
    """Return whether validation turned True or False into a number, also inside a list.

    Pydantic takes True for 1, unless it is so strict that it refuses 1e2 too.
    """
    if isinstance(original, list | tuple) and isinstance(converted, list | tuple):
        return any(map(_bool_became_number, original, converted))
    return isinstance(original, bool | np.bool_) and not isinstance(converted, bool | np.bool_)


def parts_of(annotation: Any) -> Iterator[Any]:
    """Yield an annotation, and all that is nested in it."""
    yield annotation
    for inner in get_args(annotation):
        yield from parts_of(inner)


def choices(name: str) -> tuple[str, ...]:
    """Return the words that a setting takes, or none if it is not a choice among words."""
    for part in parts_of(FIELDS[name].type):
        if get_origin(part) is Literal:
            return get_args(part)
    return ()


def must(message: str) -> str:
    """Return a message of pydantic's as a rule, such as "must be at least 1"."""
    for phrase, replacement in (
        *((f"{subject} should", "must") for subject in ("Input", "List", "Tuple", "String")),
        ("greater than or equal to", "at least"),
        ("less than or equal to", "at most"),
        (" after validation", ""),
        ("Value error, ", ""),
    ):
        message = message.replace(phrase, replacement)
    return message


def _channels(value: Any) -> str | os.PathLike[str] | Files | Channels | None:
    """Return the setting `channels` as one file, as several files or as arrays."""
    if value is None or isinstance(value, str | os.PathLike | Channels):
        return value
    if (
        isinstance(value, list | tuple)
        and value
        and all(isinstance(path, str | os.PathLike) for path in value)
    ):
        return Files(value) if len(value) > 1 else value[0]
    return Channels(value)


def _positions(name: str, value: Any) -> Array:
    """Return the setting `name` as positions [count, 2 or 3] in metres. Complex numbers are x + jy."""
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
