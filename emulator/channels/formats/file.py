"""A channel file of any kind, or arrays in memory: its listing, and its arrays by name."""

import hashlib
import math
import os
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path

from numpy.lib import format as npy

from emulator.channels.formats.lookup import find_variable, groups_on_the_way, name_of_stack
from emulator.channels.formats.matlab import HEADER_BYTES, matlab_tree
from emulator.channels.formats.netcdf import netcdf_tree
from emulator.channels.formats.numpy_files import Npz, memory_tree, npy_tree
from emulator.channels.formats.tree import (
    Entry,
    Group,
    NotNumeric,
    Unread,
    Variable,
    library_errors,
)
from emulator.channels.remarks import FileError, shape_text
from emulator.inputs.settings import Channels
from nodes.arrays import Array

MOST_LISTED = 2000

_MOST_CELLS_LISTED = 4
_MOST_HASHED_BYTES = 1 << 30
_QUICK_BYTES = 16 << 20
_MOST_DEPTH_LISTED = 12
_SAVE_AGAIN = "save it again with save -v7 FILE.mat"


class ChannelFile:
    """A channel file of any known format, or arrays in memory, as one tree of named arrays."""

    kind: str
    """The name of the format."""
    root: Group

    def __init__(self, source: str | os.PathLike[str] | Channels) -> None:
        self.path = Path("" if isinstance(source, Channels) else source).expanduser()
        self.opened: Callable[[], AbstractContextManager[object]] = nullcontext
        """Returns a context that keeps the file open over several reads, where its format gains by that."""
        self.slice_cache: dict[str, Array] = {}
        """The slices that have been read, for several readings of the file to share."""
        self.from_memory = isinstance(source, Channels)
        if isinstance(source, Channels):
            self.kind = "NumPy arrays"
            self.root = memory_tree(vars(source))
            return
        try:
            if self.path.exists() and not self.path.is_file():
                raise FileError("it is not a file")
            with self.path.open("rb") as file:
                head = file.read(HEADER_BYTES)
        except FileError:  # which is a ValueError too, and already says what is wrong
            raise
        except (OSError, ValueError) as error:
            raise FileError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
        with library_errors():
            self.kind, self.root = self._open(head)

    @property
    def matlab(self) -> bool:
        """Whether it is a MAT-file of any version, and so follows MATLAB's conventions."""
        return self.kind.startswith("MATLAB")

    @property
    def paths(self) -> list[Path]:
        """The files that it is read from."""
        return [self.path]

    @cached_property
    def fingerprint(self) -> str:
        """A text that changes with the file.

        It is a hash of the content or, where reading all that would take long, the file's size and time.
        """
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
        """Return a group's members by name: those called `first`, and up to `MOST_LISTED` others."""
        keys = [*(key for key in first if key in group.members), *islice(group.members, MOST_LISTED)]
        with self.opened():
            return {key: _member(group, key) for key in keys}

    def listing(self, quick: bool = False) -> list[Variable | NotNumeric]:
        """Return what the file holds, up to `MOST_LISTED` things, with only the first few of many cells.

        A `quick` listing passes over large structs that would have to be loaded.
        """
        with self.opened():
            nodes = (_member(self.root, key) for key in self.root.members)
            if quick:
                nodes = (node for node in nodes if not _is_slow_to_load(node))
            return list(islice((leaf for node in nodes for leaf in _leaves(node, 1)), MOST_LISTED))

    def find(self, name: str, truths: bool = False) -> Variable:
        """Return the array of a name such as `a.b`, `a{2}`, `a(2).b`, `a{:}`, `/group/set` or `re+im`."""
        with self.opened(), library_errors():
            return find_variable(self.root, name, truths)

    def stacking_name(self, name: str) -> str:
        """Return the name that takes all cells where this one takes one, such as a{:,:} for a{1}."""
        with self.opened(), library_errors():
            return name_of_stack(self.root, name)

    def enclosing_groups(self, name: str) -> list[Group]:
        """Return the groups that hold a variable, from the innermost to the file itself."""
        with self.opened(), library_errors():
            return groups_on_the_way(self.root, name)[::-1]

    def _open(self, head: bytes) -> tuple[str, Group]:
        """Return the name of the format that the file's first bytes show, and the file's tree."""
        path = self.path
        if head.startswith(npy.MAGIC_PREFIX):
            return "NumPy array", npy_tree(path)
        if head.startswith(b"PK"):
            archive = Npz(path)
            self.opened = archive.opened
            return "NumPy archive", archive.tree()
        if head.startswith((b"CDF\x01", b"CDF\x02")):
            return "NetCDF-3", netcdf_tree(path)
        if head.startswith(b"CDF\x05"):
            raise FileError("it is NetCDF's CDF-5; convert it with nccopy -k nc4 FILE.nc NEW.nc")
        if head.startswith((b"# Created by Octave", b"# name:")):
            raise FileError(f"it is in Octave's text format; {_SAVE_AGAIN}")
        if head.startswith((b"Octave-1-", b"\x1f\x8b")):
            raise FileError(f"it is gzipped, or in one of Octave's own formats; unpack it, or {_SAVE_AGAIN}")
        byte_order = {b"IM": "<", b"MI": ">"}.get(head[126:])  # the end of MATLAB's header
        matlab_version = struct.unpack(f"{byte_order}H", head[124:126])[0] if byte_order else None
        if byte_order and matlab_version == 0x0100:
            return "MATLAB v5 to v7", matlab_tree(path, byte_order)
        from emulator.channels.formats.hdf5 import Hdf5, is_hdf5

        is_matlab_7_3 = matlab_version == 0x0200
        if is_matlab_7_3 or is_hdf5(path):
            file = Hdf5(path, matlab=is_matlab_7_3)
            self.opened = file.opened
            return "MATLAB v7.3" if is_matlab_7_3 else "HDF5 or NetCDF-4", file.tree()
        if head.startswith(b"MATLAB") or len(head) < len(npy.MAGIC_PREFIX):
            raise FileError("it is truncated; copy or save it again")
        raise FileError(
            "it is no MATLAB file (v5 to v7.3), .npz, .npy, HDF5 or NetCDF; "
            f"from Python use np.savez, and from MATLAB or Octave {_SAVE_AGAIN}"
        )


def _entry_or_unreadable(name: str, get: Callable[[], Entry]) -> Entry:
    """Return what `get` gives, or a placeholder of that name if it fails.

    What cannot be read is an error only to whoever needs it.
    """
    try:
        with library_errors():
            return get()
    except FileError:
        return NotNumeric(name.lstrip("."), "unreadable")


def _member(group: Group, key: str) -> Entry:
    """Return a group's member, or a placeholder if it cannot be read."""
    return _entry_or_unreadable(f"{group.name}.{key}", partial(group.get, key))


def _leaves(node: Entry, depth: int) -> Iterator[Variable | NotNumeric]:
    """Yield the lines of a listing for all that lies in a node, which is nested so deep in the file."""
    if isinstance(node, Variable | NotNumeric):
        yield node
    elif isinstance(node, Unread):
        yield from _leaves(_entry_or_unreadable(node.name, node.load), depth)
    elif depth > _MOST_DEPTH_LISTED:
        yield NotNumeric(node.name, "nested too deeply to list")
    elif isinstance(node, Group):
        for key in node.members:
            yield from _leaves(_member(node, key), depth + 1)
    else:
        count = math.prod(node.shape)
        cells = range(min(count, _MOST_CELLS_LISTED))
        leaves = [
            list(
                islice(
                    _leaves(_entry_or_unreadable(node.name, partial(node.get, cell)), depth + 1), MOST_LISTED
                )
            )
            for cell in cells
        ]
        yield from chain.from_iterable(leaves)
        if count > _MOST_CELLS_LISTED:
            arrays = [leaf for leaf in leaves[0] if isinstance(leaf, Variable)]
            kind = f"{shape_text(node.shape)} in all"
            if arrays:
                largest = max(arrays, key=lambda array: array.size)
                kind += f", which {node.stacking_name}{largest.name[len(node.name) + len('(1)') :]} stacks"
            yield NotNumeric(f"{node.name}(…)" if node.holds_structs else f"{node.name}{{…}}", kind)


def _is_slow_to_load(node: Entry) -> bool:
    """Return whether a node is a large struct or cell array that would have to be loaded whole."""
    return isinstance(node, Unread) and node.file_bytes > _QUICK_BYTES
