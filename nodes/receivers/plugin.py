"""Loading a user's receiver. Call this only with a name from the process's own command line."""

import importlib
import importlib.util
import inspect
import sys
import threading
import traceback
from pathlib import Path
from types import ModuleType

from nodes.receivers.base import Receiver, ReceiverError

_loading: set[tuple[int, str]] = set()


def load_receiver(spec: str) -> type[Receiver]:
    """The class that `file.py:Class` or `package.module:Class` names."""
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
        module = _import_file(Path(source)) if source.endswith(".py") else _import_module(source)
    except (Exception, SystemExit) as error:
        raise ReceiverError(f"cannot load {source}: {describe(error, source)}") from error
    finally:
        _loading.discard(loading)
    found = getattr(module, name, None)
    if not _is_receiver(found):
        offered = [key for key, value in vars(module).items() if _is_receiver(value)]
        problem = f"has no class {name}" if found is None else f"has a {name} that is no subclass of Receiver"
        cure = f"it has {', '.join(offered)}" if offered else "subclass emulator.Receiver"
        raise ReceiverError(f"{source} {problem}; {cure}")
    assert isinstance(found, type)
    if inspect.isabstract(found):
        raise ReceiverError(f"{name} in {source} must define update(self, H_hat, Sigma, side)")
    return found


def describe(error: BaseException, filename: str) -> str:
    """An exception in one line, with the last line of the user's file or module that it passed through."""
    text = f"{type(error).__name__}: {error}"
    as_module = f"/{filename.replace('.', '/')}.py"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if Path(frame.filename) == Path(filename).absolute() or frame.filename.endswith(as_module):
            return f"{text} ({frame.filename}, line {frame.lineno}: {frame.line})"
    return text


def _is_receiver(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Receiver) and value is not Receiver


def _import_file(path: Path) -> ModuleType:
    path = path.absolute()
    _search_last(path.parent)
    # A name of our own, so that a file called nodes.py or random.py replaces no real module.
    spec = importlib.util.spec_from_file_location(f"stripe_emu_receiver_{path.stem}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Compiled afresh: cached bytecode misses an edit of the same length within the same second.
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    return module


def _import_module(name: str) -> ModuleType:
    _search_last(Path.cwd())
    return importlib.import_module(name)


def _search_last(folder: Path) -> None:
    """Let the user's code import its neighbours, without letting them shadow anything installed."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
