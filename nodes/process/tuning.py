"""What a process sets for itself: its standard streams, its heap, its threads and its scheduling."""

import ctypes
import os
import sys
from contextlib import suppress

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The variables that give BLAS one thread, if set before NumPy loads. Many pools would only collide."""

UFUNC_BUFFER = 1024
"""A small size for NumPy's buffer, since it copies any row that is shorter, as a block's often is."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def open_standard_streams() -> None:
    """Open the null device for any closed standard stream, or the next socket would take its number."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115


def keep_heap() -> None:
    """Make glibc keep freed memory, or it would fault every block's buffers in anew."""
    if not _is_set("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
        _glibc("mallopt", _M_MMAP_THRESHOLD, 32 << 20)
        _glibc("mallopt", _M_TRIM_THRESHOLD, 64 << 20)


def one_heap() -> None:
    """Keep glibc from giving ZeroMQ's thread a heap of its own, whose end `trim_heap` cannot reach."""
    if not _is_set("MALLOC_ARENA_MAX"):
        _glibc("mallopt", _M_ARENA_MAX, 1)


def trim_heap() -> None:
    """Give back what `keep_heap` has kept, so that one backlog does not set a node's size for good."""
    _glibc("malloc_trim", 0)


def take_turns() -> None:
    """Let a node finish what it has before the node that it woke takes the core, and with it the cache."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _is_set(*variables: str) -> bool:
    """Return whether the environment tunes the heap, as Dask does for its workers. That has the last word."""
    return any(name in os.environ for name in variables) or "glibc.malloc" in os.environ.get(
        "GLIBC_TUNABLES", ""
    )


def _glibc(function: str, *arguments: int) -> None:
    """Call a function of glibc, or do nothing where there is no such function."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            getattr(ctypes.CDLL(None), function)(*arguments)
