"""Where a sweep's drops are worked out: in local processes, or on a Dask cluster."""

import logging
import math
import os
import pickle
import subprocess
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.harness.processes.launcher import start_child
from emulator.host import cgroups
from emulator.host.blas import one_blas_thread
from emulator.plan.capacity import require_open_files
from emulator.studies.monte_carlo.drop_work import DropBatch, preloaded, run_drops
from emulator.wording.errors import InputError, RunError
from nodes.algorithms.plugin import callers_path

_CONNECT_S = 15
_FILES_A_WORKER = 2


@dataclass(frozen=True)
class Workers:
    """`slots` says how many batches they can work on now."""

    name: str
    submit: Callable[[DropBatch], Future[Any]]
    slots: Callable[[], int]


def local_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cgroups.cpu_quota())))


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Each is a child with a thread that feeds it. multiprocessing would import the user's script again in
    every child, and leave a process of its own behind in a notebook.
    """
    require_open_files(_FILES_A_WORKER * count, "--workers")
    children: list[subprocess.Popen[bytes]] = []
    own, starting, ended = threading.local(), threading.Lock(), threading.Event()
    path = callers_path()

    def work(batch: DropBatch) -> Any:
        with starting:
            if not hasattr(own, "child") and not ended.is_set():
                own.child = start_child(Path(__file__).with_name("worker_process.py"))
                children.append(own.child)
        try:
            pickle.dump((path, pickle.dumps(batch)), own.child.stdin)
            own.child.stdin.flush()
            values, problem = pickle.load(own.child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise BrokenExecutor from None
        if problem is not None:
            raise RunError(problem)
        return values

    threads = ThreadPoolExecutor(count)
    try:
        yield Workers("the local workers", lambda batch: threads.submit(work, batch), lambda: count)
    finally:
        with starting:
            ended.set()
        for child in children:
            child.kill()  # a batch in progress is of no use, and may be long
        threads.shutdown(cancel_futures=True)
        for child in children:
            with suppress(BrokenPipeError), child:  # which closes its pipes, and reaps it
                pass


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
        executor = client.get_executor(pure=False)
        yield Workers(
            f"the workers of {address}", lambda batch: executor.submit(_work_for_dask, batch), slots
        )


def _work_for_dask(batch: DropBatch) -> Any:
    with one_blas_thread():
        return run_drops(batch, preloaded)
