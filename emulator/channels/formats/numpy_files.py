"""NumPy's arrays: in memory, in .npy and in .npz."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from emulator.channels.formats.attributes import stated_unit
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


def memory_tree(arrays: Mapping[str, Any]) -> Group:
    """Return a group of arrays in memory, without those that are None."""
    nodes = {name: _memory_variable(name, value) for name, value in arrays.items() if value is not None}
    return Group("", nodes, nodes.__getitem__)


def _memory_variable(name: str, value: Any) -> Variable:
    """Return anything that NumPy makes a numeric array of as a variable, or raise a FileError.

    The names of an xarray's axes are kept, and so is its unit or a quantity's. Masked entries become NaN.
    """
    try:
        array = np.ma.filled(value * 1.0, np.nan) if np.ma.is_masked(value) else np.asarray(value)
        dims = tuple(map(str, getattr(value, "dims", ())))
        unit = stated_unit(getattr(value, "attrs", {}).get) or stated_unit(
            lambda key: getattr(value, key, None)
        )
        node = numeric(replace(in_memory(name, array), dims=dims, unit=unit))
    except (ValueError, TypeError, RuntimeError) as error:
        raise FileError(f"{name} is no array ({error})") from None
    if isinstance(node, NotNumeric):
        if name == "D" and node.truths:
            return node.truths
        raise FileError(f"{name} is no numeric array ({node.kind})")
    return node


def npy_tree(path: Path) -> Group:
    """Return a group with the one array of a .npy file, which is called H."""
    node = _npy_entry("H", lambda: path.open("rb"), path.stat().st_size)
    return Group("", ["H"], lambda _: node)


class Npz:
    """A .npz file. A compressed member can only be read from its start, or on from the last read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with zipfile.ZipFile(path) as archive:
            self._members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        self._resources: ExitStack | None = None
        self._streams: dict[str, IO[bytes]] = {}

    def tree(self) -> Group:
        """Return a group with its members."""
        return Group("", self._members, self._entry)

    @contextmanager
    def opened(self) -> Iterator[ExitStack]:
        """Keep the member that was read last open, so that the next read goes on from there."""
        if self._resources is not None:
            yield self._resources
            return
        try:
            with ExitStack() as self._resources:
                yield self._resources
        finally:
            self._resources, self._streams = None, {}

    def _entry(self, name: str) -> Entry:
        member = self._members[name]
        if not member.filename.endswith(".npy"):
            return NotNumeric(name, "no array")
        return _npy_entry(name, partial(self._stream, name), member.file_size)

    @contextmanager
    def _stream(self, name: str) -> Iterator[IO[bytes]]:
        """Give the stream of a member, at whatever place it has."""
        with self.opened() as resources:
            if name not in self._streams:
                self._streams.clear()
                resources.close()
                archive = resources.enter_context(zipfile.ZipFile(self._path))
                self._streams[name] = resources.enter_context(archive.open(self._members[name]))
            yield self._streams[name]


def _npy_entry(name: str, opened: Opener, file_bytes: int) -> Entry:
    """Return the array in a stream of the .npy format, of which only the header is read now."""
    with opened() as stream:
        stream.seek(0)
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        )
        shape, fortran_order, dtype = read_header(stream)
        offset = stream.tell()

    def fetch(index: Index) -> Array:
        if offset + math.prod(shape) * dtype.itemsize > file_bytes:
            raise EOFError(f"it ends inside {name}")
        with opened() as stream:
            if fortran_order:
                return read_slice(stream, offset, shape[::-1], dtype, index[::-1]).T
            return read_slice(stream, offset, shape, dtype, index)

    return numeric(Variable(name, shape, dtype, fetch))
