"""Where a sweep's drops are worked out: in local processes, or on a Dask cluster."""

import logging
import math
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from emulator import cgroups
from emulator.blas import one_blas_thread
from emulator.errors import InputError, RunError
from emulator.plan.capacity import require_open_files
from emulator.studies.monte_carlo.points import DropBatch, Loader, SweepPoint, preloaded, run_drops
from nodes.algorithms.plugin import load_receiver
from nodes.process.standard_streams import open_standard_streams
from nodes.process.tuning import ONE_THREAD, keep_heap

_CONNECT_S = 15
_FILES_A_WORKER = 4


@dataclass(frozen=True)
class Workers:
    """`slots` says how many tasks they can work on now."""

    name: str
    executor: Executor
    load: Loader
    slots: Callable[[], int]

    def submit(self, point: SweepPoint, drops: Sequence[int]) -> Future[Any]:
        return self.executor.submit(_work, point.task(drops), self.load)


def local_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cgroups.cpu_quota())))


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    require_open_files(_FILES_A_WORKER * count, "--workers")
    # PYTHONSAFEPATH keeps the user's folder, which may hold a nodes.py, off the workers' path.
    ours, theirs = ONE_THREAD | {"PYTHONSAFEPATH": "1"}, dict(os.environ)
    os.environ.update(ours)
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _settle_in)
    try:
        yield Workers("the local workers", executor, load_receiver, lambda: count)
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()  # a task in progress is of no use, and may be long
        executor.shutdown(cancel_futures=True)
        for name in ours:
            del os.environ[name]
        os.environ.update({name: theirs[name] for name in ours.keys() & theirs.keys()})


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """Dask gives a lost worker's tasks to another."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install stripe-emu with its extra, as in pip install '.[dask]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, AssertionError) as error:
        raise InputError(f"--scheduler {address} is no address like tcp://HOST:8786 ({error})") from None
    except OSError:
        raise RunError(f"the Dask scheduler at {address} did not answer within {_CONNECT_S} s") from None

    def slots() -> int:
        try:
            return sum(client.nthreads().values())
        except (OSError, AttributeError):
            raise RunError(f"lost the Dask scheduler at {address}; run the same command to resume") from None

    with client:
        yield Workers(f"the workers of {address}", client.get_executor(pure=False), preloaded, slots)


def _settle_in() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # the sweep ends its workers itself
        signal.signal(number, signal.SIG_IGN)
    open_standard_streams()
    keep_heap()
    os.dup2(sys.stderr.fileno(), 1)  # what a user's receiver prints must stay out of the JSON
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    multiprocessing.connection.wait([parent.sentinel])
    os._exit(1)


def _work(task: DropBatch, load: Loader) -> Any:
    with one_blas_thread():
        return run_drops(task, load)
