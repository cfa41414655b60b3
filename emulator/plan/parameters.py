"""The parameters that an algorithm's class declares, and the values that a user gives them."""

import dis
import inspect
import math
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from types import CodeType
from typing import Any, ClassVar, get_origin

import numpy as np
from pydantic import TypeAdapter

from emulator.inputs.spelling import number_text
from emulator.inputs.validation import checked, parts_of
from emulator.wording.errors import InputError
from nodes.algorithms.base import AnyKind
from nodes.algorithms.catalogue import traits_of

Value = bool | int | float | str | None


@dataclass(frozen=True)
class Parameter:
    annotation: Any
    default: Value

    def read(self, name: str, value: object) -> Value:
        if isinstance(value, list | tuple | np.ndarray):
            raise InputError(f"--param {name} takes one value here; a sweep can run over several")
        if isinstance(value, str) and str not in (kinds := set(parts_of(self.annotation))):
            value = None if type(None) in kinds and value.lower() == "none" else number_text(value)
        read: Value = checked(f"--param {name}", value, self.annotation)
        if not isinstance(read, Value) or (isinstance(read, float) and not math.isfinite(read)):
            raise InputError(f"--param {name} must be a finite number, a truth value or text, not {value!r}")
        return read


def declared_parameters(kind: AnyKind) -> dict[str, Parameter]:
    """Its annotated class attributes whose defaults are a number, a truth value, text or None."""
    found = {}
    reserved = ("p", "aps", *traits_of(kind).declarations)
    for base in reversed(kind.__mro__):
        for name, annotation in inspect.get_annotations(base).items():
            default = getattr(kind, name, ...)
            default = default.item() if isinstance(default, np.generic) else default
            if isinstance(default, Value) and name[0] != "_" and name not in reserved:
                annotation = _resolved(annotation, base, default)
                if ClassVar not in (annotation, get_origin(annotation)):
                    found[name] = Parameter(annotation, default)
    return found


def read_from_class(kind: type, names: Collection[str]) -> str | None:
    """The first `Class.name` that a method spells out. A value that is set goes to a subclass, past that."""
    classes = {base.__name__ for base in kind.__mro__} | {"__class__"}
    members = [getattr(m, "__func__", m) for base in kind.__mro__ for m in vars(base).values() if names]
    for code in (code for m in members if inspect.isfunction(m) for code in codes_in(m.__code__)):
        for owner, read in pairwise(dis.get_instructions(code)):
            named = owner.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and owner.argval in classes
            if named and read.opname in ("LOAD_ATTR", "LOAD_METHOD") and read.argval in names:
                return f"{owner.argval}.{read.argval}"
    return None


def codes_in(code: CodeType) -> list[CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    return [code, *(each for inner in code.co_consts if inspect.iscode(inner) for each in codes_in(inner))]


def recordable(values: Mapping[str, Value]) -> dict[str, Value]:
    """JSON has no infinity, which a default may be."""
    return {
        name: str(v) if isinstance(v, float) and not math.isfinite(v) else v for name, v in values.items()
    }


def _resolved(annotation: Any, owner: type, default: Value) -> Any:
    """One that cannot be used, or is text that cannot be looked up, gives way to the default's type."""
    try:
        if isinstance(annotation, str):
            annotation = eval(annotation, vars(sys.modules[owner.__module__]))
        if ClassVar not in (annotation, get_origin(annotation)):
            TypeAdapter(annotation)
            hash(annotation)
    except Exception:
        return type(default)
    return annotation
