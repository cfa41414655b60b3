"""A local worker of a sweep, run as a script. It takes batches from its parent's pipe, and answers each.

It ends when that pipe closes, as it does however the parent dies.
"""

import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path


def serve() -> None:
    """Answer each request on standard input with its values, or with the text of its error."""
    for number in (signal.SIGINT, signal.SIGTERM):  # the sweep ends its workers itself
        signal.signal(number, signal.SIG_IGN)
    # What a user's receiver prints or reads must stay out of the pipes.
    requests, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[tuple[list[str], bytes]] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                waiting.put(pickle.load(requests))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    if (root := str(Path(__file__).parents[3])) not in sys.path:
        sys.path.insert(0, root)  # the packages round this file, whatever else is installed
    from emulator.wording.errors import InputError, RunError
    from nodes.algorithms.base import ReceiverError, UndefinedError
    from nodes.algorithms.plugin import load_class
    from nodes.process.tuning import keep_heap

    keep_heap()
    while True:
        path, request = waiting.get()
        sys.path += [folder for folder in path if folder not in sys.path]
        values = problem = None
        try:
            job, batch = pickle.loads(request)
            values = job(batch, load_class)
        except (InputError, RunError, ReceiverError, UndefinedError) as error:
            problem = str(error)
        except Exception as error:
            problem = f"one of the local workers failed: {type(error).__name__}: {error}"
        pickle.dump((values, problem), answers)
        answers.flush()


if __name__ == "__main__":
    serve()
