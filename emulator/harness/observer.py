"""What a run tells whoever started it."""

from collections.abc import Callable

from emulator.measure.events import Block, Event
from emulator.report.view import View


class Observer:
    """Hears of a run as it goes. Every call comes from the run's thread, and must be quick."""

    def phase(self, name: str) -> None:
        """The run is now "starting", "probing" or, after its first block or a stop, "streaming"."""

    def block(self, block: Block) -> None:
        pass

    def event(self, event: Event) -> None:
        pass

    def say(self, line: str) -> None:
        pass

    def tick(self, view: Callable[[], View]) -> None:
        """Called between steps. `view()` gives the figures so far, and takes some milliseconds."""
