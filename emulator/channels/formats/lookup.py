"""Finds an array in a file's tree by a name such as `a.b`, `a{2}`, `a{:}`, `/group/set` or `re+im`."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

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


def find_variable(root: Group, name: str, truths: bool = False) -> Variable:
    """Return the array of that name, or raise a FileError that says where the name goes wrong.

    With `truths`, it may hold truth values.
    """
    if name in root.members:
        return _require_array(_loaded(root.get(name)), truths)
    real, plus, imaginary = name.partition("+")
    if not plus:
        return _follow_steps(root, _parse_steps(name), name, truths)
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


def name_of_stack(root: Group, name: str) -> str:
    """Return a name with colons in place of each subscript, one for each axis that those cells have."""
    if name in root.members:
        return name
    if "+" in name:
        return "+".join(name_of_stack(root, part) for part in name.split("+"))

    def with_colons(match: re.Match[str]) -> str:
        node: Entry = root
        steps = _parse_steps(name[: match.start()])
        while steps:
            node, steps = _take_step(node, steps)
        return node.stacking_name.removeprefix(node.name) if isinstance(node, Cells) else match[0]

    return re.sub(r"[{(][0-9]+[})]", with_colons, name)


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
        if node.holds_structs:
            raise FileError(
                f"{subject} has {shape_text(node.shape)} structs; choose one, as in {subject}(1).{step}, "
                f"or stack them all with {node.stacking_name}.{step}"
            )
        raise FileError(f"{subject} has {shape_text(node.shape)} cells; choose one, as in {subject}{{1}}")
    cure = "; a number in --axes takes one entry of an axis" if isinstance(node, Variable) else ""
    raise FileError(f"{subject} has no {'fields' if isinstance(step, str) else 'cells'}{cure}")


def _subscripted_shape(cells: Cells, subscripts: tuple[str, ...]) -> tuple[int, ...]:
    """Return the shape that these subscripts index. As in MATLAB, a single one runs over all cells."""
    return cells.shape if len(subscripts) > 1 else (math.prod(cells.shape),)


def _follow_steps(node: Entry, steps: list[Step], name: str, truths: bool) -> Variable:
    """Return the array to which the steps lead. At colons, those of all cells are stacked under `name`."""
    while steps:
        step = steps[0]
        if isinstance(step, tuple) and step[0] == ":" and isinstance(node, Cells):
            shape = _subscripted_shape(node, step)
            if len(shape) != len(step):
                raise FileError(
                    f"{node.name} is {shape_text(node.shape)}, and needs one colon or {len(shape)}"
                )
            parts = [
                _follow_steps(node.get(cell), steps[1:], name, truths)
                for cell in range(math.prod(node.shape))
            ]
            return stack(parts, shape, name, "cells")
        node, steps = _take_step(node, steps)
    return _require_array(node, truths)


def _loaded(node: Entry) -> Entry:
    """Return the node, or its content if it is a struct or cell array that is still unread."""
    return node.load() if isinstance(node, Unread) else node


def _require_array(node: Entry, truths: bool) -> Variable:
    """Return the node if it is an array of numbers or, if allowed, of `truths`. Else raise a FileError."""
    if isinstance(node, Variable):
        return node
    if isinstance(node, NotNumeric):
        if truths and node.truths:
            return node.truths
        raise FileError(f"{node.name} is no numeric array ({node.kind})")
    members = f": {short_list(node.members)}" if isinstance(node, Group) else ""
    raise FileError(f"{node.name} is no array, but holds others; name one of them{members}")


def stack(parts: list[Variable], shape: tuple[int, ...], name: str, noun: str) -> Variable:
    """Return arrays as one variable, along new first axes of this shape. `noun` is "cells" or "files".

    They may differ in length along one axis, as the paths of several links do. The result is then ragged.
    """
    first_part = parts[0]
    flaw = next((part.flaw for part in parts if part.flaw), "")
    ragged = {axis for part in parts for axis in part.ragged}
    for part in parts:
        if part.unit != first_part.unit or part.dims != first_part.dims:
            raise FileError(
                f"{first_part.name} and {part.name} differ in their unit or in the names of their axes; "
                f"{noun} must agree to be stacked"
            )
        if part.shape != first_part.shape:
            flaw = (
                f"{first_part.name} is {shape_text(first_part.shape)} but {part.name} is "
                f"{shape_text(part.shape)}; {noun} must agree to be stacked, except along an axis of paths"
            )
            sizes = zip_longest(part.shape, first_part.shape, fillvalue=1)  # as MATLAB drops trailing 1s
            ragged |= {axis for axis, (size, first_size) in enumerate(sizes) if size != first_size}
    if len(ragged) > 1:
        raise FileError(flaw)
    part_shape = tuple(map(max, zip_longest(*(part.shape for part in parts), fillvalue=1)))

    def fetch_part(part: Variable, index: Index) -> Array:
        if part.shape == part_shape:
            return part.fetch(index)
        values: Array = part.fetch((slice(None),) * len(part.shape))
        values = values.reshape(values.shape + (1,) * (len(part_shape) - values.ndim))
        widths = [(0, size - values.shape[axis]) for axis, size in enumerate(part_shape)]
        padded: Array = np.pad(values, widths)[index]
        return padded

    def fetch(index: Index) -> Array:
        cells = np.arange(len(parts)).reshape(shape, order="F")[index[: len(shape)]]
        stacked = np.stack([fetch_part(parts[cell], index[len(shape) :]) for cell in cells.flat])
        return stacked.reshape(*cells.shape, *stacked.shape[1:])

    return Variable(
        name=name,
        shape=(*shape, *part_shape),
        dtype=np.result_type(*{part.dtype for part in parts}),
        fetch=fetch,
        unit=first_part.unit,
        stacked_axes=len(shape) + first_part.stacked_axes,
        ragged=frozenset(len(shape) + axis for axis in ragged),
        flaw=flaw,
    )


def _complex_pair(real: Variable, imaginary: Variable) -> Variable:
    """Return two real arrays of one shape as one complex variable."""
    name = f"{real.name}+{imaginary.name}"
    if real.shape != imaginary.shape or "c" in (real.dtype.kind, imaginary.dtype.kind):
        raise FileError(f"{name} must be two real arrays of one shape")
    if real.unit != imaginary.unit and real.unit and imaginary.unit:
        raise FileError(f"the two arrays of {name} must have one unit, as a real and an imaginary part do")
    if real.dims != imaginary.dims and real.dims and imaginary.dims:
        raise FileError(f"the two arrays of {name} must have the same axes in the same order")
    return replace(
        real,
        name=name,
        unit=real.unit or imaginary.unit,
        dtype=np.result_type(real.dtype, imaginary.dtype, np.complex64),
        fetch=lambda index: complex_from_parts(real.fetch(index), imaginary.fetch(index)),
    )
