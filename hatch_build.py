"""Compiles nodes/kernel while the package is built. Without a compiler, NumPy serves."""

import os
import runpy
import shlex
import subprocess
import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = Path("nodes/kernel")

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
    """Compile the library beside its sources and return its path, or None if that fails.

    Several sets of flags are tried, since not every platform can choose a function by the processor.
    """
    folder = root / SOURCES
    library: Path = runpy.run_path(str(folder / "library.py"))["library_path"](folder)
    unfinished = library.with_name(f"{os.getpid()}-{library.name}")
    for variant in (["-DCLONES"], [], ["-undefined", "dynamic_lookup"]):  # the last is for macOS
        with suppress(OSError, subprocess.SubprocessError):
            command = [
                *shlex.split(os.environ.get("CC", "cc")),
                *_FLAGS,
                *variant,
                *map(str, sorted(folder.glob("*.c"))),
                "-o",
                str(unfinished),
            ]
            subprocess.run(command, check=True, capture_output=True, timeout=120)
            return unfinished.replace(library)
    return None


class KernelHook(BuildHookInterface):
    """The step of the build that compiles the kernel, and puts it into a wheel for this platform."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        library = compiled(Path(self.root))
        if library and version != "editable":
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(library)] = str(SOURCES / library.name)
            build_data |= {"pure_python": False, "tag": f"py3-none-{platform}"}
