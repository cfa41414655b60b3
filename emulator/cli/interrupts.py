"""How the command ends if it is interrupted before it has any result.

A study that is under way stops by itself instead, and reports on what it has.
"""

import os
import signal
import sys

_RESUMABLE_COMMANDS = ("sweep", "reproduce")


def exit_on_interrupt() -> None:
    """Let Ctrl-C end the process at once, and let a request to terminate or a hangup act as Ctrl-C does."""
    signal.signal(signal.SIGINT, exit_interrupted)
    signal.signal(signal.SIGTERM, _raise_interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        signal.signal(signal.SIGHUP, _raise_interrupt)


def exit_interrupted(*_: object) -> None:
    """Say that the command was interrupted, and exit with 0, or with 1 if it is a sweep.

    This raises no exception, since a library that is being imported may swallow one, print it, or turn it
    into an ImportError.
    """
    if sys.argv[1:] and sys.argv[1] in _RESUMABLE_COMMANDS:
        message, status = b"Error: interrupted; run the same command to resume\n", 1
    else:
        message, status = b"Interrupted before there was a result\n", 0
    try:
        os.write(2, message)
    finally:
        os._exit(status)


def _raise_interrupt(*_: object) -> None:
    """Pass a signal on to whatever handles Ctrl-C now."""
    signal.raise_signal(signal.SIGINT)
