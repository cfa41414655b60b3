"""The samples that an AP holds, over virtual time."""

from collections import defaultdict


class Buffer:
    """Counts the samples that have reached one AP and not left it. Changes may be entered in any order."""

    def __init__(self) -> None:
        self.most = 0
        """The most that it has held at any time that is settled."""

        self._held = 0
        self._changes: defaultdict[float, int] = defaultdict(int)

    def change(self, time_us: float, samples: int) -> None:
        """Note that so many samples arrive at a time, or leave if the number is negative."""
        self._changes[time_us] += samples

    def settle(self, until_us: float) -> None:
        """Go through the changes before a time, of which no more will be entered."""
        for time_us in sorted(time_us for time_us in self._changes if time_us < until_us):
            self._held += self._changes.pop(time_us)
            self.most = max(self.most, self._held)
