"""One BLAS thread for as long as any run needs it."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limit = ExitStack()
_open_blocks = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside the `with` block. Blocks may overlap, in any threads.

    threadpoolctl restores the limit that it found, so only the first of overlapping blocks sets one, and the
    last lifts it.
    """
    global _open_blocks
    with _lock:
        if _open_blocks == 0:
            _limit.enter_context(threadpool_limits(1, user_api="blas"))
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if _open_blocks == 0:
                _limit.close()
