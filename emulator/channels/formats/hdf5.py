"""HDF5: as anyone writes it, as NetCDF-4 does, and as MATLAB does for v7.3, with every array transposed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emulator.channels.formats.attributes import READ_ATTRIBUTES, unpacked
from emulator.channels.formats.tree import (
    Cells,
    Entry,
    Group,
    Index,
    NotNumeric,
    Variable,
    attribute_nodes,
    complex_from_parts,
    numeric,
    text_of,
)
from emulator.channels.remarks import FileError
from nodes.arrays import Array

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MOST_DATASETS_WITH_ATTRIBUTES = 200
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def is_hdf5(path: Path) -> bool:
    return bool(h5py.is_hdf5(path))


class Hdf5:
    """Reads an HDF5 file as a tree. With `matlab`, it follows the conventions of MATLAB's v7.3.

    The file is open only while it is read, since an open one cannot be written anew from a notebook.
    """

    def __init__(self, path: Path, matlab: bool) -> None:
        self._path = path
        self._matlab = matlab
        self._file: Any = None
        self._netcdf = False

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Keep the file open inside the `with` block, which gets h5py's object. Blocks may be nested."""
        if self._file is not None:
            yield self._file
            return
        try:
            self._file = h5py.File(self._path, "r")
        except BlockingIOError:
            raise FileError("another program has it open for writing; close it there") from None
        try:
            yield self._file
        finally:
            self._file.close()
            self._file = None

    def tree(self) -> Group:
        """Return the file's root group."""
        with self.opened() as file:
            if any("OCTAVE_NEW_FORMAT" in file[key].attrs for key in file if _is_hard_link(file, key)):
                raise FileError("it is in one of Octave's own formats; save it again with save -v7 FILE.mat")
            self._netcdf = "_NCProperties" in file.attrs
            return self._group("", "/", file)

    def _entry(self, name: str, address: Any) -> Entry:
        """Return the item at an address as an entry of the tree.

        An address is a path or a reference, and so outlasts the file's being closed.
        """
        with self.opened() as file:
            item = file[address]
            kind = text_of(item.attrs.get("MATLAB_class", "")) if self._matlab else ""
            if "MATLAB_sparse" in item.attrs or "MATLAB_object_decode" in item.attrs:
                return NotNumeric(name, "sparse" if "MATLAB_sparse" in item.attrs else kind)
            if isinstance(item, h5py.Group):
                return self._struct_array(name, item) or self._group(name, address, item)
            if not isinstance(item, h5py.Dataset) or item.shape is None or item.attrs.get("MATLAB_empty"):
                return NotNumeric(name, "empty")
            if item.external or item.is_virtual:  # these could name any other file on this machine
                return NotNumeric(name, "stored in other files; copy it into this one")
            if kind == "cell":
                cells = item[()].ravel()
                return Cells(
                    name, item.shape[::-1], lambda cell: self._entry(f"{name}{{{cell + 1}}}", cells[cell])
                )
            if kind == "char" or h5py.check_string_dtype(item.dtype):
                return NotNumeric(name, "text")
            if kind == "logical":
                truths = self._dataset(name, address, item)
                return NotNumeric(name, kind, truths if isinstance(truths, Variable) else None)
            if text_of(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
                return NotNumeric(name, f"a dimension of {item.size:,}")
            return self._dataset(name, address, item)

    def _group(self, name: str, address: Any, group: Any) -> Group:
        """Return an HDF5 group, whose members and attributes are looked at only when they are asked for."""
        keys = [key for key in group if not (self._matlab and key[0] == "#") and not key.startswith("_PFNC")]
        attributes = {} if self._matlab else _attributes(group, keys)

        @cache
        def get(key: str) -> Entry:
            if self._matlab:
                label = f"{name}.{key}" if name else key
            else:
                label = f"/{name.lstrip('/')}/{key}" if name else key
            if key in attributes:
                return replace(attributes[key], name=label)
            with self.opened() as file:
                if not _is_hard_link(file[address], key):
                    link = file[address].get(key, getlink=True)
                    target = link.path if isinstance(link, h5py.SoftLink) else "another file"
                    return NotNumeric(label, f"a link to {target}, which is not followed")
                return self._entry(label, file[address][key].ref)

        return Group(name, dict.fromkeys([*keys, *attributes]), get)

    def _struct_array(self, name: str, group: Any) -> Cells | None:
        """Return a group as cells if it is an array of structs, and otherwise None.

        MATLAB keeps such an array as one array of references for each field, with no class.
        """
        if not self._matlab:
            return None
        fields = {key: group[key] for key in group if _is_hard_link(group, key)}
        if not fields or any(
            isinstance(field, h5py.Group) or "MATLAB_class" in field.attrs for field in fields.values()
        ):
            return None
        references = {key: field[()].ravel() for key, field in fields.items()}

        def record(index: int) -> Group:
            label = f"{name}({index + 1})"
            return Group(label, references, lambda key: self._entry(f"{label}.{key}", references[key][index]))

        return Cells(name, next(iter(fields.values())).shape[::-1], record, holds_structs=True)

    def _dataset(self, name: str, address: Any, item: Any) -> Entry:
        """Return a dataset as a variable, or as a group of variables if its type has named fields.

        Two fields that are a real and an imaginary part make one complex variable.
        """
        shape = item.shape[::-1] if self._matlab else item.shape
        dims = () if self._matlab else tuple(map(_dimension_name, item.dims))
        if not any(dims):
            dims = ()
        dtype = item.dtype
        fields = dtype.names or ()
        attributes = {key: item.attrs[key] for key in item.attrs if key in READ_ATTRIBUTES}

        def fetch(index: Index) -> Array:
            with self.opened() as file:
                dataset = file[address]
                _require_filters(name, dataset)
                return np.asarray(dataset[index[::-1]]).T if self._matlab else np.asarray(dataset[index])

        def field(key: str) -> Entry:
            part = Variable(f"{name}.{key}", shape, dtype[key], lambda index: fetch(index)[key], dims)
            return _with_attributes(part, attributes, netcdf=False)

        fields_by_lower_case = {key.lower(): key for key in fields}
        for real, imaginary in _COMPLEX_FIELDS:
            if fields_by_lower_case.keys() == {real, imaginary}:
                fetch_complex = _complex_fetcher(
                    fetch, fields_by_lower_case[real], fields_by_lower_case[imaginary]
                )
                joined = Variable(name, shape, np.result_type(dtype[0], np.complex64), fetch_complex, dims)
                return _with_attributes(joined, attributes, netcdf=False)
        if fields:
            return Group(name, fields, field)
        is_netcdf = self._netcdf or "_Netcdf4Coordinates" in item.attrs or "_Netcdf4Dimid" in item.attrs
        return _with_attributes(Variable(name, shape, dtype, fetch, dims), attributes, is_netcdf)


def _with_attributes(variable: Variable, attributes: dict[str, object], netcdf: bool) -> Entry:
    """Return a dataset as its attributes say that it is read, if it holds numbers."""
    node = numeric(variable)
    return unpacked(node, attributes.get, netcdf) if isinstance(node, Variable) else node


def _attributes(group: Any, keys: list[str]) -> dict[str, Variable]:
    """Return the numeric attributes of a group, and of the first datasets among its members `keys`."""
    attributes = attribute_nodes("", group.attrs)
    for key in keys[:_MOST_DATASETS_WITH_ATTRIBUTES]:
        if _is_hard_link(group, key) and isinstance(group[key], h5py.Dataset):
            attributes |= attribute_nodes(key, group[key].attrs)
    return attributes


def _complex_fetcher(fetch: Callable[[Index], Array], real: str, imaginary: str) -> Callable[[Index], Array]:
    """Return a function that fetches records, and joins their two named fields as complex numbers."""

    def fetch_complex(index: Index) -> Array:
        records = fetch(index)
        return complex_from_parts(records[real], records[imaginary])

    return fetch_complex


def _is_hard_link(group: Any, key: str) -> bool:
    """Return whether a member lies in the group itself, and is no link that could lead out of the file."""
    return isinstance(group.get(key, getlink=True), h5py.HardLink)


def _dimension_name(dimension: Any) -> str:
    """Return a dimension's label, or else the name of its scale, or else ""."""
    return str(dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else ""))


def _require_filters(name: str, dataset: Any) -> None:
    """Raise a FileError if a dataset is compressed by a plug-in that h5py lacks."""
    creation = dataset.id.get_create_plist()
    for number, *_, title in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise FileError(
                f"{name} is compressed by the HDF5 plug-in {number} ({text_of(title)[:40]}), which h5py "
                "lacks; set HDF5_PLUGIN_PATH to that plug-in's folder, or save it again with gzip"
            )
