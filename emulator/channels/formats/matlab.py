"""MATLAB's formats v5 to v7. SciPy reads a variable whole, which these formats keep below 2 GB."""

import struct
import warnings
import zlib
from contextlib import suppress
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np

from emulator.channels.formats.tree import (
    Cells,
    Entry,
    Group,
    NotNumeric,
    Unread,
    Variable,
    in_memory,
    numeric,
)
from emulator.channels.remarks import FileError

HEADER_BYTES = 128

_COMPRESSED = 15
_LISTING_BYTES = 1 << 18  # of a variable; its name, class and shape come first
_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_COMPLEX_FLAG = 0x800


def matlab_tree(path: Path, order: str) -> Group:
    """Each variable is handed to SciPy alone, so that one that it cannot read spoils no other."""
    import scipy.io

    size, listed = path.stat().st_size, {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        header, start = file.read(HEADER_BYTES), HEADER_BYTES
        while start + 8 <= size:
            file.seek(start)
            head = file.read(_LISTING_BYTES)
            end = start + 8 + struct.unpack_from(f"{order}II", head)[1]
            with suppress(TypeError):  # it cannot list an object, such as a string or a table
                [(name, shape, kind)] = scipy.io.whosmat(BytesIO(header + head[: end - start]))
                listed[name] = (start, end, shape, kind, _is_complex(head, order))
            start = end
    if start != size:
        raise FileError(
            f"it is truncated: it ends at byte {size:,}, inside a variable; copy or save it again"
        )
    listed.pop("__function_workspace__", None)

    @cache
    def load(name: str) -> Entry:
        start, end, *_ = listed[name]
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            file.seek(start)
            return _node(name, scipy.io.loadmat(BytesIO(header + file.read(end - start)))[name])

    def get(name: str) -> Entry:
        start, end, shape, kind, is_complex = listed[name]
        if kind in ("struct", "cell"):
            return Unread(name, kind, end - start, lambda: load(name))
        if kind not in _NUMERIC:
            return NotNumeric(name, "text" if kind == "char" else kind)
        real = np.dtype({"double": "f8", "single": "f4"}.get(kind, kind))
        dtype = np.result_type(real, np.complex64) if is_complex else real
        return numeric(Variable(name, shape, dtype, lambda index: _array(load(name)).fetch(index)))

    return Group("", listed, get)


def _is_complex(element: bytes, order: str) -> bool:
    """SciPy's listing leaves this out. It is a flag in the array's first field."""
    if struct.unpack_from(f"{order}I", element)[0] == _COMPRESSED:
        element = zlib.decompressobj().decompress(element[8:], 24)
    return bool(struct.unpack_from(f"{order}I", element, 16)[0] & _COMPLEX_FLAG)


def _array(node: Entry) -> Variable:
    if not isinstance(node, Variable):
        raise ValueError(f"{node.name} cannot be read")
    return node


def _node(name: str, value: object) -> Entry:
    if type(value) is not np.ndarray:
        return NotNumeric(name, "sparse" if hasattr(value, "nnz") else "object")
    if not value.size:
        return NotNumeric(name, "empty")
    if (fields := value.dtype.names) is not None:
        records = value.ravel("F")

        def record(label: str, at: int) -> Group:
            return Group(label, fields, lambda field: _node(f"{label}.{field}", records[at][field]))

        if value.size == 1:
            return record(name, 0)
        return Cells(name, value.shape, lambda at: record(f"{name}({at + 1})", at))
    if value.dtype.kind == "O":
        entries = value.ravel("F")
        return Cells(name, value.shape, lambda at: _node(f"{name}{{{at + 1}}}", entries[at]))
    return numeric(in_memory(name, value))
