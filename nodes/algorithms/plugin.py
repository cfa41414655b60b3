"""Loading a user's class, for any slot. Call this only with a name from the process's own command line."""

import hashlib
import importlib.util
import inspect
import linecache
import pickle
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TypeGuard

from nodes.algorithms.base import ReceiverError, UserKind
from nodes.algorithms.catalogue import SLOTS
from nodes.algorithms.guard import describe
from nodes.algorithms.user_code import PRIVATE_PREFIX, UserCode

BASES = tuple(base for slot in SLOTS.values() for base in slot.bases)
"""The classes that a user's class may derive from."""

_added_folders: set[str] = set()
"""What was put on `sys.path` for the neighbours of the last class that was loaded."""

_being_loaded: set[tuple[int, str]] = set()
"""Each thread's id with the source that it is loading, which reveals a file that loads itself."""


@dataclass(frozen=True)
class UserClass:
    """A user's class of any slot, with what tells one version of its code from another."""

    kind: UserKind
    digest: str
    """A hash of its source and of the user's modules that it imports, or of its pickle."""

    altered: tuple[str, ...]
    """The names whose values in this process's own import of those modules differ from the files'."""

    @property
    def version(self) -> str:
        """The class's name and digest, which the harness and every node must agree on."""
        return f"{self.kind.__name__} {self.digest}"


def load_class(spec: str) -> UserClass:
    """Return the class that `file.py:Class` or `package.module:Class` names, as its files have it now."""
    source, _, class_name = spec.rpartition(":")
    if not source or not class_name:
        raise ReceiverError(f"{spec!r} is neither file.py:Class nor package.module:Class")
    module, code = load_module(source)
    kind = _class_in(module, class_name, source)
    require_methods(kind, f" in {source}")
    return UserClass(kind, code.digest, tuple(code.altered))


def load_module(source: str) -> tuple[ModuleType, UserCode]:
    """Run `file.py` or `package.module` as its files have it now, and return it with its code."""
    if source.endswith(".py") and not Path(source).is_file():
        raise ReceiverError(f"there is no file {source}")
    this_load = (threading.get_ident(), source)
    if this_load in _being_loaded:
        raise ReceiverError(
            'a receiver\'s file must not launch when it is imported; use if __name__ == "__main__"'
        )
    _being_loaded.add(this_load)
    try:
        code = _code_of_file(Path(source)) if source.endswith(".py") else _code_of_module(source)
        return code.module(), code
    except (Exception, SystemExit) as error:
        raise ReceiverError(f"cannot load {source}: {describe(error)}") from error
    finally:
        _being_loaded.discard(this_load)


def unpickled_class(packed: bytes) -> UserClass:
    """Return the class that `packed_class` packed, and make its source lines known for error messages.

    The bytes must come from our own parent over a private pipe, or from a sweep to its workers, and never
    from a file or a node's socket.
    """
    try:
        pickled_class, lines = pickle.loads(packed)
        kind = pickle.loads(pickled_class)
    except Exception as error:
        raise ReceiverError(
            f"cannot rebuild the receiver's class in another process: {describe(error)}"
        ) from error
    linecache.cache.update({name: (0, None, text, name) for name, text in lines.items()})
    return UserClass(kind, pickle_digest(packed), ())


def pickle_digest(packed: bytes) -> str:
    """Return the hash that stands for the version of a packed class."""
    return hashlib.sha256(packed).hexdigest()[:16]


def callers_path() -> list[str]:
    """Return the folders to import from, without the one that was added for the last class's neighbours."""
    return [str(Path(folder).absolute()) for folder in sys.path if folder not in _added_folders]


def is_pluggable(value: object) -> TypeGuard[UserKind]:
    """Return whether a value is a class that implements the interface of some slot."""
    return isinstance(value, type) and issubclass(value, BASES)


def require_methods(kind: type, where: str) -> None:
    """Refuse a class that lacks a method of its interface. `where` follows its name in the message."""
    if missing := sorted(getattr(kind, "__abstractmethods__", ())):
        arguments = ", ".join(inspect.signature(getattr(kind, missing[0])).parameters)
        raise ReceiverError(f"{kind.__name__}{where} must define {missing[0]}({arguments})")


def _class_in(module: ModuleType, name: str, source: str) -> UserKind:
    """Return a module's algorithm of this name, or raise an error that lists the ones that it has."""
    member = getattr(module, name, None)
    if is_pluggable(member) and member not in BASES:
        return member
    *first_bases, last_base = (base.__name__ for base in BASES)
    bases = f"{', '.join(first_bases)} or {last_base}"
    offered = [key for key, value in vars(module).items() if is_pluggable(value) and value not in BASES]
    problem = f"has no class {name}" if member is None else f"has a {name} that is no subclass of {bases}"
    cure = f"it has {', '.join(offered)}" if offered else f"subclass emulator.{bases}"
    raise ReceiverError(f"{source} {problem}; {cure}")


def _code_of_file(path: Path) -> UserCode:
    """Read a user's file, which may import the files beside it."""
    path = path.absolute()
    _search_last(path.parent)
    # A name of our own, so that a file called nodes.py or random.py replaces no real module.
    name = PRIVATE_PREFIX + path.stem.replace(".", "_")
    return UserCode(name, importlib.util.spec_from_file_location(name, path))


def _code_of_module(name: str) -> UserCode:
    """Read a user's module, which is installed or lies in the working directory."""
    _search_last(Path.cwd())
    return UserCode(name)


def _search_last(folder: Path) -> None:
    """Let the user's code import its neighbours, without letting them shadow anything installed."""
    sys.path[:] = [entry for entry in sys.path if entry not in _added_folders]
    _added_folders.clear()
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        _added_folders.add(str(folder))
    importlib.invalidate_caches()
