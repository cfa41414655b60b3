"""Running a stripe to its end while the caller waits, and stopping it early on a signal."""

import signal
import threading
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager

from emulator.harness.in_process_run import InProcessRun
from emulator.harness.observer import Observer
from emulator.harness.run import Run
from emulator.plan.plan import Plan
from emulator.report.report import Report
from emulator.wording.errors import EarlyInterruptError, RunError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
"""The signals that stop a run: Ctrl-C, a batch system's or `timeout`'s request, and a closed terminal."""


def run_to_end(plan: Plan, observer: Observer, stopping: threading.Event) -> Report:
    """Carry out a plan while the caller waits, and return its report. `stopping` ends it early."""
    try:
        if not plan.has_processes:
            return InProcessRun(plan, observer, stopping).run()
        return _run_processes(plan, observer, stopping)
    except RunError as error:
        if stopping.is_set() and not (error.report and error.report.blocks.sent):
            raise EarlyInterruptError(str(error), error.report) from None
        raise


def _run_processes(plan: Plan, observer: Observer, stopping: threading.Event) -> Report:
    """Carry out a plan over real processes, and pass `stopping` on to the run's own thread."""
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
    """Give an event that Ctrl-C sets, as does any other request to stop that the caller does not handle."""
    stopping = threading.Event()
    earlier_handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if number == signal.SIGINT or signal.getsignal(number) == signal.SIG_DFL:
                earlier_handlers[number] = signal.signal(number, lambda *_: stopping.set())
    try:
        yield stopping
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
