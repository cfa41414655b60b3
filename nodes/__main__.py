"""`stripe-emu node`, without loading the emulator."""

import os
import signal
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one node as a command, which an interrupt ends quietly at any moment. Return the exit status."""
    for number in (signal.SIGINT, signal.SIGTERM):
        # An exception in the middle of the imports below could be swallowed, or printed.
        signal.signal(number, lambda *_: os._exit(0))
    return _run_node(sys.argv[1:] if arguments is None else arguments)


def _run_node(arguments: Sequence[str]) -> int:
    """Run one node until it is stopped, and return the exit status."""
    from nodes.process.tuning import ONE_THREAD, open_standard_streams

    open_standard_streams()
    os.environ.update(ONE_THREAD | dict(os.environ))
    # NumPy reads its number of threads as it is imported.
    from nodes.process.program import run

    problem = run(arguments)
    if problem is None:
        return 0
    print(f"Error: {problem}", file=sys.stderr)
    return 1


if __name__ == "__main__":
    # A forked node starts anew like this on macOS, and must keep the handlers that its parent chose.
    sys.exit(_run_node(sys.argv[1:]))
