"""The command's two streams. Results go to one, and a run never depends on the other."""

import io
import os
import shutil
import sys
from typing import Any

import click

from emulator.wording.errors import RunError
from emulator.wording.text import TERMINAL_WIDTH, fitted
from nodes.process.tuning import open_standard_streams

_USUAL_WIDTH = 80


class _UnfailingFile(io.FileIO):
    """A file that discards what cannot be written, so that a lost message never ends a run."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data) or memoryview(data).nbytes
        except OSError:  # a full disk, or a reader that has gone
            return memoryview(data).nbytes


def prepare_streams() -> None:
    """Make the standard streams safe to write to, and set the width to which text is fitted."""
    open_standard_streams()
    sys.stderr = io.TextIOWrapper(
        io.BufferedWriter(_UnfailingFile(2, "w", closefd=False)), sys.stderr.encoding, line_buffering=True
    )
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # τ and Ĥ on a terminal that lacks them
    # Many programs export COLUMNS=80 with no terminal in sight, and a pipe's reader wants whole rows.
    width = shutil.get_terminal_size((0, 0)).columns
    is_real_width = width > 0 and (sys.stdout.isatty() or width < _USUAL_WIDTH)
    TERMINAL_WIDTH.set(width if is_real_width else None)


def show(result: object, as_is: bool = False) -> None:
    """Print a result, fitted to the terminal unless it is a document that must stay `as_is`."""
    text = str(result).removesuffix("\n")
    try:
        click.echo(text if as_is else fitted(text))
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable(error) from None


def unwritable(error: OSError) -> RunError:
    """Return the error for a standard output that cannot be written to, and discard all further output."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would fail once more as it exits
    return RunError(f"cannot write to standard output: {error.strerror}")
