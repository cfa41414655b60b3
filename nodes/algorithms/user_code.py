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
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

PRIVATE_PREFIX = "stripe_emu_receiver_"

_OURS = ("nodes", "emulator", "__main__")
_as_loaded: WeakKeyDictionary[ModuleType, dict[str, str]] = WeakKeyDictionary()


class UserCode:
    """The module `name`, which is `spec` if that is given, with all the user's modules that it imports.

    Those are the ones outside Python's own and the installed libraries, and those of its own package.
    `altered` names the values that differ in this process's copy of a module.
    """

    def __init__(self, name: str, spec: ModuleSpec | None = None) -> None:
        self._name = name
        self._specs: dict[str, ModuleSpec | None] = {name: spec} if spec else {}
        self._sources: dict[str, bytes] = {}
        self._modules: dict[str, ModuleType] = {}
        self._builtins = vars(builtins) | {"__import__": self._import}
        self.altered: list[str] = []
        self._read(name)
        self.digest = hashlib.sha256(b"".join(sorted(self._sources.values()))).hexdigest()[:16]

    def module(self) -> ModuleType:
        return self._load(self._name)

    def _spec(self, name: str) -> ModuleSpec | None:
        """None unless it is the user's own source, or a folder of such. Nothing is run to find out."""
        if name not in self._specs:
            found = None if name in _OURS else self._find(name)
            places = (
                []
                if found is None
                else [found.origin]
                if found.origin
                else list(found.submodule_search_locations or ())
            )
            is_source = bool(places) and (
                found is None or found.origin is None or found.origin.endswith(".py")
            )
            is_named = name.partition(".")[0] == self._name.partition(".")[0]
            self._specs[name] = found if is_source and (is_named or not is_installed(places[0])) else None
        return self._specs[name]

    def _find(self, name: str) -> ModuleSpec | None:
        if not (parent := name.rpartition(".")[0]):
            return next(filter(None, (finder.find_spec(name, None) for finder in sys.meta_path)), None)
        # Folder by folder, since Python's own search wants the package to be in sys.modules already.
        folders = (above := self._spec(parent)) and above.submodule_search_locations
        finders = filter(None, map(pkgutil.get_importer, folders or ()))
        return next(filter(None, (finder.find_spec(name) for finder in finders)), None)

    def _read(self, name: str) -> None:
        """Take the source of a module and of all that it may import, also inside its functions."""
        if name in self._sources or not name:
            return
        self._read(name.rpartition(".")[0])
        if name in self._sources or (spec := self._spec(name)) is None:
            return
        source = self._sources[name] = Path(spec.origin).read_bytes() if spec.origin else b""
        with suppress(SyntaxError, ValueError):  # running it says more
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
        if name in self._modules:
            return self._modules[name]
        if (spec := self._spec(name)) is None:
            builtins.__import__(name)
            return sys.modules[name]
        parent, _, child = name.rpartition(".")
        above = self._load(parent) if parent else None
        if name in self._modules:  # its package has imported it
            return self._modules[name]
        self._read(name)
        module, before, copies = (
            module_from_spec(spec),
            sys.modules.get(name),
            _copies(spec.origin),
        )
        vars(module)["__builtins__"] = self._builtins
        self._modules[name] = sys.modules[name] = module  # dataclasses look for it there
        try:
            exec(compile(self._sources[name], spec.origin or name, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del self._modules[name], sys.modules[name]
            raise
        finally:
            if before is not None and before not in _as_loaded:
                sys.modules[name] = before  # the caller's own copy stays the caller's
        if above is not None:
            setattr(above, child, module)
        fresh = _as_loaded[module] = _plain_values(vars(module), name)
        for copy in copies:
            then, now = _as_loaded.get(copy, fresh), _plain_values(vars(copy), copy.__name__)
            self.altered += [f"{copy.__name__}.{key}" for key in now if now[key] != then.get(key, now[key])]
        return module

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        full = resolve_name("." * level + name, (globals or {}).get("__package__")) if level else name
        if self._spec(top := full.partition(".")[0]) is None:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = self._load(full)
        for member in fromlist or ():
            for wanted in getattr(module, "__all__", ()) if member == "*" else [member]:
                if not hasattr(module, wanted) and hasattr(module, "__path__"):
                    with suppress(ModuleNotFoundError):
                        setattr(module, wanted, self._load(f"{full}.{wanted}"))
        if not fromlist and self._spec(full) is None:  # a compiled module in the user's package
            parent, _, child = full.rpartition(".")
            setattr(self._load(parent), child, module)
        return module if fromlist else self._load(top)


def is_installed(path: str) -> bool:
    folders = (sysconfig.get_path("stdlib"), *site.getsitepackages())
    return path.startswith(folders) or not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


def _copies(path: str | None) -> list[ModuleType]:
    """The caller's imports of a file, under any name. One may have found what an earlier load left behind."""
    modules = {id(module): module for module in (*sys.modules.copy().values(), *_as_loaded)}
    return [
        module
        for module in modules.values()
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and os.path.abspath(file) == path
        and not module.__name__.startswith((PRIVATE_PREFIX, "__"))
    ]


def _plain_values(names: Mapping[str, object], module: str, owner: str = "") -> dict[str, str]:
    """The numbers and texts in a module and in its classes."""
    found = {}
    for key, value in sorted(names.items()):
        if isinstance(value, bool | int | float | complex | str) and not key.startswith("__"):
            found[owner + key] = repr(value)
        elif isinstance(value, type) and (value.__module__, value.__qualname__) == (module, owner + key):
            found |= _plain_values(vars(value), module, f"{owner}{key}.")
    return found
