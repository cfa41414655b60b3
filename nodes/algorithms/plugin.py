"""Loading a user's receiver. Call this only with a name from the process's own command line."""

import hashlib
import importlib.util
import inspect
import linecache
import pickle
import sys
import threading
import traceback
from dataclasses import dataclass
from pathlib import Path

from nodes.algorithms.base import OwnKind, Receiver, ReceiverError
from nodes.algorithms.precoder import Precoder
from nodes.algorithms.program import Program
from nodes.algorithms.user_code import PRIVATE_PREFIX, UserCode, is_installed

BASES = (Receiver, Program, Precoder)
"""What a user's class may derive from."""

_NOT_THE_USERS = (f"{Path(__file__).parents[1]}/", "<frozen")
_searched: set[str] = set()
_loading: set[tuple[int, str]] = set()


@dataclass(frozen=True)
class OwnReceiver:
    """`digest` is of its source, and of the user's modules that it imports. See `UserCode.altered`."""

    kind: OwnKind
    digest: str
    altered: tuple[str, ...]

    @property
    def version(self) -> str:
        return f"{self.kind.__name__} {self.digest}"


def load_receiver(spec: str) -> OwnReceiver:
    """The class that `file.py:Class` or `package.module:Class` names, as its files have it now."""
    source, _, name = spec.rpartition(":")
    if not source or not name:
        raise ReceiverError(f"{spec!r} is neither file.py:Class nor package.module:Class")
    if source.endswith(".py") and not Path(source).is_file():
        raise ReceiverError(f"there is no file {source}")
    loading = (threading.get_ident(), source)
    if loading in _loading:
        raise ReceiverError(
            'a receiver\'s file must not launch when it is imported; use if __name__ == "__main__"'
        )
    _loading.add(loading)
    try:
        code = _in_file(Path(source)) if source.endswith(".py") else _in_module(source)
        module = code.module()
    except (Exception, SystemExit) as error:
        raise ReceiverError(f"cannot load {source}: {describe(error)}") from error
    finally:
        _loading.discard(loading)
    found = getattr(module, name, None)
    if not _is_receiver(found):
        offered = [key for key, value in vars(module).items() if _is_receiver(value)]
        problem = (
            f"has no class {name}"
            if found is None
            else f"has a {name} that is no subclass of Receiver, Program or Precoder"
        )
        cure = (
            f"it has {', '.join(offered)}" if offered else "subclass emulator.Receiver, Program or Precoder"
        )
        raise ReceiverError(f"{source} {problem}; {cure}")
    assert isinstance(found, type)
    require_methods(found, f" in {source}")
    return OwnReceiver(found, code.digest, tuple(code.altered))


def unpickled_receiver(packed: bytes) -> OwnReceiver:
    """A class as `packed_class` packed it, with its source lines. The bytes must come from our own parent
    over a private pipe, or from a sweep to its workers, and never from a file or a node's socket.
    """
    try:
        inner, lines = pickle.loads(packed)
        kind = pickle.loads(inner)
    except Exception as error:
        raise ReceiverError(
            f"cannot rebuild the receiver's class in another process: {describe(error)}"
        ) from error
    linecache.cache.update({name: (0, None, text, name) for name, text in lines.items()})
    return OwnReceiver(kind, pickle_digest(packed), ())


def pickle_digest(packed: bytes) -> str:
    return hashlib.sha256(packed).hexdigest()[:16]


def callers_path() -> list[str]:
    """The folders to import from, without the one that was added for the last receiver's neighbours."""
    return [str(Path(folder).absolute()) for folder in sys.path if folder not in _searched]


def describe(error: BaseException) -> str:
    """An exception in one line, with the last line of the user's own code that it passed through."""
    text = f"{type(error).__name__}: {error}"
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(_NOT_THE_USERS)
    ]
    if not frames:
        return text
    frame = next((f for f in reversed(frames) if not is_installed(f.filename)), frames[0])
    return f"{text} ({frame.filename}, line {frame.lineno}{': ' * bool(frame.line)}{frame.line})"


def require_methods(kind: type, where: str) -> None:
    for name in sorted(getattr(kind, "__abstractmethods__", ())):
        arguments = ", ".join(inspect.signature(getattr(kind, name)).parameters)
        raise ReceiverError(f"{kind.__name__}{where} must define {name}({arguments})")


def _is_receiver(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, BASES) and value not in BASES


def _in_file(path: Path) -> UserCode:
    path = path.absolute()
    _search_last(path.parent)
    # A name of our own, so that a file called nodes.py or random.py replaces no real module.
    name = PRIVATE_PREFIX + path.stem.replace(".", "_")
    return UserCode(name, importlib.util.spec_from_file_location(name, path))


def _in_module(name: str) -> UserCode:
    _search_last(Path.cwd())
    return UserCode(name)


def _search_last(folder: Path) -> None:
    """Let the user's code import its neighbours, without letting them shadow anything installed."""
    sys.path[:] = [entry for entry in sys.path if entry not in _searched]  # of an earlier receiver
    _searched.clear()
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        _searched.add(str(folder))
    importlib.invalidate_caches()
