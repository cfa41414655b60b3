"""Signs of life from a node whose main loop is inside a long computation."""

import threading
from collections.abc import Callable


class BusySignal:
    """Calls `beat` from a second thread every `period_s`, while the main thread stays in `with busy:`.

    That tells a slow node from a frozen one, since SIGSTOP stops both threads. A ZeroMQ socket must
    not be used by two threads at once, so the main thread holds a lock whenever it is outside.
    """

    def __init__(self, beat: Callable[[], None]) -> None:
        self.period_s = 0.25
        self._beat = beat
        self._entries = 0
        self._outside = threading.Lock()
        self._outside.acquire()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="busy", daemon=True).start()

    def __enter__(self) -> None:
        self._entries += 1
        self._outside.release()

    def __exit__(self, *_: object) -> None:
        self._outside.acquire()

    def close(self) -> None:
        """End the second thread."""
        self._closed.set()

    def _watch(self) -> None:
        """Beat whenever the main thread has stayed in one and the same `with` for a whole period."""
        entries_seen = -1
        while not self._closed.wait(self.period_s):
            if self._entries == entries_seen and self._outside.acquire(blocking=False):
                try:
                    self._beat()
                finally:
                    self._outside.release()
            entries_seen = self._entries
