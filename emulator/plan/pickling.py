"""A user's class, packed for our own child processes with the functions and constants that it uses."""

import io
import linecache
import marshal
import sys
import threading
from contextlib import ExitStack
from types import CodeType
from typing import Any

import cloudpickle

from emulator.errors import InputError
from nodes.algorithms.user_code import is_installed

MOST_BYTES = 256 << 20

_registering = threading.Lock()


def pickled_class(kind: type) -> bytes:
    """As it is in this process now, for `unpickled_receiver`.

    The user's own modules go by value too, since their files may have changed since they were imported. One
    that cannot is left for the child to import.
    """
    try:
        try:
            packed = _by_value(kind)
        except Exception:
            packed = _dumps(kind)
    except Exception as error:
        raise InputError(
            f"{kind.__name__} cannot be sent to the nodes ({type(error).__name__}: {error}); let it use only "
            "functions, arrays and other plain values from outside the class"
        ) from None
    if len(packed) > MOST_BYTES:
        raise InputError(f"{kind.__name__} and what it uses are above the limit of {MOST_BYTES >> 20} MiB")
    # A notebook's cell has no file in which a node could look a line up.
    lines = {
        name: entry[2]
        for name, entry in linecache.cache.copy().items()
        if len(entry) == 4 and entry[1] is None and name.encode(errors="replace") in packed
    }
    return bytes(cloudpickle.dumps((packed, lines)))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, obj: object) -> Any:
        """Keep each function's file name, which cloudpickle drops and an error needs."""
        if isinstance(obj, CodeType):
            return marshal.loads, (marshal.dumps(obj),)
        return super().reducer_override(obj)


def _dumps(kind: type) -> bytes:
    _Pickler(packed := io.BytesIO()).dump(kind)
    return packed.getvalue()


def _by_value(kind: type) -> bytes:
    with _registering, ExitStack() as registered:
        already = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()):
            path = getattr(module, "__dict__", {}).get("__file__")
            if (
                isinstance(path, str)
                and path.endswith(".py")
                and not is_installed(path)
                and module.__name__ == name
                and name not in already
                and name.partition(".")[0] not in ("nodes", "emulator")
            ):
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return _dumps(kind)
