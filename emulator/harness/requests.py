"""Requests from other threads, which the run carries out between its steps."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from emulator.wording.errors import InputError, RunError

T = TypeVar("T")


class RequestQueue:
    """A queue of actions that any thread may post, and that the run's own thread carries out."""

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._accepting = threading.Lock()
        self._closed = False

    def post(self, action: Callable[[], T]) -> Future[T]:
        """Queue an action and return its future result, which is a RunError if the run ends first."""
        outcome: Future[T] = Future()
        outcome.set_running_or_notify_cancel()
        with self._accepting:
            if self._closed:
                outcome.set_exception(RunError("the run has ended"))
            else:
                self._waiting.put((action, outcome))
        return outcome

    def carry_out(self) -> None:
        """Carry out every waiting action.

        An InputError goes to the action's sender alone; any other error ends the run too.
        """
        while not self._waiting.empty():
            action, outcome = self._waiting.get()
            try:
                result = action()
            except Exception as error:
                outcome.set_exception(error)
                if not isinstance(error, InputError):
                    raise
            else:
                outcome.set_result(result)

    def close(self) -> None:
        """Refuse the actions that still wait, and all later ones."""
        with self._accepting:
            self._closed = True
        while not self._waiting.empty():
            _, outcome = self._waiting.get()
            outcome.set_exception(RunError("the run has ended"))
