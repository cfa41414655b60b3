"""A time limit that a pause of the process, as by Ctrl-Z or a batch system, does not use up."""

import time

_LONGEST_GAP_S = 0.25


class Deadline:
    """A time limit for a loop that asks `has_passed` at least every 0.2 s.

    A longer gap between two calls means that the process was not running, and counts as a quarter second.
    """

    def __init__(self, timeout_s: float) -> None:
        self._left_s = timeout_s
        self._asked_s = time.monotonic()

    def has_passed(self) -> bool:
        """Return whether the process has run for longer than the limit since this was made."""
        now = time.monotonic()
        self._left_s -= min(now - self._asked_s, _LONGEST_GAP_S)
        self._asked_s = now
        return self._left_s < 0
