"""The limits that SLURM, systemd or a container put on this process, in its own cgroup or in any above it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC_SELF = Path("/proc/self")
# For cgroups v2 and v1: the file of the limit, the file of the usage, and memory.stat's keys of cached files.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file active_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file total_active_file"),
)


def memory_left(proc_folder: Path = _PROC_SELF) -> float:
    """Return the bytes that the tightest cgroup still allows, or infinity if none has a limit.

    Cached files count as free, since the kernel gives them up.
    """
    left_bytes = math.inf
    for folder in _cgroup_folders("memory", proc_folder):
        for limit_file, usage_file, cache_keys in _MEMORY_FILES:
            limit = _read_numbers(folder / limit_file)
            if not limit:
                continue
            statistics = dict(
                line.partition(" ")[::2] for line in _read_text(folder / "memory.stat").splitlines()
            )
            cached_bytes = sum(int(statistics.get(key, 0)) for key in cache_keys.split())
            used_bytes = max(0, sum(_read_numbers(folder / usage_file)) - cached_bytes)
            left_bytes = min(left_bytes, max(0, limit[0] - used_bytes))
    return left_bytes


def cpu_quota(proc_folder: Path = _PROC_SELF) -> float:
    """Return the number of cores that the tightest cgroup allows, or infinity if none has a quota."""
    quota = math.inf
    for folder in _cgroup_folders("cpu", proc_folder):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [number for name in files for number in _read_numbers(folder / name)]:
                case [allowed, period] if period:
                    quota = min(quota, allowed / period)
    return quota


def _cgroup_folders(controller: str, proc_folder: Path) -> Iterator[Path]:
    """Yield the folders of the process's cgroup and of all above it up to the mounted root.

    Both versions of cgroups are searched, and in version 1 the hierarchy of that `controller`.
    """
    groups: dict[str, str] = {}
    for line in _read_text(proc_folder / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), path)
    for line in _read_text(proc_folder / "mountinfo").splitlines():
        mount, _, file_system = (part.split() for part in line.partition(" - "))
        if file_system[:1] == ["cgroup2"]:
            key = ""  # version 2 has one group for all controllers, which names none
        elif file_system[:1] == ["cgroup"] and controller in file_system[-1].split(","):
            key = controller
        else:
            continue
        if key in groups:
            below_mount = Path()
            with suppress(ValueError):  # a container may see its own group as the root
                below_mount = Path(groups[key]).relative_to(mount[3])
            yield from (Path(mount[4], part) for part in (below_mount, *below_mount.parents))


def _read_numbers(path: Path) -> list[int]:
    """Return the numbers in a file. The words "max" and −1, which mean no limit, are left out."""
    return [int(word) for word in _read_text(path).split() if word.isdecimal()]


def _read_text(path: Path) -> str:
    """Return a file's text, or "" if it cannot be read."""
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""
