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
from functools import partial
from pathlib import Path
from typing import Any

from emulator.harness.processes.launcher import start_child
from emulator.host import cgroups
from emulator.host.blas import one_blas_thread
from emulator.plan.capacity import require_open_files
from emulator.studies.monte_carlo.drop_work import DropBatch, Job, preloaded
from emulator.wording.errors import InputError, RunError
from nodes.algorithms.plugin import callers_path

_CONNECT_S = 15
_FILES_A_WORKER = 2


@dataclass(frozen=True)
class Workers:
    """The processes that work out a sweep's batches. `slots` says how many they can work on now."""

    name: str
    submit: Callable[[Job, DropBatch], Future[Any]]
    slots: Callable[[], int]


def local_cores() -> int:
    """Return how many cores this process may use, by its affinity and its cgroup's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cgroups.cpu_quota())))


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Give up to `count` child processes, each with a thread that feeds it, and end them afterwards.

    multiprocessing would import the user's script again in every child, and leave a process of its own behind
    in a notebook.
    """
    require_open_files(_FILES_A_WORKER * count, "--workers")
    children: list[subprocess.Popen[bytes]] = []
    this_thread, starting, ended = threading.local(), threading.Lock(), threading.Event()
    path = callers_path()

    def work(job: Job, batch: DropBatch) -> Any:
        with starting:
            if not hasattr(this_thread, "child") and not ended.is_set():
                this_thread.child = start_child(Path(__file__).with_name("worker_process.py"))
                children.append(this_thread.child)
        try:
            pickle.dump((path, pickle.dumps((job, batch))), this_thread.child.stdin)
            this_thread.child.stdin.flush()
            values, problem = pickle.load(this_thread.child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise BrokenExecutor from None
        if problem is not None:
            raise RunError(problem)
        return values

    threads = ThreadPoolExecutor(count)
    try:
        yield Workers("the local workers", lambda job, batch: threads.submit(work, job, batch), lambda: count)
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
    """Give the workers of the Dask scheduler at `address`, which hands a lost worker's tasks to another."""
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
        yield Workers(f"the workers of {address}", partial(executor.submit, _work_for_dask), slots)


def _work_for_dask(job: Job, batch: DropBatch) -> Any:
    """Do a job on a Dask worker, with one thread and the classes that it has preloaded."""
    with one_blas_thread():
        return job(batch, preloaded)
