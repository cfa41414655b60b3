"""How much memory this process can still have, and the refusal of what would not fit."""

import math
import resource
from collections.abc import Mapping

import psutil

from emulator.host import cgroups
from emulator.wording.errors import InputError


def require_memory(parts: Mapping[str, int], largest_process: Mapping[str, int] | None = None) -> None:
    """Raise an InputError if a run would not fit into the memory, and name what takes the most.

    `parts` has the bytes of all processes together, by their use. `largest_process` has those of the largest
    one, if that needs fewer.
    """
    for bytes_by_use, available_bytes, wording in (
        (parts, _free_host_bytes(), "is available"),
        (largest_process or parts, _free_address_space_bytes(), "is left under ulimit -v or -d"),
    ):
        needed_bytes = sum(bytes_by_use.values())
        if needed_bytes > available_bytes:
            largest_use = max(bytes_by_use, key=bytes_by_use.__getitem__)
            raise InputError(
                f"this run needs about {size_text(needed_bytes)} of memory and {size_text(available_bytes)} "
                f"{wording}; most goes to {largest_use}"
            )


def available_memory() -> float:
    """Return the bytes that this process can still allocate."""
    return min(_free_host_bytes(), _free_address_space_bytes())


def _free_host_bytes() -> float:
    """Return the bytes that the host and the cgroups leave for all processes of a run together."""
    return min(psutil.virtual_memory().available, cgroups.memory_left())


def _free_address_space_bytes() -> float:
    """Return the bytes that are left under ulimit -v and -d. These limits hold for each process alone."""
    left_bytes = math.inf
    usage = psutil.Process().memory_info()
    for kind, used_bytes in (
        (resource.RLIMIT_AS, usage.vms),
        (resource.RLIMIT_DATA, getattr(usage, "data", 0)),
    ):
        soft_limit, _ = resource.getrlimit(kind)
        if soft_limit != resource.RLIM_INFINITY:
            left_bytes = min(left_bytes, max(0, soft_limit - used_bytes))
    return left_bytes


def size_text(size: float) -> str:
    """Return a number of bytes as text in GiB or MiB."""
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
