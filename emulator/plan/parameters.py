"""The parameters that an algorithm's class declares, and the values that a user gives them."""

import dis
import inspect
import math
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, get_origin

import numpy as np
from pydantic import TypeAdapter

from emulator.inputs.spelling import number_text
from emulator.inputs.validation import checked, parts_of
from emulator.wording.errors import InputError
from nodes.algorithms.base import AnyKind
from nodes.algorithms.catalogue import traits_of
from nodes.algorithms.view import codes_in

Value = bool | int | float | str | None


@dataclass(frozen=True)
class Parameter:
    """The type and the default that a class declares for one of its parameters."""

    annotation: Any
    default: Value

    def read(self, name: str, value: object) -> Value:
        """Return a user's value as this parameter's type, or raise an InputError for `--param name`."""
        if isinstance(value, list | tuple | np.ndarray):
            raise InputError(f"--param {name} takes one value here; a sweep can run over several")
        types = set(parts_of(self.annotation))
        if isinstance(value, str) and str not in types:
            value = None if type(None) in types and value.lower() == "none" else number_text(value)
        result: Value = checked(f"--param {name}", value, self.annotation)
        if not isinstance(result, Value) or (isinstance(result, float) and not math.isfinite(result)):
            raise InputError(f"--param {name} must be a finite number, a truth value or text, not {value!r}")
        return result


def declared_parameters(kind: AnyKind) -> dict[str, Parameter]:
    """Return a class's parameters by name.

    They are its annotated attributes whose defaults are a number, a truth value, text or None.
    """
    parameters = {}
    reserved = ("p", "aps", *traits_of(kind).declarations)
    for base in reversed(kind.__mro__):
        for name, annotation in inspect.get_annotations(base).items():
            default = getattr(kind, name, ...)
            default = default.item() if isinstance(default, np.generic) else default
            if isinstance(default, Value) and name[0] != "_" and name not in reserved:
                annotation = _usable_annotation(annotation, base, default)
                if ClassVar not in (annotation, get_origin(annotation)):
                    parameters[name] = Parameter(annotation, default)
    return parameters


def read_from_class(kind: type, names: Collection[str]) -> str | None:
    """Return the first `Class.name` by which a method reads one of these parameters, or None if none does.

    A parameter's value is set in a subclass, so such a method would go on reading the default.
    """
    if not names:
        return None
    class_names = {base.__name__ for base in kind.__mro__} | {"__class__"}
    members = [getattr(member, "__func__", member) for base in kind.__mro__ for member in vars(base).values()]
    codes = [code for member in members if inspect.isfunction(member) for code in codes_in(member.__code__)]
    for code in codes:
        for owner, attribute in pairwise(dis.get_instructions(code)):
            loads_class = owner.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and owner.argval in class_names
            if loads_class and attribute.opname in ("LOAD_ATTR", "LOAD_METHOD") and attribute.argval in names:
                return f"{owner.argval}.{attribute.argval}"
    return None


def recordable(values: Mapping[str, Value]) -> dict[str, Value]:
    """Return parameters' values as JSON can hold them. A default that is infinite or NaN becomes text."""
    return {
        name: str(value) if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in values.items()
    }


def _usable_annotation(annotation: Any, owner: type, default: Value) -> Any:
    """Return an annotation as a type that values can be checked against, or else the default's type."""
    try:
        if isinstance(annotation, str):
            annotation = eval(annotation, vars(sys.modules[owner.__module__]))
        if ClassVar not in (annotation, get_origin(annotation)):
            TypeAdapter(annotation)
            hash(annotation)
    except Exception:
        return type(default)
    return annotation
