"""stripe-emu: a radio stripe of cell-free massive MIMO access points, run as real processes.

    from emulator import Settings, launch

    report = launch(Settings(aps=24, algo="oslp"))
    print(report.ues[0].se)

The names in `__all__` are the public interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.api.audit import audit
    from emulator.api.launching import compare, launch
    from emulator.api.stripe import Stripe
    from emulator.errors import InputError, RunError
    from emulator.reports.records import Block, Event, Report
    from emulator.settings import Settings
    from nodes.receivers.base import Receiver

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
    "Block": "emulator.reports.records",
    "Event": "emulator.reports.records",
    "InputError": "emulator.errors",
    "Receiver": "nodes.receivers.base",
    "Report": "emulator.reports.records",
    "RunError": "emulator.errors",
    "Settings": "emulator.settings",
    "Stripe": "emulator.api.stripe",
    "audit": "emulator.api.audit",
    "compare": "emulator.api.launching",
    "launch": "emulator.api.launching",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'emulator' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
