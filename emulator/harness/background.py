"""Long work of the harness. In a thread it lets pings go on, and endless code meets a deadline."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

from emulator.harness.control.controller import Controller

T = TypeVar("T")


def in_background(
    work: Callable[[], T], controller: Controller, timeout_s: float, stopping: Callable[[], bool]
) -> Future[T] | None:
    """Return the future of some work once that is done or the run is stopping, or None on a timeout."""
    done: Future[T] = Future()
    float_errors = np.geterr()

    def carry_out() -> None:
        try:
            with np.errstate(**float_errors):
                done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=carry_out, name="stripe-emu background", daemon=True).start()
    return done if controller.wait_for(lambda: done.done() or stopping(), timeout_s, 0.005) else None
