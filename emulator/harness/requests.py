"""Requests from other threads, which the run carries out between its steps."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from emulator.wording.errors import InputError, RunError

T = TypeVar("T")


class RequestQueue:
    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._accepting = threading.Lock()
        self._closed = False

    def post(self, action: Callable[[], T]) -> Future[T]:
        done: Future[T] = Future()
        done.set_running_or_notify_cancel()
        with self._accepting:
            if self._closed:
                done.set_exception(RunError("the run has ended"))
            else:
                self._waiting.put((action, done))
        return done

    def carry_out(self) -> None:
        """An InputError goes to the sender alone; any other error ends the run too."""
        while not self._waiting.empty():
            action, done = self._waiting.get()
            try:
                result = action()
            except Exception as error:
                done.set_exception(error)
                if not isinstance(error, InputError):
                    raise
            else:
                done.set_result(result)

    def close(self) -> None:
        with self._accepting:
            self._closed = True
        while not self._waiting.empty():
            self._waiting.get()[1].set_exception(RunError("the run has ended"))
