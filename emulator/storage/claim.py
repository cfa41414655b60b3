"""An output folder, claimed so that no earlier or concurrent run is overwritten."""

import fcntl
import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from emulator.errors import InputError, RunError

RESULTS = {
    "report.json": "launch",
    "compare.json": "compare",
    "latency.json": "latency",
    "sweep.json": "sweep",
    "claims.json": "reproduce",
}
"""The file that marks each command's folder."""


def output_folder(name: str | Path) -> Path:
    return Path(str(name).replace("{time}", time.strftime("%Y-%m-%dT%H-%M-%S"))).expanduser()


class Claim:
    """New files gather in `staging`. Only when all are complete do they replace the old ones.

    `names` are glob patterns for all that a run of this kind may have written, in the order of writing.
    """

    def __init__(self, folder: str | Path, names: Sequence[str], overwrite: bool) -> None:
        folder = output_folder(folder)
        self.folder = folder.absolute()
        self.staging = self.folder / ".partial-run"
        self._names = names
        try:
            self._made = not self.folder.exists()
            if not self._made and not self.folder.is_dir():
                raise InputError(f"--out {folder} is a file; name a folder")
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.folder, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot use --out {folder}: {error.strerror}") from None
        try:
            self._take(str(folder), overwrite)
        except BaseException:
            os.close(self._lock)
            raise

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Give the staging folder, and afterwards put its files in place."""
        try:
            yield self.staging
            for pattern in self._names:
                new = {path.relative_to(self.staging) for path in self.staging.glob(pattern)}
                for old in self.folder.glob(pattern):
                    if old.relative_to(self.folder) not in new:
                        old.unlink()  # or it would pass for part of this run
                for name in new:
                    (self.folder / name).parent.mkdir(exist_ok=True)
                    (self.staging / name).replace(self.folder / name)
        except OSError as error:
            raise RunError(f"cannot write to {self.folder}: {error.strerror}") from None

    def stage(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            (self.staging / name).parent.mkdir(exist_ok=True)
            (self.staging / name).write_bytes(content)

    def write(self, files: Mapping[str, bytes]) -> None:
        with self.writing():
            self.stage(files)

    def close(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)
        if self._made:
            with suppress(OSError):
                self.folder.rmdir()  # only if nothing came of the run
        os.close(self._lock)

    def _take(self, shown: str, overwrite: bool) -> None:
        try:
            # The kernel drops this lock however the run ends. Some network file systems have none.
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {shown}; choose another --out") from None
        except OSError:
            pass
        for marker, command in RESULTS.items():
            if marker not in self._names and (self.folder / marker).exists():
                raise InputError(f"{shown} holds the results of `stripe-emu {command}`; choose another --out")
        present = [path.name for pattern in self._names for path in self.folder.glob(pattern)]
        if present and not overwrite:
            raise InputError(
                f"{shown} already holds a run ({present[-1]}); choose another --out, or add --overwrite"
            )
        try:
            shutil.rmtree(self.staging, ignore_errors=True)
            self.staging.mkdir()
        except OSError as error:
            raise InputError(f"cannot write to --out {shown}: {error.strerror}") from None
