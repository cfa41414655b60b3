"""Compiles nodes/kernel.c while the package is built. Without a compiler, NumPy serves."""

import hashlib
import os
import shlex
import subprocess
import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = Path("nodes/kernel.c")

# The rounding rests on exact IEEE arithmetic, so the user's CFLAGS are left out.
_FLAGS = (
    "-O3",
    "-std=gnu11",
    "-shared",
    "-fPIC",
    "-ffp-contract=off",
    "-fno-fast-math",
    "-fno-trapping-math",
    "-fno-math-errno",
)


def compiled(root: Path) -> Path | None:
    """The library, beside its source. Not every platform can choose a function by the processor."""
    source = root / SOURCE
    library = source.with_name(f"kernel-{hashlib.sha256(source.read_bytes()).hexdigest()[:12]}.so")
    unfinished = library.with_name(f"{os.getpid()}-{library.name}")
    for variant in (["-DCLONES"], []):
        with suppress(OSError, subprocess.SubprocessError):
            command = [
                *shlex.split(os.environ.get("CC", "cc")),
                *_FLAGS,
                *variant,
                str(source),
                "-o",
                str(unfinished),
            ]
            subprocess.run(command, check=True, capture_output=True, timeout=120)
            return unfinished.replace(library)
    return None


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if (library := compiled(Path(self.root))) and version != "editable":
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(library)] = str(SOURCE.with_name(library.name))
            build_data |= {"pure_python": False, "tag": f"py3-none-{platform}"}
