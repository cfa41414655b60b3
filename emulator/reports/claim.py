"""An output folder, claimed so that no earlier or concurrent run is overwritten."""

import fcntl
import os
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from emulator.errors import InputError, RunError


class Claim:
    """New files gather in `staging`, and replace those called `names` only when all are complete."""

    def __init__(self, folder: str | Path, names: Sequence[str], overwrite: bool) -> None:
        folder = str(folder).replace("{time}", time.strftime("%Y-%m-%dT%H-%M-%S"))
        self.folder = Path(folder).expanduser().absolute()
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

    def write(self, files: Mapping[str, bytes]) -> None:
        """Stage these files, and commit."""
        try:
            for name, content in files.items():
                (self.staging / name).write_bytes(content)
            self.commit()
        except OSError as error:
            raise RunError(f"cannot write to {self.folder}: {error.strerror}") from None

    def commit(self) -> None:
        for name in self._names:
            if (self.staging / name).exists():
                (self.staging / name).replace(self.folder / name)
            else:
                (self.folder / name).unlink(missing_ok=True)  # or it would pass for part of this run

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
        present = [name for name in self._names if os.path.lexists(self.folder / name)]
        if present and not overwrite:
            raise InputError(
                f"{shown} already holds a run ({present[-1]}); choose another --out, or add --overwrite"
            )
        try:
            shutil.rmtree(self.staging, ignore_errors=True)
            self.staging.mkdir()
        except OSError as error:
            raise InputError(f"cannot write to --out {shown}: {error.strerror}") from None
