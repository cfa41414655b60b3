"""The software on which a result's random streams and rounding depend."""

import platform
from functools import cache
from importlib import metadata

import numpy as np
import zmq

from nodes.kernel import KERNEL


@cache
def versions() -> dict[str, str]:
    """Return the versions of this release and of what it runs on, and whether the kernel is in use."""
    try:
        release = metadata.version("stripe-emu")
    except metadata.PackageNotFoundError:
        release = "not installed"
    return {
        "stripe-emu": release,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "zeromq": zmq.zmq_version(),
        "kernel": "in use" if KERNEL else "not in use",
    }
