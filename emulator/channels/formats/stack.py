"""Several files of the same form as one, whose arrays are stacked along a new first axis."""

import hashlib
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.lookup import stack
from emulator.channels.formats.tree import Cells, Entry, Group, Index, NotNumeric, Unread, Variable
from emulator.channels.remarks import FileError
from nodes.arrays import Array

_MOST_COMPARED_ENTRIES = 1 << 20


class StackedFiles(ChannelFile):
    """Several channel files as one tree. An array that is the same in all of them is kept once."""

    def __init__(self, paths: Sequence[str | PathLike[str]]) -> None:
        self.files: list[ChannelFile] = []
        for path in paths:
            try:
                self.files.append(ChannelFile(path))
            except FileError as error:
                raise FileError(f"{path}: {error}") from None
        first_file = self.files[0]
        resolved_paths = [file.path.resolve() for file in self.files]
        for file, resolved_path in zip(self.files, resolved_paths, strict=True):
            if resolved_paths.count(resolved_path) > 1:
                raise FileError(f"{file.path} is named twice")
            if file.kind != first_file.kind:
                raise FileError(
                    f"{first_file.path} is {first_file.kind} but {file.path} is {file.kind}; "
                    "files must have one format to be stacked"
                )
        self.path = first_file.path
        self.kind = first_file.kind
        self.opened = nullcontext
        self.slice_cache = {}
        self.from_memory = False
        self.root = self._joined_groups([file.root for file in self.files])

    @property
    def paths(self) -> list[Path]:
        return [file.path for file in self.files]

    @cached_property
    def fingerprint(self) -> str:
        """A text that changes with any of the files, and with their order."""
        return hashlib.sha256(" ".join(file.fingerprint for file in self.files).encode()).hexdigest()

    def find(self, name: str, truths: bool = False) -> Variable:
        """Return the arrays of that name as one. The files' axis comes before any that the name stacks."""
        parts = []
        for file in self.files:
            try:
                parts.append(file.find(name, truths))
            except FileError as error:
                raise FileError(f"{file.path}: {error}") from None
        return self._joined_arrays(parts)

    def _joined(self, nodes: list[Entry]) -> Entry:
        """Return the entries that the files have in one place as one entry."""
        nodes = [node.load() if isinstance(node, Unread) else node for node in nodes]
        arrays = [node for node in nodes if isinstance(node, Variable)]
        groups = [node for node in nodes if isinstance(node, Group)]
        cells = [node for node in nodes if isinstance(node, Cells)]
        if len(arrays) == len(nodes):
            return self._joined_arrays(arrays)
        if len(groups) == len(nodes):
            return self._joined_groups(groups)
        if len(cells) == len(nodes) and len({part.shape for part in cells}) == 1:
            return replace(cells[0], get=lambda index: self._joined([part.get(index) for part in cells]))
        if isinstance(nodes[0], NotNumeric):
            truths = [node.truths for node in nodes if isinstance(node, NotNumeric) and node.truths]
            return replace(
                nodes[0], truths=self._joined_arrays(truths) if len(truths) == len(nodes) else None
            )
        return NotNumeric(nodes[0].name, "not of one kind in all the files")

    def _joined_groups(self, groups: list[Group]) -> Group:
        """Return a group with the members of all these. One that a file lacks is refused when it is read."""
        keys = dict.fromkeys(key for group in groups for key in group.members)

        @cache
        def get(key: str) -> Entry:
            lacking = [
                file for file, group in zip(self.files, groups, strict=True) if key not in group.members
            ]
            if not lacking:
                return self._joined([group.get(key) for group in groups])
            node = next(group for group in groups if key in group.members).get(key)
            return _unusable(node, f"{lacking[0].path} has no {node.name}; files must agree to be stacked")

        return Group(groups[0].name, keys, get)

    def _joined_arrays(self, parts: list[Variable]) -> Variable:
        """Return one array for the files' own: the first if they are all the same, and otherwise a stack."""
        first_part = parts[0]
        is_comparable = first_part.size <= _MOST_COMPARED_ENTRIES and not first_part.ragged
        if is_comparable and all(
            (part.shape, part.unit) == (first_part.shape, first_part.unit) for part in parts
        ):
            values = first_part.read()
            if all(np.array_equal(values, part.read(), equal_nan=True) for part in parts[1:]):
                return first_part
        labelled_parts = [
            replace(part, name=f"{part.name} of {file.path}")
            for part, file in zip(parts, self.files, strict=True)
        ]
        try:
            stacked = stack(labelled_parts, (len(parts),), first_part.name, "files")
        except FileError as error:
            return _refusing(first_part, str(error))
        return replace(stacked, dims=("file", *first_part.dims) if first_part.dims else ())


def _unusable(node: Entry, reason: str) -> Entry:
    """Return an entry in place of one that not all files have."""
    return (
        _refusing(node, reason)
        if isinstance(node, Variable)
        else NotNumeric(node.name, "not in all the files")
    )


def _refusing(variable: Variable, reason: str) -> Variable:
    """Return a variable that is listed like this one, and raises a FileError if a run wants its values."""

    def fetch(_: Index) -> Array:
        raise FileError(reason)

    return replace(variable, fetch=fetch, flaw=reason)
