"""Finds an array in a file's tree by a name such as `a.b`, `a{2}`, `a{:}`, `/group/set` or `re+im`."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.channels.formats.tree import (
    Cells,
    Entry,
    Group,
    Index,
    NotNumeric,
    Unread,
    Variable,
    complex_from_parts,
)
from emulator.channels.remarks import FileError, shape_text, short_list
from nodes.arrays import Array

_STEP = re.compile(r"[./]?([^./{}()]+)|[{(]\s*(:(?:\s*,\s*:)*|[0-9]{1,9}(?:\s*,\s*[0-9]{1,9})*)\s*[})]")


Step = str | tuple[str, ...]
"""One step of a name: a member's name, or a cell's subscripts."""


def find_variable(root: Group, name: str) -> Variable:
    """Return the array of that name, or raise a FileError that says where the name goes wrong."""
    if name in root.members:
        return _require_array(_loaded(root.get(name)))
    real, plus, imaginary = name.partition("+")
    if not plus:
        return _follow_steps(root, _parse_steps(name), name)
    return _complex_pair(find_variable(root, real.strip()), find_variable(root, imaginary.strip()))


def groups_on_the_way(root: Group, name: str) -> list[Group]:
    """Return the groups that a name leads through, from the root inwards, and up to any stack of cells."""
    groups = [root]
    steps = [] if name in root.members else _parse_steps(name.partition("+")[0].strip())
    node: Entry = root
    while steps and steps[0][0] != ":":
        node, steps = _take_step(node, steps)
        if isinstance(node, Group):
            groups.append(node)
    return groups


def _parse_steps(name: str) -> list[Step]:
    """Return a name's steps, such as ["a", ("2",), "b"] for a{2}.b."""
    matches = list(_STEP.finditer(name))
    if not matches or "".join(match[0] for match in matches) != name:
        raise FileError(
            f"{name[:80]!r} is no variable's name; write it as in a.b, a{{2}}, /group/set or re+im"
        )
    return [match[1] or tuple(word.strip() for word in match[2].split(",")) for match in matches]


def _take_step(node: Entry, steps: Sequence[Step]) -> tuple[Entry, list[Step]]:
    """Return the part of a node to which the first step leads, and the steps that are left."""
    step = steps[0]
    subject = node.name or "it"
    if isinstance(node, Group) and isinstance(step, str):
        for count in range(len(steps), 0, -1):  # a name in HDF5 may have dots of its own
            key = ".".join(map(str, steps[:count]))
            if key in node.members:
                return _loaded(node.get(key)), list(steps[count:])
        members = f", only {short_list(node.members)}" if node.name else ""
        raise FileError(f"{subject} has no {step[:80]}{members}")
    if isinstance(node, Group) and step == ("1",):
        return node, list(steps[1:])
    if isinstance(node, Cells) and not isinstance(step, str):
        shape = _subscripted_shape(node, step)
        indices = [int(word) - 1 for word in step]
        if len(indices) == len(shape) and all(
            0 <= index < size for index, size in zip(indices, shape, strict=True)
        ):
            return node.get(int(np.ravel_multi_index(indices, shape, order="F"))), list(steps[1:])
        raise FileError(
            f"{subject} is {shape_text(node.shape)} and counts from 1, so it has no {','.join(step)}"
        )
    if isinstance(node, Cells):
        raise FileError(f"{subject} has {shape_text(node.shape)} cells; choose one, as in {subject}{{1}}")
    cure = "; a number in --axes takes one entry of an axis" if isinstance(node, Variable) else ""
    raise FileError(f"{subject} has no {'fields' if isinstance(step, str) else 'cells'}{cure}")


def _subscripted_shape(cells: Cells, subscripts: tuple[str, ...]) -> tuple[int, ...]:
    """Return the shape that these subscripts index. As in MATLAB, a single one runs over all cells."""
    return cells.shape if len(subscripts) > 1 else (math.prod(cells.shape),)


def _follow_steps(node: Entry, steps: list[Step], name: str) -> Variable:
    """Return the array to which the steps lead. At colons, those of all cells are stacked under `name`."""
    while steps:
        step = steps[0]
        if isinstance(step, tuple) and step[0] == ":" and isinstance(node, Cells):
            shape = _subscripted_shape(node, step)
            if len(shape) != len(step):
                raise FileError(
                    f"{node.name} is {shape_text(node.shape)}, and needs one colon or {len(shape)}"
                )
            parts = [_follow_steps(node.get(cell), steps[1:], name) for cell in range(math.prod(node.shape))]
            return _stack(parts, shape, name)
        node, steps = _take_step(node, steps)
    return _require_array(node)


def _loaded(node: Entry) -> Entry:
    """Return the node, or its content if it is a struct or cell array that is still unread."""
    return node.load() if isinstance(node, Unread) else node


def _require_array(node: Entry) -> Variable:
    """Return the node if it is a numeric array, and otherwise raise a FileError."""
    if isinstance(node, Variable):
        return node
    if isinstance(node, NotNumeric):
        raise FileError(f"{node.name} is no numeric array ({node.kind})")
    raise FileError(f"{node.name} is no array, but holds others; name one of them")


def _stack(parts: list[Variable], shape: tuple[int, ...], name: str) -> Variable:
    """Return the cells' arrays as one variable, along new first axes of this shape."""
    first_part = parts[0]
    for part in parts:
        if part.shape != first_part.shape:
            raise FileError(
                f"{first_part.name} is {shape_text(first_part.shape)} but {part.name} is "
                f"{shape_text(part.shape)}; cells must agree to be stacked"
            )

    def fetch(index: Index) -> Array:
        cells = np.arange(len(parts)).reshape(shape, order="F")[index[: len(shape)]]
        stacked = np.stack([parts[cell].fetch(index[len(shape) :]) for cell in cells.flat])
        return stacked.reshape(*cells.shape, *stacked.shape[1:])

    return Variable(name, (*shape, *first_part.shape), np.result_type(*{part.dtype for part in parts}), fetch)


def _complex_pair(real: Variable, imaginary: Variable) -> Variable:
    """Return two real arrays of one shape as one complex variable."""
    name = f"{real.name}+{imaginary.name}"
    if real.shape != imaginary.shape or "c" in (real.dtype.kind, imaginary.dtype.kind):
        raise FileError(f"{name} must be two real arrays of one shape")
    if real.dims != imaginary.dims and real.dims and imaginary.dims:
        raise FileError(f"the two arrays of {name} must have the same axes in the same order")
    return replace(
        real,
        name=name,
        dtype=np.result_type(real.dtype, imaginary.dtype, np.complex64),
        fetch=lambda index: complex_from_parts(real.fetch(index), imaginary.fetch(index)),
    )
