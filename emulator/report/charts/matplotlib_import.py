"""Imports Matplotlib, which fails on an MPLBACKEND that it lacks, as a notebook's shell may name.

No backend is needed to draw to a file. One that does exist is left to the caller's own plots.
"""

import os
import sys
from contextlib import suppress
from importlib import import_module

if "matplotlib" not in sys.modules and "MPLBACKEND" in os.environ:
    _backend = os.environ.pop("MPLBACKEND")
    try:
        with suppress(ValueError):
            import_module("matplotlib").rcParams["backend"] = _backend
    finally:
        os.environ["MPLBACKEND"] = _backend
