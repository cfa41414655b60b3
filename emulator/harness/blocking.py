"""Running a stripe to its end."""

import signal
import threading
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager

from emulator.harness.observer import Observer
from emulator.harness.run import Run
from emulator.planning.plan import Plan
from emulator.reports.records import Report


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
