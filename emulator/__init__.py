"""stripe-emu: a radio stripe of cell-free massive MIMO access points, run as real processes.

    from emulator import Settings, launch, sweep

    report = launch(Settings(aps=24, algo="oslp"))
    result = sweep(Settings(ues=8), over={"algo": ["oslp", "smr"], "aps": [12, 24]}, drops=50)

The names in `__all__` are the public interface. Everything else may change.
"""

import os
from importlib import import_module
from importlib.util import find_spec

# Importing `typing` would take most of the time for which the command cannot yet handle Ctrl-C.
TYPE_CHECKING = False

if TYPE_CHECKING:
    from emulator.inputs.settings import Channels, Settings
    from emulator.measure.events import Block, Event
    from emulator.report.report import Report
    from emulator.studies.audit import audit
    from emulator.studies.compare import compare
    from emulator.studies.latency import latency
    from emulator.studies.launch import launch
    from emulator.studies.load import load
    from emulator.studies.reproduce import reproduce
    from emulator.studies.stripe import Stripe
    from emulator.studies.sweep import sweep
    from emulator.wording.errors import InputError, RunError
    from nodes.algorithms.base import Receiver
    from nodes.algorithms.estimator import Estimator
    from nodes.algorithms.precoder import Precoder
    from nodes.algorithms.program import Integers, Program, SoftBits

__all__ = [
    "Block",
    "Channels",
    "Estimator",
    "Event",
    "InputError",
    "Integers",
    "Precoder",
    "Program",
    "Receiver",
    "Report",
    "RunError",
    "Settings",
    "SoftBits",
    "Stripe",
    "audit",
    "compare",
    "latency",
    "launch",
    "load",
    "reproduce",
    "sweep",
]

# Imported on first use, so that an AP that loads a user's `from emulator import Receiver` stays small.
# Each function, and Stripe, has the file of its name in emulator/studies.
_HOMES = {
    **dict.fromkeys(("Block", "Event"), "emulator.measure.events"),
    **dict.fromkeys(("Channels", "Settings"), "emulator.inputs.settings"),
    **dict.fromkeys(("InputError", "RunError"), "emulator.wording.errors"),
    **dict.fromkeys(("Integers", "Program", "SoftBits"), "nodes.algorithms.program"),
    "Estimator": "nodes.algorithms.estimator",
    "Precoder": "nodes.algorithms.precoder",
    "Receiver": "nodes.algorithms.base",
    "Report": "emulator.report.report",
}

_nodes = getattr(find_spec("nodes"), "origin", None)
if _nodes and not os.path.exists(os.path.join(os.path.dirname(_nodes), "datapath", "pipeline.py")):
    _clash = os.path.dirname(_nodes) if _nodes.endswith("__init__.py") else _nodes
    raise ImportError(
        f"{_clash} hides stripe-emu's own package `nodes`, since Python finds it first; "
        "rename it, or run your script from another folder or with python -P"
    )

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'emulator' has no attribute {name!r}")
        return getattr(import_module(_HOMES.get(name, f"emulator.studies.{name.lower()}")), name)

    def __dir__() -> list[str]:
        return __all__
