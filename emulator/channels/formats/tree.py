"""What a file is made of: arrays, groups of named things, and cells of numbered ones."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from emulator.channels.remarks import FileError, shape_text
from emulator.host.memory import available_memory, size_text
from emulator.wording.errors import InputError
from nodes.arrays import Array

Index = tuple[slice | Array, ...]
"""An index that loses no axis: a slice for each, or ascending entries for at most one of them."""

_BYTES_PER_ENTRY = 4 * 16  # complex128, and the copies made while it is reordered and checked
_HOUSEKEEPING = re.compile(r"_.*|[A-Z]+_LIST|scale_factor|add_offset|missing_value|(valid|actual)_.*")
_ALWAYS_FITTING_BYTES = 1 << 20


@dataclass(frozen=True)
class Variable:
    """A numeric array that is still in its file."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    fetch: Callable[[Index], Array]
    """Reads a slice, with none of the checks of `read`."""
    dims: tuple[str, ...] = ()
    """The names of its axes, if the file has them."""
    unit: str = ""
    """Its unit, if the file has one."""
    stacked_axes: int = 0
    """The number of its first axes along which cells or files are stacked."""
    ragged: frozenset[int] = frozenset()
    """The axes along which those differ in length, and are filled up with zeros. Only paths may."""
    flaw: str = ""
    """What is wrong with it, if it is ragged or cannot be stacked at all."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self, index: Index | None = None) -> Array:
        """Return a slice, or the whole array. Raise a FileError if it is too large or the file is damaged.

        `index` may go on over further axes of length 1, as MATLAB's do.
        """
        axes = len(self.shape)
        if index is None:
            index = (slice(None),) * axes
        padded_shape = self.shape + (1,) * (len(index) - axes)
        shape = [len(selected_entries(part, size)) for part, size in zip(index, padded_shape, strict=False)]
        require_room(self.name, shape)
        other_axes = (slice(None),) * (axes - len(index))
        with library_errors():
            return np.reshape(self.fetch((*index, *other_axes)[:axes]), shape)


@dataclass(frozen=True)
class Group:
    """A struct, an HDF5 group or a whole file. `get` returns the entry of a name in `members`."""

    name: str
    members: Collection[str]
    get: Callable[[str], "Entry"]


@dataclass(frozen=True)
class Cells:
    """A cell array or an array of structs. `get` counts from 0 down the columns."""

    name: str
    shape: tuple[int, ...]
    get: Callable[[int], "Entry"]
    holds_structs: bool = False

    @property
    def stacking_name(self) -> str:
        """The name that takes all of them, such as a{:} or s(:,:)."""
        colons = ":" if math.prod(self.shape) in self.shape else ",".join(":" * len(self.shape))
        return f"{self.name}({colons})" if self.holds_structs else f"{self.name}{{{colons}}}"


@dataclass(frozen=True)
class NotNumeric:
    """Anything that holds no numbers to be read; `kind` says what it is."""

    name: str
    kind: str
    truths: Variable | None = None
    """The array itself if it holds truth values, which only the clusters may."""


@dataclass(frozen=True)
class Unread:
    """A struct or a cell array that must be loaded whole before anything is known of its parts."""

    name: str
    kind: str
    file_bytes: int
    load: Callable[[], "Entry"]


Entry = Variable | Group | Cells | NotNumeric | Unread


def selected_entries(entry: slice | Array, size: int) -> range | Array:
    """Return the entries that one part of an index selects on an axis of that size."""
    return range(size)[entry] if isinstance(entry, slice) else entry


def in_memory(name: str, array: Array) -> Variable:
    """Return a variable that reads from an array in memory."""
    return Variable(name, array.shape, array.dtype, array.__getitem__)


def numeric(variable: Variable) -> Variable | NotNumeric:
    """Return the variable if it holds numbers, and otherwise an entry that says what it is."""
    if variable.dtype.kind not in "iufc":
        kind = "text" if variable.dtype.kind in "SU" else f"{variable.dtype.name} values, not numbers"
        return NotNumeric(
            variable.name, kind, variable if variable.dtype.kind == "b" and variable.size else None
        )
    return variable if variable.size else NotNumeric(variable.name, "empty")


def attribute_nodes(prefix: str, attributes: Mapping[str, object]) -> dict[str, Variable]:
    """Return the numeric attributes that are a user's own, as variables named "prefix@attribute"."""
    nodes = {}
    for key in attributes:
        if not _HOUSEKEEPING.fullmatch(key):
            with suppress(OSError, TypeError, ValueError):  # a type that the library cannot read
                node = numeric(in_memory(f"{prefix}@{key}", np.asarray(attributes[key])))
                if isinstance(node, Variable):
                    nodes[node.name] = node
    return nodes


def text_of(value: object) -> str:
    """Return an attribute's value as text, and a missing one as ""."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")


def complex_from_parts(real: Array, imaginary: Array) -> Array:
    """Return real + j·imaginary. Unlike that sum, it keeps a NaN or an infinity in its own part."""
    joined = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    joined.real = real
    joined.imag = imaginary
    return joined


def label(name: str) -> str:
    """Return a variable's name without its group or struct."""
    return re.split(r"[./@]", name)[-1]


def require_room(name: str, shape: list[int]) -> None:
    """Raise a FileError if a part of this shape of the array `name` would not fit into the memory."""
    needed_bytes = _BYTES_PER_ENTRY * math.prod(shape)
    if needed_bytes <= _ALWAYS_FITTING_BYTES:
        return
    available_bytes = available_memory()
    if needed_bytes > available_bytes:
        raise FileError(
            f"the part of {name} to be read is {shape_text(shape)}, which needs about "
            f"{size_text(needed_bytes)} of memory, and {size_text(available_bytes)} is available; "
            "take one entry of an axis by a number in --axes, or fewer UEs with --ues, "
            "or save fewer realisations"
        )


@contextmanager
def library_errors() -> Iterator[None]:
    """Turn whatever a file's library raises in the `with` block into a FileError."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise FileError("its arrays do not fit in memory; save fewer realisations") from None
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise FileError(f"it is truncated or damaged ({error}); copy or save it again") from None
