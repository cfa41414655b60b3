"""How much memory this process can still have, and the refusal of what would not fit."""

import math
import resource
from collections.abc import Mapping

import psutil

from emulator.host import cgroups
from emulator.wording.errors import InputError


def require_memory(parts: Mapping[str, int], own: Mapping[str, int] | None = None) -> None:
    """`parts` are the bytes of all processes by their use, and `own` those of the largest, if that
    has fewer.
    """
    for needed, available, where in (
        (parts, _shared_memory(), "is available"),
        (own or parts, _address_space(), "is left under ulimit -v or -d"),
    ):
        if (total := sum(needed.values())) > available:
            raise InputError(
                f"this run needs about {size_text(total)} of memory and {size_text(available)} {where}; "
                f"most goes to {max(needed, key=needed.__getitem__)}"
            )


def available_memory() -> float:
    return min(_shared_memory(), _address_space())


def _shared_memory() -> float:
    return min(psutil.virtual_memory().available, cgroups.memory_left())


def _address_space() -> float:
    """These limits hold for each process alone."""
    left, used = math.inf, psutil.Process().memory_info()
    for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, max(0, limit - taken))
    return left


def size_text(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
