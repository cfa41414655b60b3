"""NetCDF-3. SciPy finds where each array lies; NetCDF-4 is HDF5."""

from pathlib import Path
from typing import Any

import numpy as np

from emulator.channels.formats.attributes import unpacked
from emulator.channels.formats.strided import read_slice
from emulator.channels.formats.tree import (
    Entry,
    Group,
    Index,
    Variable,
    attribute_nodes,
    numeric,
)
from nodes.arrays import Array


def netcdf_tree(path: Path) -> Group:
    """Return the variables and the numeric attributes of a NetCDF-3 file."""
    from scipy.io import netcdf_file

    with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        nodes = {name: _variable(path, name, stored) for name, stored in file.variables.items()}
        # SciPy has no public list of attributes.
        nodes |= attribute_nodes("", file._attributes)
        for name in file.variables:
            nodes |= attribute_nodes(name, file.variables[name]._attributes)
    return Group("", nodes, nodes.__getitem__)


def _variable(path: Path, name: str, stored: Any) -> Entry:
    """Return one of SciPy's variables as an entry that reads straight from the file.

    Nothing of `stored` is kept, or its file's map could not be closed.
    """
    data = stored.data
    mapped_file = data
    while isinstance(mapped_file.base, np.ndarray):
        mapped_file = mapped_file.base
    offset = data.ctypes.data - mapped_file.ctypes.data
    shape = data.shape
    dtype = data.dtype
    row_bytes = data.strides[0] if shape and shape[0] > 1 else None  # records of several variables interleave

    def fetch(index: Index) -> Array:
        with path.open("rb") as stream:
            return read_slice(stream, offset, shape, dtype, index, row_bytes)

    node = numeric(Variable(name, shape, dtype, fetch, tuple(stored.dimensions)))
    if not isinstance(node, Variable):
        return node
    return unpacked(node, lambda key: getattr(stored, key, None), netcdf=True)
