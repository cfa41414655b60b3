"""A channel file of any kind, or arrays in memory: its listing, and its arrays by name."""

import hashlib
import math
import os
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from emulator.channels.formats.matlab import HEADER_BYTES, matlab_tree
from emulator.channels.formats.netcdf import netcdf_tree
from emulator.channels.formats.numpy_files import memory_tree, npy_tree, npz_tree
from emulator.channels.formats.tree import (
    Cells,
    Entry,
    Group,
    Index,
    NotNumeric,
    Unread,
    Variable,
    from_parts,
    library_errors,
)
from emulator.channels.remarks import FileError, shape_text, some
from emulator.inputs.settings import Channels
from nodes.arrays import Array

MOST_LISTED = 2000

_MOST_CELLS_LISTED = 4
_MOST_HASHED_BYTES = 1 << 30
_QUICK_BYTES = 16 << 20
_DEEPEST = 12
_SAVE_AGAIN = "save it again with save -v7 FILE.mat"
_STEP = re.compile(r"[./]?([^./{}()]+)|[{(]\s*(:(?:\s*,\s*:)*|[0-9]{1,9}(?:\s*,\s*[0-9]{1,9})*)\s*[})]")


class ChannelFile:
    """`kind` names the format. `held` keeps slices that several readings of the file can share."""

    kind: str
    root: Group

    def __init__(self, source: str | os.PathLike[str] | Channels) -> None:
        self.path = Path("" if isinstance(source, Channels) else source).expanduser()
        self.opened: Callable[[], AbstractContextManager[object]] = nullcontext
        self.held: dict[str, Array] = {}
        self.from_memory = isinstance(source, Channels)
        if isinstance(source, Channels):
            self.kind, self.root = "NumPy arrays", memory_tree(vars(source))
            return
        try:
            if self.path.exists() and not self.path.is_file():
                raise FileError("it is not a file")
            with self.path.open("rb") as file:
                head = file.read(HEADER_BYTES)
        except (OSError, ValueError) as error:
            raise FileError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
        with library_errors():
            self.kind, self.root = self._open(head)

    @property
    def matlab(self) -> bool:
        return self.kind.startswith("MATLAB")

    @cached_property
    def fingerprint(self) -> str:
        """Of its content or, where reading all that would take long, of its size and its time."""
        if self.kind == "NumPy arrays":
            digest = hashlib.sha256()
            for array in map(self.find, self.root.members):
                digest.update(f"{array.name} {array.shape} {array.dims}".encode() + array.read().tobytes())
            return digest.hexdigest()
        status = self.path.stat()
        if status.st_size > _MOST_HASHED_BYTES:
            return f"{status.st_size} {status.st_mtime_ns}"
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def members(self, group: Group, first: Sequence[str]) -> dict[str, Entry]:
        """Those called `first`, and up to `MOST_LISTED` others."""
        keys = [*(key for key in first if key in group.members), *islice(group.members, MOST_LISTED)]
        with self.opened():
            return {key: _child(group, key) for key in keys}

    def listing(self, quick: bool = False) -> list[Variable | NotNumeric]:
        """What it holds, up to `MOST_LISTED` things, with only the first few of many cells.

        A `quick` one passes over large structs that would have to be loaded.
        """
        with self.opened():
            nodes = (_child(self.root, key) for key in self.root.members)
            wanted = (
                n for n in nodes if not (quick and isinstance(n, Unread) and n.file_bytes > _QUICK_BYTES)
            )
            return list(islice((leaf for node in wanted for leaf in _leaves(node, 1)), MOST_LISTED))

    def find(self, name: str) -> Variable:
        """By a name such as `a.b`, `a{2}`, `a(2).b`, `a{:}`, `/group/set` or `re+im`."""
        with self.opened(), library_errors():
            if name in self.root.members:
                return _variable(_loaded(self.root.get(name)))
            real, plus, imaginary = name.partition("+")
            if not plus:
                return _follow(self.root, _steps(name), name)
            return _pair(self.find(real.strip()), self.find(imaginary.strip()))

    def groups_round(self, name: str) -> list[Group]:
        """The groups that hold a variable, from the innermost to the file itself."""
        groups = [self.root]
        steps = [] if name in self.root.members else _steps(name.partition("+")[0].strip())
        with self.opened(), library_errors():
            inner: Entry = self.root
            while steps and steps[0][0] != ":":
                inner, steps = _step(inner, steps)
                if isinstance(inner, Group):
                    groups.append(inner)
        return groups[::-1]

    def _open(self, head: bytes) -> tuple[str, Group]:
        path, order = self.path, {b"IM": "<", b"MI": ">"}.get(head[126:])
        if head.startswith(npy.MAGIC_PREFIX):
            return "NumPy array", npy_tree(path)
        if head.startswith(b"PK"):
            return "NumPy archive", npz_tree(path)
        if head.startswith((b"CDF\x01", b"CDF\x02")):
            return "NetCDF-3", netcdf_tree(path)
        if head.startswith(b"CDF\x05"):
            raise FileError("it is NetCDF's CDF-5; convert it with nccopy -k nc4 FILE.nc NEW.nc")
        if head.startswith((b"# Created by Octave", b"# name:")):
            raise FileError(f"it is in Octave's text format; {_SAVE_AGAIN}")
        if head.startswith((b"Octave-1-", b"\x1f\x8b")):
            raise FileError(f"it is gzipped, or in one of Octave's own formats; unpack it, or {_SAVE_AGAIN}")
        version = order and struct.unpack(f"{order}H", head[124:126])[0]
        if order and version == 0x0100:
            return "MATLAB v5 to v7", matlab_tree(path, order)
        from emulator.channels.formats.hdf5 import Hdf5, is_hdf5

        if version == 0x0200 or is_hdf5(path):
            file = Hdf5(path, matlab=version == 0x0200)
            self.opened = file.opened
            return "MATLAB v7.3" if version == 0x0200 else "HDF5 or NetCDF-4", file.tree()
        if head.startswith(b"MATLAB") or len(head) < len(npy.MAGIC_PREFIX):
            raise FileError("it is truncated; copy or save it again")
        raise FileError(
            "it is no MATLAB file (v5 to v7.3), .npz, .npy, HDF5 or NetCDF; "
            f"from Python use np.savez, and from MATLAB or Octave {_SAVE_AGAIN}"
        )


Step = str | tuple[str, ...]
"""A member's name, or a cell's subscripts."""


def _steps(name: str) -> list[Step]:
    found = list(_STEP.finditer(name))
    if not found or "".join(step[0] for step in found) != name:
        raise FileError(
            f"{name[:80]!r} is no variable's name; write it as in a.b, a{{2}}, /group/set or re+im"
        )
    return [step[1] or tuple(word.strip() for word in step[2].split(",")) for step in found]


def _step(node: Entry, steps: Sequence[Step]) -> tuple[Entry, list[Step]]:
    step, where = steps[0], node.name or "it"
    if isinstance(node, Group) and isinstance(step, str):
        for taken in range(len(steps), 0, -1):  # a name in HDF5 may have dots of its own
            if (key := ".".join(map(str, steps[:taken]))) in node.members:
                return _loaded(node.get(key)), list(steps[taken:])
        raise FileError(f"{where} has no {step[:80]}" + f", only {some(node.members)}" * bool(node.name))
    if isinstance(node, Group) and step == ("1",):
        return node, list(steps[1:])
    if isinstance(node, Cells) and not isinstance(step, str):
        shape = node.shape if len(step) > 1 else (math.prod(node.shape),)
        places = [int(word) - 1 for word in step]
        if len(places) == len(shape) and all(0 <= at < size for at, size in zip(places, shape, strict=True)):
            return node.get(int(np.ravel_multi_index(places, shape, order="F"))), list(steps[1:])
        raise FileError(
            f"{where} is {shape_text(node.shape)} and counts from 1, so it has no {','.join(step)}"
        )
    if isinstance(node, Cells):
        raise FileError(f"{where} has {shape_text(node.shape)} cells; choose one, as in {where}{{1}}")
    cure = "; a number in --axes takes one entry of an axis" * isinstance(node, Variable)
    raise FileError(f"{where} has no {'fields' if isinstance(step, str) else 'cells'}{cure}")


def _follow(node: Entry, steps: list[Step], name: str) -> Variable:
    while steps:
        if isinstance(steps[0], tuple) and steps[0][0] == ":" and isinstance(node, Cells):
            shape = node.shape if len(steps[0]) > 1 else (math.prod(node.shape),)
            if len(shape) != len(steps[0]):
                raise FileError(
                    f"{node.name} is {shape_text(node.shape)}, and needs one colon or {len(shape)}"
                )
            return _stack(
                [_follow(node.get(at), steps[1:], name) for at in range(math.prod(node.shape))], shape, name
            )
        node, steps = _step(node, steps)
    return _variable(node)


def _loaded(node: Entry) -> Entry:
    return node.load() if isinstance(node, Unread) else node


def _variable(node: Entry) -> Variable:
    if isinstance(node, Variable):
        return node
    if isinstance(node, NotNumeric):
        raise FileError(f"{node.name} is no numeric array ({node.kind})")
    raise FileError(f"{node.name} is no array, but holds others; name one of them")


def _stack(parts: list[Variable], shape: tuple[int, ...], name: str) -> Variable:
    """The cells along new first axes of this shape."""
    first = parts[0]
    if odd := [part for part in parts if part.shape != first.shape]:
        raise FileError(
            f"{first.name} is {shape_text(first.shape)} but {odd[0].name} is {shape_text(odd[0].shape)}; "
            "cells must agree to be stacked"
        )

    def fetch(index: Index) -> Array:
        taken = np.arange(len(parts)).reshape(shape, order="F")[index[: len(shape)]]
        stacked = np.stack([parts[at].fetch(index[len(shape) :]) for at in taken.flat])
        return stacked.reshape(*taken.shape, *stacked.shape[1:])

    return Variable(name, (*shape, *first.shape), np.result_type(*{part.dtype for part in parts}), fetch)


def _pair(real: Variable, imaginary: Variable) -> Variable:
    name = f"{real.name}+{imaginary.name}"
    if real.shape != imaginary.shape or "c" in (real.dtype.kind, imaginary.dtype.kind):
        raise FileError(f"{name} must be two real arrays of one shape")
    if real.dims != imaginary.dims and real.dims and imaginary.dims:
        raise FileError(f"the two arrays of {name} must have the same axes in the same order")
    return replace(
        real,
        name=name,
        dtype=np.result_type(real.dtype, imaginary.dtype, np.complex64),
        fetch=lambda index: from_parts(real.fetch(index), imaginary.fetch(index)),
    )


def _tried(name: str, get: Callable[[], Entry]) -> Entry:
    """What cannot be read is an error only to whoever needs it."""
    try:
        with library_errors():
            return get()
    except FileError:
        return NotNumeric(name.lstrip("."), "unreadable")


def _child(group: Group, key: str) -> Entry:
    return _tried(f"{group.name}.{key}", partial(group.get, key))


def _leaves(node: Entry, depth: int) -> Iterator[Variable | NotNumeric]:
    if isinstance(node, Variable | NotNumeric):
        yield node
    elif isinstance(node, Unread):
        yield from _leaves(_tried(node.name, node.load), depth)
    elif depth > _DEEPEST:
        yield NotNumeric(node.name, "nested too deeply to list")
    elif isinstance(node, Group):
        for key in node.members:
            yield from _leaves(_child(node, key), depth + 1)
    else:
        count = math.prod(node.shape)
        for at in range(min(count, _MOST_CELLS_LISTED)):
            yield from _leaves(_tried(node.name, partial(node.get, at)), depth + 1)
        if count > _MOST_CELLS_LISTED:
            stack = node.name + (
                "{:}" if count in node.shape else "{" + ",".join(":" * len(node.shape)) + "}"
            )
            yield NotNumeric(f"{node.name}{{…}}", f"{shape_text(node.shape)} in all, which {stack} stacks")
