"""HDF5: as anyone writes it, as NetCDF-4 does, and as MATLAB does for v7.3, with every array transposed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emulator.channels.formats.tree import (
    Cells,
    Entry,
    Group,
    Index,
    NotNumeric,
    Variable,
    attribute_nodes,
    from_parts,
    numeric,
    text_of,
    unpacked,
)
from emulator.channels.remarks import FileError
from nodes.arrays import Array

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MOST_WITH_ATTRIBUTES = 200
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def is_hdf5(path: Path) -> bool:
    return bool(h5py.is_hdf5(path))


class Hdf5:
    """The file is open only while it is read, since an open one cannot be written anew from a notebook."""

    def __init__(self, path: Path, matlab: bool) -> None:
        self._path, self._matlab = path, matlab
        self._file: Any = None
        self._netcdf = False

    @contextmanager
    def opened(self) -> Iterator[Any]:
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
        with self.opened() as file:
            if any("OCTAVE_NEW_FORMAT" in file[key].attrs for key in file if _is_here(file, key)):
                raise FileError("it is in one of Octave's own formats; save it again with save -v7 FILE.mat")
            self._netcdf = "_NCProperties" in file.attrs
            return self._group("", "/", file)

    def _node(self, name: str, place: Any) -> Entry:
        """`place` is a path or a reference, and so outlasts the file's being closed."""
        with self.opened() as file:
            item = file[place]
            kind = text_of(item.attrs.get("MATLAB_class", "")) if self._matlab else ""
            if "MATLAB_sparse" in item.attrs or "MATLAB_object_decode" in item.attrs:
                return NotNumeric(name, "sparse" if "MATLAB_sparse" in item.attrs else kind)
            if isinstance(item, h5py.Group):
                return self._structs(name, item) or self._group(name, place, item)
            if not isinstance(item, h5py.Dataset) or item.shape is None or item.attrs.get("MATLAB_empty"):
                return NotNumeric(name, "empty")
            if item.external or item.is_virtual:  # these could name any other file on this machine
                return NotNumeric(name, "stored in other files; copy it into this one")
            if kind == "cell":
                cells = item[()].ravel()
                return Cells(name, item.shape[::-1], lambda at: self._node(f"{name}{{{at + 1}}}", cells[at]))
            if kind in ("char", "logical") or h5py.check_string_dtype(item.dtype):
                return NotNumeric(name, "logical" if kind == "logical" else "text")
            if text_of(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
                return NotNumeric(name, f"a dimension of {item.size:,}")
            return self._dataset(name, place, item)

    def _group(self, name: str, place: Any, group: Any) -> Group:
        keys = [key for key in group if not (self._matlab and key[0] == "#") and not key.startswith("_PFNC")]
        attributes = {} if self._matlab else attribute_nodes("", group.attrs)
        for key in keys[: 0 if self._matlab else _MOST_WITH_ATTRIBUTES]:
            if _is_here(group, key) and isinstance(group[key], h5py.Dataset):
                attributes |= attribute_nodes(key, group[key].attrs)

        @cache
        def get(key: str) -> Entry:
            if self._matlab:
                label = f"{name}.{key}" if name else key
            else:
                label = f"/{name.lstrip('/')}/{key}" if name else key
            if key in attributes:
                return replace(attributes[key], name=label)
            with self.opened() as file:
                if not _is_here(file[place], key):
                    link = file[place].get(key, getlink=True)
                    where = link.path if isinstance(link, h5py.SoftLink) else "another file"
                    return NotNumeric(label, f"a link to {where}, which is not followed")
                return self._node(label, file[place][key].ref)

        return Group(name, dict.fromkeys([*keys, *attributes]), get)

    def _structs(self, name: str, group: Any) -> Cells | None:
        """MATLAB keeps an array of structs as one array of references for each field, with no class."""
        fields = {key: group[key] for key in group if _is_here(group, key)} if self._matlab else {}
        if not fields or any(isinstance(f, h5py.Group) or "MATLAB_class" in f.attrs for f in fields.values()):
            return None
        places = {key: field[()].ravel() for key, field in fields.items()}

        def record(at: int) -> Group:
            label = f"{name}({at + 1})"
            return Group(label, places, lambda key: self._node(f"{label}.{key}", places[key][at]))

        return Cells(name, next(iter(fields.values())).shape[::-1], record)

    def _dataset(self, name: str, place: Any, item: Any) -> Entry:
        shape, fields = item.shape[::-1] if self._matlab else item.shape, item.dtype.names or ()
        dims = tuple(map(_dimension_name, item.dims)) if not self._matlab else ()
        dims = dims if any(dims) else ()

        def fetch(index: Index) -> Array:
            with self.opened() as file:
                dataset = file[place]
                _require_filters(name, dataset)
                return np.asarray(dataset[index[::-1]]).T if self._matlab else np.asarray(dataset[index])

        def field(key: str) -> Entry:
            return numeric(Variable(f"{name}.{key}", shape, item_type[key], lambda i: fetch(i)[key], dims))

        item_type, parts = item.dtype, {key.lower(): key for key in fields}
        for re, im in _COMPLEX_FIELDS:
            if parts.keys() == {re, im}:
                return numeric(
                    Variable(
                        name,
                        shape,
                        np.result_type(item_type[0], np.complex64),
                        _joined(fetch, parts[re], parts[im]),
                        dims,
                    )
                )
        if fields:
            return Group(name, fields, field)
        found = numeric(Variable(name, shape, item_type, fetch, dims))
        if not isinstance(found, Variable):
            return found
        return unpacked(found, item.attrs.get, self._netcdf)


def _joined(fetch: Callable[[Index], Array], re: str, im: str) -> Callable[[Index], Array]:
    def joined(index: Index) -> Array:
        parts = fetch(index)
        return from_parts(parts[re], parts[im])

    return joined


def _is_here(group: Any, key: str) -> bool:
    return isinstance(group.get(key, getlink=True), h5py.HardLink)


def _dimension_name(dimension: Any) -> str:
    return str(dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else ""))


def _require_filters(name: str, dataset: Any) -> None:
    creation = dataset.id.get_create_plist()
    for number, *_, title in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise FileError(
                f"{name} is compressed by the HDF5 plug-in {number} ({text_of(title)[:40]}), which h5py "
                "lacks; set HDF5_PLUGIN_PATH to that plug-in's folder, or save it again with gzip"
            )
