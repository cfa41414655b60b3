"""Compiles nodes/kernel while the package is built. Without a working compiler, NumPy does its work."""

import os
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = Path("nodes/kernel")
PYTEST_PLUGIN = Path("emulator/testing/plugin.py")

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


def compiled(root: Path, destination: Path) -> Path | None:
    """Compile the sources under `root` into the folder `destination`, and return the library's path.

    Several sets of flags are tried, since not every platform can choose a function by the processor. The
    result is None if none of them gives a library that passes its check.
    """
    folder = root / SOURCES
    library: Path = destination / _library_module(root)["library_name"](folder)
    sources = sorted(folder.glob("*.c"))
    for variant in (["-DCLONES"], [], ["-undefined", "dynamic_lookup"]):  # the last is for macOS
        with suppress(OSError, ValueError, subprocess.SubprocessError):
            compiler = shlex.split(os.environ.get("CC") or "cc")
            _run(*compiler, *_FLAGS, *variant, *sources, "-o", library)
            # A faulty library may crash the process that loads it, so the check gets one of its own.
            _run(sys.executable, "-I", folder / "library.py", library)
            return library
    library.unlink(missing_ok=True)
    return None


def _library_module(root: Path) -> dict[str, Any]:
    """Return the names in nodes/kernel/library.py. An import would need NumPy, which the build lacks."""
    return runpy.run_path(str(root / SOURCES / "library.py"))


def _run(*command: str | Path) -> None:
    """Run a command quietly, and raise if it fails."""
    subprocess.run(command, check=True, capture_output=True, timeout=120)


class KernelHook(BuildHookInterface):
    """The step of the build that compiles the kernel in a temporary folder, and puts it into the wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        self._scratch = Path(tempfile.mkdtemp(prefix="stripe-emu-kernel-"))
        library = compiled(root, self._scratch)
        if library is None:
            self.app.display_warning("No C compiler gave a working kernel, so NumPy will do its work.")
            return
        if version == "editable":
            folder = _library_module(root)["EDITABLE_FOLDER"]
            build_data["force_include_editable"][str(library)] = f"{folder}/{library.name}"
            # This list replaces that of pyproject.toml, and pytest would fail without its plug-in.
            build_data["force_include_editable"][str(root / PYTEST_PLUGIN)] = "stripe_emu_pytest.py"
        else:
            build_data["force_include"][str(library)] = str(SOURCES / library.name)
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data |= {"pure_python": False, "tag": f"py3-none-{platform}"}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._scratch)
