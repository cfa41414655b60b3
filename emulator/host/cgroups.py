"""The limits that SLURM, systemd or a container put on this process, in its own cgroup or in any above it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN = Path("/proc/self")
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file active_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file total_active_file"),
)


def memory_left(own: Path = _OWN) -> float:
    """In bytes. Cached files count as free, since the kernel gives them up."""
    left = math.inf
    for folder in _folders("memory", own):
        for limit_file, usage_file, cached in _MEMORY_FILES:
            if limit := _numbers(folder / limit_file):
                statistics = dict(
                    line.partition(" ")[::2] for line in _text(folder / "memory.stat").splitlines()
                )
                used = sum(_numbers(folder / usage_file)) - sum(
                    int(statistics.get(key, 0)) for key in cached.split()
                )
                left = min(left, max(0, limit[0] - max(0, used)))
    return left


def cpu_quota(own: Path = _OWN) -> float:
    """In cores."""
    quota = math.inf
    for folder in _folders("cpu", own):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [number for name in files for number in _numbers(folder / name)]:
                case [allowed, period] if period:
                    quota = min(quota, allowed / period)
    return quota


def _folders(controller: str, own: Path) -> Iterator[Path]:
    """Of both versions, from the process's own up to the mounted root."""
    groups: dict[str, str] = {}
    for line in _text(own / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), path)
    for line in _text(own / "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        key = (
            ""
            if system[:1] == ["cgroup2"]
            else controller
            if system[:1] == ["cgroup"] and controller in system[-1].split(",")
            else None
        )
        if key in groups:
            inside = Path()
            with suppress(ValueError):  # a container may see its own group as the root
                inside = Path(groups[key]).relative_to(mount[3])
            yield from (Path(mount[4], part) for part in (inside, *inside.parents))


def _numbers(path: Path) -> list[int]:
    """ "max" and −1, which mean no limit, are left out."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""
