"""How much memory this host has free, and the refusal of what would not fit."""

from pathlib import Path

import psutil

from emulator.errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(parts: dict[str, int]) -> None:
    needed, available = sum(parts.values()), available_memory()
    if needed > available:
        raise InputError(
            f"this run needs about {size_text(needed)} of memory and {size_text(available)} is available; "
            f"most goes to {max(parts, key=lambda part: parts[part])}"
        )


def available_memory() -> int:
    limits = [int(psutil.virtual_memory().available)]
    for path in map(Path, _CGROUP_LIMITS):
        if path.is_file() and (limit := path.read_text().strip()).isdecimal():
            limits.append(int(limit))
    return min(limits)


def size_text(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
