"""NumPy's arrays: in memory, in .npy and in .npz."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from emulator.channels.formats.strided import read_slice
from emulator.channels.formats.tree import (
    Entry,
    Group,
    Index,
    NotNumeric,
    Variable,
    in_memory,
    numeric,
)
from emulator.channels.remarks import FileError
from nodes.arrays import Array

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def memory_tree(given: Mapping[str, Any]) -> Group:
    """Of anything that NumPy makes an array of. xarray's names of axes are kept, and a mask becomes gaps."""
    nodes = {}
    for name, value in given.items():
        if value is not None:
            try:
                masked = np.ma.is_masked(value)
                array = np.ma.filled(value * 1.0, np.nan) if masked else np.asarray(value)
                dims = tuple(map(str, getattr(value, "dims", ())))
                node = numeric(replace(in_memory(name, array), dims=dims))
            except (ValueError, TypeError, RuntimeError) as error:
                raise FileError(f"{name} is no array ({error})") from None
            if isinstance(node, NotNumeric):
                raise FileError(f"{name} is no numeric array ({node.kind})")
            nodes[name] = node
    return Group("", nodes, nodes.__getitem__)


def npy_tree(path: Path) -> Group:
    node = _array("H", lambda: path.open("rb"), path.stat().st_size)
    return Group("", ["H"], lambda _: node)


def npz_tree(path: Path) -> Group:
    with zipfile.ZipFile(path) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}

    @contextmanager
    def opened(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(members[name]) as stream:
            yield stream

    def get(name: str) -> Entry:
        if not members[name].filename.endswith(".npy"):
            return NotNumeric(name, "no array")
        return _array(name, partial(opened, name), members[name].file_size)

    return Group("", members, get)


def _array(name: str, opened: Opener, file_bytes: int) -> Entry:
    with opened() as stream:
        read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read(stream)
        offset = stream.tell()

    def fetch(index: Index) -> Array:
        if offset + math.prod(shape) * dtype.itemsize > file_bytes:
            raise EOFError(f"it ends inside {name}")
        with opened() as stream:
            if fortran:
                return read_slice(stream, offset, shape[::-1], dtype, index[::-1]).T
            return read_slice(stream, offset, shape, dtype, index)

    return numeric(Variable(name, shape, dtype, fetch))
