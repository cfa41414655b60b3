"""Named numeric arrays from a .mat, .npz or .npy file. Nothing is unpickled."""

import math
import struct
import warnings
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from emulator.errors import InputError
from emulator.memory import available_memory, size_text
from nodes.arrays import Array

_MAT_HEADER_BYTES = 128
_BYTES_AN_ENTRY = 4 * 16  # complex128, and the copies made while it is reordered and checked
_SAVE_AGAIN = "save it again with save -v7 FILE.mat"

Shapes = Mapping[str, tuple[int, ...]]


def read_arrays(path: Path, wanted: Collection[str]) -> tuple[bool, dict[str, Array]]:
    """Whether the file is a MATLAB workspace, and those of its numeric arrays that are `wanted`."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is not a file")
        with path.open("rb") as file:
            head = file.read(_MAT_HEADER_BYTES)
        matlab = not head.startswith((b"PK", npy.MAGIC_PREFIX))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    try:
        arrays = _read_matlab(path, head, wanted) if matlab else _read_numpy(path, head, wanted)
    except InputError:
        raise
    except MemoryError:
        raise InputError("its arrays do not fit in memory; save fewer realisations") from None
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise InputError(f"it is truncated or damaged ({error}); copy or save it again") from None
    return matlab, {
        name: a
        for name, a in arrays.items()
        if isinstance(a, np.ndarray) and a.dtype.kind in "iufc" and a.size
    }


def array_names(path: Path) -> list[str]:
    """Of a NumPy file that `read_arrays` has read."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return ["H"]
    with zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def _require_room(shapes: Shapes) -> None:
    needed, available = _BYTES_AN_ENTRY * sum(map(math.prod, shapes.values())), available_memory()
    if needed > available:
        name = max(shapes, key=lambda key: math.prod(shapes[key]))
        raise InputError(
            f"{name} is {'×'.join(map(str, shapes[name]))}, which needs about {size_text(needed)} of memory, "
            f"and {size_text(available)} is available; save fewer realisations"
        )


def _read_numpy(path: Path, head: bytes, wanted: Collection[str]) -> dict[str, Array]:
    if head.startswith(npy.MAGIC_PREFIX):
        with path.open("rb") as file:
            _require_room({"H": _npy_shape("H", file)})
        return {"H": np.load(path, allow_pickle=False)}
    with zipfile.ZipFile(path) as archive:
        members = {name: f"{name}.npy" for name in wanted if f"{name}.npy" in archive.namelist()}
        if not members:
            found = ", ".join(name.removesuffix(".npy") for name in archive.namelist()[:8])
            raise InputError(
                f"it holds {found or 'nothing'}, but no H, H_hat or R; write np.savez(FILE, H=H)"
            )
        shapes = {}
        for name, member in members.items():
            with archive.open(member) as stream:
                shapes[name] = _npy_shape(name, stream)
    _require_room(shapes)
    with np.load(path, allow_pickle=False) as saved:
        return {name: saved[name] for name in members}


def _npy_shape(name: str, file: IO[bytes]) -> tuple[int, ...]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.kind not in "iufc":
        raise InputError(f"{name} holds {dtype.name} values, not numbers; save one plain complex array")
    return shape


def _read_matlab(path: Path, head: bytes, wanted: Collection[str]) -> dict[str, Array]:
    if head.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", b"\x1f\x8b", b"\x89HDF")):
        kind = (
            "Octave's text format" if head.startswith(b"#") else "one of Octave's own formats, or plain HDF5"
        )
        raise InputError(f"it is in {kind}; {_SAVE_AGAIN}")
    if head[126:] not in (b"IM", b"MI"):
        if head.startswith(b"MATLAB") or not head:
            raise InputError("it is truncated; copy or save it again")
        raise InputError(
            f"it is no MATLAB file (v5 to v7.3), .npz or .npy; from MATLAB or Octave, {_SAVE_AGAIN}"
        )
    order = "<" if head[126:] == b"IM" else ">"
    if struct.unpack(f"{order}H", head[124:126])[0] == 0x0200:
        return _read_hdf5(path, wanted)
    return _read_v5(path, order, wanted)


def _read_v5(path: Path, order: str, wanted: Collection[str]) -> dict[str, Array]:
    import scipy.io

    # SciPy skips unwanted variables unread, so it would take a truncated file for a shorter one.
    size, end = path.stat().st_size, _MAT_HEADER_BYTES
    with path.open("rb") as file:
        while end + 8 <= size:
            file.seek(end)
            end += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    if end != size:
        raise InputError(
            f"it is truncated: it ends at byte {size:,}, inside a variable; copy or save it again"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the workspace's other variables
        try:
            listed = scipy.io.whosmat(path, appendmat=False)
        except TypeError:  # it cannot list a workspace that holds an object, such as a string or a table
            listed = []
        _require_room({name: shape for name, shape, kind in listed if name in wanted and kind != "sparse"})
        arrays: dict[str, Array] = scipy.io.loadmat(path, appendmat=False, variable_names=list(wanted))
    return arrays


def _read_hdf5(path: Path, wanted: Collection[str]) -> dict[str, Array]:
    import h5py

    with h5py.File(path, "r") as file:
        # A link or external storage could name any other file on this machine.
        present = {
            name: file[name] for name in wanted if isinstance(file.get(name, getlink=True), h5py.HardLink)
        }
        datasets = {
            name: item
            for name, item in present.items()
            if isinstance(item, h5py.Dataset)
            and not (item.external or item.is_virtual or item.attrs.get("MATLAB_empty"))
            and item.attrs.get("MATLAB_class") not in (b"char", b"cell", b"string")
            and "MATLAB_object_decode" not in item.attrs
        }
        _require_room({name: item.shape[::-1] for name, item in datasets.items()})
        arrays = {name: np.asarray(item[()]).T for name, item in datasets.items()}
    return {
        name: a["real"] + 1j * a["imag"] if a.dtype.names == ("real", "imag") else a
        for name, a in arrays.items()
    }
