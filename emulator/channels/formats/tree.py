"""What a file is made of: arrays, groups of named things, and cells of numbered ones."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from emulator.channels.remarks import FileError, shape_text
from emulator.host.memory import available_memory, size_text
from emulator.wording.errors import InputError
from nodes.arrays import Array

Index = tuple[slice | Array, ...]
"""For each axis a slice or, for at most one, ascending entries. So no axis is lost in reading."""

_BYTES_AN_ENTRY = 4 * 16  # complex128, and the copies made while it is reordered and checked
_NETCDF_FILL = 15 * 2.0**119  # stands where a float was never written
_HOUSEKEEPING = re.compile(r"_.*|[A-Z]+_LIST|scale_factor|add_offset|missing_value|(valid|actual)_.*")
_ALWAYS_FITS = 1 << 20


@dataclass(frozen=True)
class Variable:
    """A numeric array that is still in its file.

    `dims` names its axes and `unit` its unit, if the file does.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    fetch: Callable[[Index], Array]
    dims: tuple[str, ...] = ()
    unit: str = ""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self, index: Index | None = None) -> Array:
        """`index` may go on over further axes of length 1, as MATLAB's do."""
        index = (slice(None),) * len(self.shape) if index is None else index
        padded = self.shape + (1,) * (len(index) - len(self.shape))
        shape = [len(selected(entry, size)) for entry, size in zip(index, padded, strict=False)]
        require_room(self.name, shape)
        whole = (slice(None),) * (len(self.shape) - len(index))
        with library_errors():
            return np.reshape(self.fetch((*index, *whole)[: len(self.shape)]), shape)


@dataclass(frozen=True)
class Group:
    name: str
    members: Collection[str]
    get: Callable[[str], "Entry"]


@dataclass(frozen=True)
class Cells:
    """A cell array or an array of structs. `get` counts from 0 down the columns."""

    name: str
    shape: tuple[int, ...]
    get: Callable[[int], "Entry"]


@dataclass(frozen=True)
class NotNumeric:
    """Anything that holds no numbers to be read; `kind` says what it is."""

    name: str
    kind: str


@dataclass(frozen=True)
class Unread:
    """A struct or a cell array that must be loaded whole before anything is known of its parts."""

    name: str
    kind: str
    file_bytes: int
    load: Callable[[], "Entry"]


Entry = Variable | Group | Cells | NotNumeric | Unread


def selected(entry: slice | Array, size: int) -> range | Array:
    return range(size)[entry] if isinstance(entry, slice) else entry


def in_memory(name: str, array: Array) -> Variable:
    return Variable(name, array.shape, array.dtype, array.__getitem__)


def numeric(variable: Variable) -> Variable | NotNumeric:
    if variable.dtype.kind not in "iufc":
        kind = "text" if variable.dtype.kind in "SU" else f"{variable.dtype.name} values, not numbers"
        return NotNumeric(variable.name, kind)
    return variable if variable.size else NotNumeric(variable.name, "empty")


def attribute_nodes(prefix: str, attributes: Mapping[str, object]) -> dict[str, Variable]:
    """The numeric attributes that are a user's own, by `prefix` and their names."""
    nodes = {}
    for key in attributes:
        if not _HOUSEKEEPING.fullmatch(key):
            with suppress(OSError, TypeError, ValueError):  # a type that the library cannot read
                if isinstance(
                    node := numeric(in_memory(f"{prefix}@{key}", np.asarray(attributes[key]))), Variable
                ):
                    nodes[node.name] = node
    return nodes


def text_of(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")


def from_parts(real: Array, imaginary: Array) -> Array:
    joined = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    joined.real, joined.imag = real, imaginary
    return joined


def unpacked(variable: Variable, attribute: Callable[[str], object], netcdf: bool) -> Variable:
    """By NetCDF's conventions: a missing value becomes NaN, and packed integers get their scale and
    offset.
    """
    variable = replace(
        variable, unit=text_of(unit) if isinstance(unit := attribute("units"), str | bytes) else ""
    )
    given = {
        key: value.ravel()
        for key in ("scale_factor", "add_offset", "_FillValue", "missing_value")
        if (value := np.asarray(attribute(key))).dtype.kind in "iuf" and value.size
    }
    if netcdf and variable.dtype.kind == "f":
        given.setdefault("_FillValue", np.array([_NETCDF_FILL]))
    if variable.dtype.kind == "c" or not given:
        return variable
    scale, offset = given.pop("scale_factor", [1])[0], given.pop("add_offset", [0])[0]

    def fetch(index: Index) -> Array:
        stored = np.asarray(variable.fetch(index))
        missing = np.isin(stored, [mark for marks in given.values() for mark in marks.astype(stored.dtype)])
        return np.where(missing, np.nan, stored.astype(float) * scale + offset)

    return replace(variable, fetch=fetch)


def require_room(name: str, shape: list[int]) -> None:
    needed = _BYTES_AN_ENTRY * math.prod(shape)
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise FileError(
            f"the part of {name} to be read is {shape_text(shape)}, which needs about {size_text(needed)} of "
            f"memory, and {size_text(available)} is available; take one entry of an axis by a number in "
            "--axes, or fewer UEs with --ues, or save fewer realisations"
        )


@contextmanager
def library_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise FileError("its arrays do not fit in memory; save fewer realisations") from None
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise FileError(f"it is truncated or damaged ({error}); copy or save it again") from None
