"""What a run tells whoever started it."""

from collections.abc import Callable

from emulator.measure.events import Block, Event
from emulator.report.view import View


class Observer:
    """The listener to a run's progress, which ignores everything unless a subclass overrides it.

    Every call comes from the run's thread, and must be quick.
    """

    def phase(self, name: str) -> None:
        """Hear that the run is now "starting", "probing" or, after its first block or a stop, "streaming"."""

    def block(self, block: Block) -> None:
        """Hear of a block that has been settled."""

    def event(self, event: Event) -> None:
        """Hear of an event, such as a fault."""

    def say(self, line: str) -> None:
        """Hear a line of text that is meant for the user."""

    def tick(self, view: Callable[[], View]) -> None:
        """Act between two steps of the run. `view()` gives the figures so far, in some milliseconds."""
