"""Finding, opening and checking the compiled library.

The build reads this file too, and runs it to check what it has compiled. So it imports only Python's own
modules.
"""

import ctypes
import hashlib
import os
import struct
import sys
from pathlib import Path

EDITABLE_FOLDER = "stripe_emu_kernel"
"""The folder of site-packages in which an editable install keeps the library, away from the checkout."""

# Each C function takes so many arrays, then so many sizes, and then so many switches. The arrays are passed
# as addresses, or else as Python objects.
_BY_ADDRESS = {
    "bfp_round": (2, 2, 2),
    "bfp_pack": (2, 3, 2),
    "bfp_unpack": (2, 3, 1),
    "llrs": (4, 2, 2),
    "doubt": (2, 2, 0),
    "min_sum": (4, 2, 1),
}
_BY_OBJECT = {"add_noise": (2, 0, 0), "multiply": (3, 0, 1), "correct": (4, 0, 0)}

_ELF_64_LITTLE_ENDIAN = b"\x7fELF\x02\x01"
_ELF_HEADER = struct.Struct("<40xQ10xHH2x")  # the table of sections: its offset, entry size and entries


def library_name(folder: Path) -> str:
    """Return the file name of the library that belongs to the C files in a folder.

    It holds their digest, so that none is ever loaded that was built from others.
    """
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sorted(folder.glob("*.[ch]"))))
    return f"kernel-{digest.hexdigest()[:12]}.so"


def find_library(folder: Path) -> Path | None:
    """Return the library of the C files in a folder: beside them, or where an editable install puts it."""
    name = library_name(folder)
    for place in (folder, *(Path(entry, EDITABLE_FOLDER) for entry in sys.path)):
        if os.path.isfile(place / name):  # unlike Path.is_file, this passes over an unreadable folder
            return place / name
    return None


def open_library(path: Path) -> ctypes.PyDLL:
    """Load a library and declare its functions. Raise OSError if it does not load, or lacks one of them."""
    if _is_cut_short(path):
        raise OSError(f"{path} is cut short")
    library = ctypes.PyDLL(str(path))
    for array_type, functions in ((ctypes.c_void_p, _BY_ADDRESS), (ctypes.py_object, _BY_OBJECT)):
        for name, (arrays, sizes, switches) in functions.items():
            if not hasattr(library, name):
                raise OSError(f"{path} lacks the function {name}")
            types: list[type] = [array_type] * arrays
            types += [ctypes.c_size_t] * sizes
            types += [ctypes.c_int] * switches
            getattr(library, name).argtypes = types
    return library


def _is_cut_short(path: Path) -> bool:
    """Return whether a Linux library ends before its last table does. Loading it would end in a bus error."""
    with path.open("rb") as file:
        header = file.read(_ELF_HEADER.size)
    if len(header) < _ELF_HEADER.size or not header.startswith(_ELF_64_LITTLE_ENDIAN):
        return False
    offset, entry_bytes, entries = _ELF_HEADER.unpack(header)
    return bool(path.stat().st_size < offset + entry_bytes * entries)


def _rounds_correctly(library: ctypes.PyDLL) -> bool:
    """Return whether three values come out right in 8-bit block floating point.

    They do not if the compiler has reordered the arithmetic, or has kept more digits than a double has.
    """
    values = (ctypes.c_double * 3)(0.3, -0.7, 1.0)
    rounded = (ctypes.c_double * 3)()
    library.bfp_round(values, rounded, 1, len(values), 8, False)
    return list(rounded) == [19 / 64, -45 / 64, 1.0]


if __name__ == "__main__":
    sys.exit(0 if _rounds_correctly(open_library(Path(sys.argv[1]))) else 1)
