"""Running a stripe to its end."""

import signal
import threading
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager

from emulator.harness.run import Observer, Run
from emulator.plan import Plan, make_plan
from emulator.reports.records import Report
from emulator.settings import Settings


def launch(settings: Settings | None = None) -> Report:
    """Run a stripe over real processes, and return its report when all of them have ended.

    This blocks, but needs no event loop and leaves a running one alone. Ctrl-C returns the report of
    the blocks done so far, with `status` "interrupted".

    Raises InputError for impossible settings, before any process starts, and RunError if a node
    fails or the check does.
    """
    plan = make_plan(Settings() if settings is None else settings)
    with stop_on_interrupt() as stopping:
        return run_to_end(plan, Observer(), stopping)


def run_to_end(plan: Plan, observer: Observer, stopping: threading.Event) -> Report:
    run = Run(plan, observer)
    run.start()
    try:
        while not wait([run.outcome], timeout=0.05).done:
            if stopping.is_set():
                run.stop()
    finally:
        run.stop()  # an exception in this thread must not leave the run going
    return run.outcome.result()


@contextmanager
def stop_on_interrupt() -> Iterator[threading.Event]:
    """An event that Ctrl-C sets, where it would have raised KeyboardInterrupt."""
    stopping = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stopping
        return
    before = signal.signal(signal.SIGINT, lambda *_: stopping.set())
    try:
        yield stopping
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if before is None else before)
