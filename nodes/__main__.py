"""`stripe-emu node`, without loading the emulator."""

import os
import sys
from collections.abc import Sequence

from nodes.process.tuning import ONE_THREAD, open_standard_streams


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one node until it is stopped, and return the exit status."""
    open_standard_streams()
    os.environ.update(ONE_THREAD | dict(os.environ))
    # NumPy reads its number of threads as it is imported.
    from nodes.process.program import run

    problem = run(sys.argv[1:] if arguments is None else arguments)
    if problem is None:
        return 0
    print(f"Error: {problem}", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main())
