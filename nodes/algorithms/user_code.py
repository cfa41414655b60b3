"""A user's modules, read from their files anew and kept apart from any copies that this process has.

A node is a new process, and runs the files as they are now. The harness may live in a notebook that imported
them an edit ago, and cached bytecode misses an edit of the same length within the same second.
"""

import ast
import builtins
import hashlib
import os
import pkgutil
import site
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

PRIVATE_PREFIX = "stripe_emu_receiver_"

_OURS = ("nodes", "emulator", "__main__")
_as_loaded: WeakKeyDictionary[ModuleType, dict[str, str]] = WeakKeyDictionary()
"""Each module that was loaded here, with the numbers and texts that its file gave it."""


class UserCode:
    """The source of the module `name` and of all the user's modules that it imports, with their `digest`.

    The user's modules are those outside Python's own and the installed libraries, and those of the named
    module's own package. `spec` says where the module is, if an import would not find it.
    """

    def __init__(self, name: str, spec: ModuleSpec | None = None) -> None:
        self._name = name
        self._specs: dict[str, ModuleSpec | None] = {name: spec} if spec else {}
        self._sources: dict[str, bytes] = {}
        self._modules: dict[str, ModuleType] = {}
        self._builtins = vars(builtins) | {"__import__": self._import}
        self.altered: list[str] = []
        """The names whose values in this process's own copy of a module differ from the file's."""

        self._read(name)
        self.digest = hashlib.sha256(b"".join(sorted(self._sources.values()))).hexdigest()[:16]

    def module(self) -> ModuleType:
        """Run the source that was read, and return the module."""
        return self._load(self._name)

    def _spec(self, name: str) -> ModuleSpec | None:
        """Return the spec of a module that is the user's own, and None for any other. Nothing is run."""
        if name not in self._specs:
            spec = None if name in _OURS else self._find(name)
            self._specs[name] = spec if spec and self._is_users_source(name, spec) else None
        return self._specs[name]

    def _is_users_source(self, name: str, spec: ModuleSpec) -> bool:
        """Return whether a module is Python source or a folder, and in the named package or not installed."""
        if spec.origin and not spec.origin.endswith(".py"):
            return False
        places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
        is_in_named_package = name.partition(".")[0] == self._name.partition(".")[0]
        return bool(places) and (is_in_named_package or not is_installed(places[0]))

    def _find(self, name: str) -> ModuleSpec | None:
        """Return where an import would find a module, without importing the packages above it."""
        parent = name.rpartition(".")[0]
        if not parent:
            return next(filter(None, (finder.find_spec(name, None) for finder in sys.meta_path)), None)
        # Folder by folder, since Python's own search wants the package to be in sys.modules already.
        package = self._spec(parent)
        folders = package.submodule_search_locations if package else None
        finders = filter(None, map(pkgutil.get_importer, folders or ()))
        return next(filter(None, (finder.find_spec(name) for finder in finders)), None)

    def _read(self, name: str) -> None:
        """Keep the source of a module and of all that it may import, also inside its functions."""
        if name in self._sources or not name:
            return
        self._read(name.rpartition(".")[0])
        if name in self._sources or (spec := self._spec(name)) is None:
            return
        source = self._sources[name] = Path(spec.origin).read_bytes() if spec.origin else b""
        with suppress(SyntaxError, ValueError):  # running it gives the better error
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Import):
                    for alias in node.names:
                        self._read(alias.name)
                elif isinstance(node, ast.ImportFrom) and (spec.parent or not node.level):
                    with suppress(ImportError):
                        base = resolve_name("." * node.level + (node.module or ""), spec.parent)
                        for alias in node.names:
                            self._read(f"{base}.{alias.name}")

    def _load(self, name: str) -> ModuleType:
        """Return a module: the user's own from the source that was read, and any other by a plain import."""
        if name in self._modules:
            return self._modules[name]
        if (spec := self._spec(name)) is None:
            builtins.__import__(name)
            return sys.modules[name]
        parent, _, child = name.rpartition(".")
        package = self._load(parent) if parent else None
        if name in self._modules:  # its package has imported it
            return self._modules[name]
        self._read(name)
        module = module_from_spec(spec)
        earlier_module = sys.modules.get(name)
        callers_copies = _imported_copies(spec.origin)
        vars(module)["__builtins__"] = self._builtins
        self._modules[name] = sys.modules[name] = module  # dataclasses look for it there
        try:
            exec(compile(self._sources[name], spec.origin or name, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del self._modules[name], sys.modules[name]
            raise
        finally:
            if earlier_module is not None and earlier_module not in _as_loaded:
                sys.modules[name] = earlier_module  # the caller's own copy stays the caller's
        if package is not None:
            setattr(package, child, module)
        _as_loaded[module] = _plain_values(vars(module), name)
        for copy in callers_copies:
            self.altered += _altered_names(copy, _as_loaded.get(copy, _as_loaded[module]))
        return module

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """Stand in for `__import__` inside the user's modules, so that they import each other from here."""
        full_name = resolve_name("." * level + name, (globals or {}).get("__package__")) if level else name
        top = full_name.partition(".")[0]
        if self._spec(top) is None:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = self._load(full_name)
        for member in fromlist or ():
            for wanted in getattr(module, "__all__", ()) if member == "*" else [member]:
                if not hasattr(module, wanted) and hasattr(module, "__path__"):
                    with suppress(ModuleNotFoundError):
                        setattr(module, wanted, self._load(f"{full_name}.{wanted}"))
        if not fromlist and self._spec(full_name) is None:  # a compiled module in the user's package
            parent, _, child = full_name.rpartition(".")
            setattr(self._load(parent), child, module)
        return module if fromlist else self._load(top)


def is_installed(path: str) -> bool:
    """Return whether a file belongs to Python itself or to an installed library."""
    if path.startswith(_library_folders()):
        return True
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


@cache
def _library_folders() -> tuple[str, ...]:
    """Return the folders of the standard library and of installed packages, which are slow to look up."""
    return sysconfig.get_path("stdlib"), *site.getsitepackages()


def _altered_names(module: ModuleType, original_values: Mapping[str, str]) -> list[str]:
    """Return the names of a module's numbers and texts that no longer have their original values."""
    values = _plain_values(vars(module), module.__name__)
    return [
        f"{module.__name__}.{key}"
        for key, value in values.items()
        if value != original_values.get(key, value)
    ]


def _imported_copies(path: str | None) -> list[ModuleType]:
    """Return the caller's imports of a file, under any name. One may be left from an earlier load."""
    modules = {id(module): module for module in (*sys.modules.copy().values(), *_as_loaded)}
    return [
        module
        for module in modules.values()
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and os.path.abspath(file) == path
        and not module.__name__.startswith((PRIVATE_PREFIX, "__"))
    ]


def _plain_values(names: Mapping[str, object], module: str, owner: str = "") -> dict[str, str]:
    """Return the numbers and texts in a module and in its classes, as their reprs by dotted name."""
    values = {}
    for key, value in sorted(names.items()):
        if isinstance(value, bool | int | float | complex | str) and not key.startswith("__"):
            values[owner + key] = repr(value)
        elif isinstance(value, type) and (value.__module__, value.__qualname__) == (module, owner + key):
            values |= _plain_values(vars(value), module, f"{owner}{key}.")
    return values
