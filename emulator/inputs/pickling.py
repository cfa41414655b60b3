"""A user's class or function, packed for our own child processes with the code and values that it uses."""

import dis
import hashlib
import io
import linecache
import marshal
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from emulator.wording.errors import InputError
from nodes.algorithms.user_code import is_installed
from nodes.algorithms.view import codes_in

MOST_BYTES = 256 << 20

_CACHED = type(lru_cache(len))
_registering = threading.Lock()


@dataclass(frozen=True)
class PackedClass:
    """A user's class, pickled for the harness's own child processes."""

    data: bytes
    """The bytes for `unpickled_class`."""

    fingerprint: str
    """A hash of the code and its plain values which, unlike the pickle, is the same in the next Python."""

    late_imports: tuple[str, ...]
    """The user's modules that a function imports when it runs, and which so do not travel."""


def packed_class(kind: Any, name: str | None = None) -> PackedClass:
    """Return a class, or a function that errors call `name`, packed as it is in this process now.

    The user's own modules go by value too, since their files may have changed since they were imported. If
    that fails, they are left for the child to import.
    """
    name = name or kind.__name__
    noun, receivers = ("class", "the nodes") if isinstance(kind, type) else ("function", "the workers")
    try:
        try:
            pickler = _by_value(kind)
        except Exception:
            pickler = _Pickler(kind)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to {receivers} ({type(error).__name__}: {error}); let it use only "
            f"functions, arrays and other plain values from outside the {noun}"
        ) from None
    packed = pickler.packed.getvalue()
    if len(packed) > MOST_BYTES:
        raise InputError(f"{name} and what it uses are above the limit of {MOST_BYTES >> 20} MiB")
    # A notebook's cell has no file in which a node could look a line up.
    lines = {
        source: entry[2]
        for source, entry in linecache.cache.copy().items()
        if len(entry) == 4 and entry[1] is None and source.encode(errors="replace") in packed
    }
    fingerprint = hashlib.sha256(repr(sorted(pickler.facts)).encode()).hexdigest()[:16]
    return PackedClass(cloudpickle.dumps((packed, lines)), fingerprint, tuple(sorted(pickler.late_imports)))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Packs one class, and notes what goes by value."""

    def __init__(self, kind: Any) -> None:
        self.packed = io.BytesIO()
        self.facts: set[str] = set()
        """Lines that describe the user's code and values, from which the fingerprint is made."""

        self.late_imports: set[str] = set()
        super().__init__(self.packed)
        self.dump(kind)
        if not isinstance(kind, type):
            self._note_state(kind)

    def _note_state(self, function: object) -> None:
        """Note the values that a callable holds, such as a partial's arguments or an object's attributes."""
        holder = getattr(function, "__self__", function)
        arguments = {name: getattr(function, name, None) for name in ("args", "keywords")}
        self._note_values("state", (getattr(holder, "__dict__", {}) | arguments).items())

    def reducer_override(self, obj: Any) -> Any:
        """Note the facts of an object that is about to be pickled, and reduce what cloudpickle cannot."""
        if isinstance(obj, CodeType):  # cloudpickle would drop the file's name, which an error needs
            return marshal.loads, (marshal.dumps(obj),)
        if isinstance(obj, _CACHED) and _is_the_users(obj.__module__):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if isinstance(obj, np.ndarray) and not obj.dtype.hasobject:
            self.facts.add(hashlib.sha256(obj.tobytes()).hexdigest())
        elif isinstance(obj, type | ModuleType) and _is_the_users(getattr(obj, "__module__", obj.__name__)):
            self._note_values(obj.__name__, vars(obj).items())
        elif isinstance(obj, FunctionType) and _is_the_users(obj.__module__):
            self._note_function(obj)
        return super().reducer_override(obj)

    def _note_function(self, function: FunctionType) -> None:
        """Note a user's function: its code, its constants, the outer values that it uses, and its imports."""
        used: dict[str, object] = {"defaults": (function.__defaults__, function.__kwdefaults__)}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is still empty
                used[name] = cell.cell_contents
        for code in codes_in(function.__code__):
            self.facts.add(f"{code.co_qualname} {code.co_code.hex()} {code.co_names}")
            self._note_values(
                code.co_qualname, [(str(index), value) for index, value in enumerate(code.co_consts)]
            )
            for step in dis.get_instructions(code):
                if step.opname == "LOAD_GLOBAL":
                    used[step.argval] = function.__globals__.get(step.argval)
                elif step.opname == "IMPORT_NAME" and _is_the_users(step.argval):
                    self.late_imports.add(step.argval)
        self._note_values(function.__qualname__, used.items())

    def _note_values(self, owner: str, named: Iterable[tuple[str, object]]) -> None:
        """Note those of the named values of `owner` that are plain."""
        self.facts |= {
            f"{owner}.{name}={value!r}" for name, value in named if name[:2] != "__" and _is_plain(value)
        }


def _is_plain(value: object) -> bool:
    """Return whether a value holds only numbers, text and None, so that its repr never changes."""
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    return isinstance(value, int | float | complex | str | np.number | None)


def _cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    """Return a function inside a new `lru_cache`. This is how a cached function is unpickled."""
    return lru_cache(**options)(function)


def _is_the_users(name: str | None) -> bool:
    """Return whether the module of this name is the user's own, and neither installed nor ours."""
    path = getattr(sys.modules.get(name or ""), "__dict__", {}).get("__file__")
    is_loose_file = isinstance(path, str) and path.endswith(".py") and not is_installed(path)
    return name == "__main__" or (is_loose_file and str(name).partition(".")[0] not in ("nodes", "emulator"))


def _by_value(kind: Any) -> _Pickler:
    """Pack a class with all the user's modules registered to go by value, for this call alone."""
    with _registering, ExitStack() as registered:
        by_value_already = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        for name, module in list(sys.modules.items()):
            if name not in by_value_already and _is_the_users(name) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return _Pickler(kind)
