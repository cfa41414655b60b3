"""stripe-emu: a radio stripe of cell-free massive MIMO access points, run as real processes.

    from emulator import Settings, launch

    report = launch(Settings(aps=24, algo="oslp"))
    print(report.ues[0].se)

The names in `__all__` are the public interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.errors import InputError, RunError
    from emulator.measure.events import Block, Event
    from emulator.report.records import Report
    from emulator.settings import Settings
    from emulator.studies.audit import audit
    from emulator.studies.launch import compare, launch
    from emulator.studies.stripe import Stripe
    from nodes.algorithms.base import Receiver

__all__ = [
    "Block",
    "Event",
    "InputError",
    "Receiver",
    "Report",
    "RunError",
    "Settings",
    "Stripe",
    "audit",
    "compare",
    "launch",
]

# Imported on first use, so that an AP that loads a user's `from emulator import Receiver` stays small.
_HOMES = {
    "Block": "emulator.measure.events",
    "Event": "emulator.measure.events",
    "InputError": "emulator.errors",
    "Receiver": "nodes.algorithms.base",
    "Report": "emulator.report.records",
    "RunError": "emulator.errors",
    "Settings": "emulator.settings",
    "Stripe": "emulator.studies.stripe",
    "audit": "emulator.studies.audit",
    "compare": "emulator.studies.launch",
    "launch": "emulator.studies.launch",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'emulator' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
