"""Standard streams that the caller has closed, as with 2>&-."""

import os
import sys


def open_standard_streams() -> None:
    """Open the null device for any closed standard stream, or the next socket would take its number."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
