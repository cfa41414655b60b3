"""MATLAB's formats v5 to v7. SciPy reads a variable whole, which these formats keep below 2 GB."""

import struct
import warnings
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np

from emulator.channels.formats.tree import (
    Cells,
    Entry,
    Group,
    Index,
    NotNumeric,
    Unread,
    Variable,
    in_memory,
    numeric,
)
from emulator.channels.remarks import FileError
from nodes.arrays import Array

HEADER_BYTES = 128

_COMPRESSED = 15
_LISTING_BYTES = 1 << 18  # of a variable; its name, class and shape come first
_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_COMPLEX_FLAG = 0x800


@dataclass(frozen=True)
class _Element:
    """Where one variable lies in the file, and what its header says."""

    start_byte: int
    end_byte: int
    shape: tuple[int, ...]
    kind: str
    """MATLAB's class, such as "double" or "struct"."""
    is_complex: bool


def matlab_tree(path: Path, byte_order: str) -> Group:
    """Return the variables of a MAT-file, whose `byte_order` is "<" or ">".

    Each variable is handed to SciPy alone, so that one that it cannot read spoils no other.
    """
    import scipy.io

    header, elements = _list_elements(path, byte_order)

    @cache
    def load(name: str) -> Entry:
        element = elements[name]
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            file.seek(element.start_byte)
            lone_file = BytesIO(header + file.read(element.end_byte - element.start_byte))
            return _as_entry(name, scipy.io.loadmat(lone_file)[name])

    def get(name: str) -> Entry:
        element = elements[name]
        kind = element.kind
        if kind in ("struct", "cell"):
            return Unread(name, kind, element.end_byte - element.start_byte, lambda: load(name))

        def fetch(index: Index) -> Array:
            return _require_array(load(name)).fetch(index)

        if kind == "logical":
            return NotNumeric(name, kind, Variable(name, element.shape, np.dtype(bool), fetch))
        if kind not in _NUMERIC:
            return NotNumeric(name, "text" if kind == "char" else kind)
        dtype = np.dtype({"double": "f8", "single": "f4"}.get(kind, kind))
        if element.is_complex:
            dtype = np.result_type(dtype, np.complex64)
        return numeric(Variable(name, element.shape, dtype, fetch))

    return Group("", elements, get)


def _list_elements(path: Path, byte_order: str) -> tuple[bytes, dict[str, _Element]]:
    """Return the file's header and its variables by name, without reading their values."""
    import scipy.io

    file_bytes = path.stat().st_size
    elements = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        header = file.read(HEADER_BYTES)
        start = HEADER_BYTES
        while start + 8 <= file_bytes:
            file.seek(start)
            head = file.read(_LISTING_BYTES)
            end = start + 8 + struct.unpack_from(f"{byte_order}II", head)[1]
            with suppress(TypeError):  # it cannot list an object, such as a string or a table
                [(name, shape, kind)] = scipy.io.whosmat(BytesIO(header + head[: end - start]))
                elements[name] = _Element(
                    start_byte=start,
                    end_byte=end,
                    shape=shape,
                    kind=kind,
                    is_complex=_is_complex(head, byte_order),
                )
            start = end
    if start != file_bytes:
        raise FileError(
            f"it is truncated: it ends at byte {file_bytes:,}, inside a variable; copy or save it again"
        )
    elements.pop("__function_workspace__", None)
    return header, elements


def _is_complex(element: bytes, byte_order: str) -> bool:
    """Return whether the variable that begins with these bytes is complex.

    SciPy's listing leaves this out. It is a flag in the array's first field.
    """
    if struct.unpack_from(f"{byte_order}I", element)[0] == _COMPRESSED:
        element = zlib.decompressobj().decompress(element[8:], 24)
    return bool(struct.unpack_from(f"{byte_order}I", element, 16)[0] & _COMPLEX_FLAG)


def _require_array(node: Entry) -> Variable:
    """Return the node, which was listed as an array. Raise a ValueError if it did not load as one."""
    if not isinstance(node, Variable):
        raise ValueError(f"{node.name} cannot be read")
    return node


def _as_entry(name: str, value: object) -> Entry:
    """Return a value that SciPy has loaded as an entry of the tree."""
    if type(value) is not np.ndarray:
        return NotNumeric(name, "sparse" if hasattr(value, "nnz") else "object")
    if not value.size:
        return NotNumeric(name, "empty")
    fields = value.dtype.names
    if fields is not None:
        records = value.ravel("F")

        def record(label: str, index: int) -> Group:
            return Group(label, fields, lambda field: _as_entry(f"{label}.{field}", records[index][field]))

        if value.size == 1:
            return record(name, 0)
        return Cells(
            name, value.shape, lambda index: record(f"{name}({index + 1})", index), holds_structs=True
        )
    if value.dtype.kind == "O":
        entries = value.ravel("F")
        return Cells(name, value.shape, lambda index: _as_entry(f"{name}{{{index + 1}}}", entries[index]))
    return numeric(in_memory(name, value))
