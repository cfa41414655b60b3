"""An output folder, claimed so that no earlier or concurrent run is overwritten."""

import fcntl
import os
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from pathlib import Path

from emulator.wording.errors import InputError, RunError

RESULTS = {
    "report.json": "launch",
    "compare.json": "compare",
    "latency.json": "latency",
    "sweep.json": "sweep",
    "claims.json": "reproduce",
}
"""The file that marks each command's folder."""

Content = bytes | Callable[[Path], object]
"""A file's bytes, or a function that writes it."""

_RESERVE, _RESERVED_BYTES, _INCOMPLETE = ".reserve", 128 << 10, "incomplete-run"


def output_folder(name: str | Path) -> Path:
    return Path(str(name).replace("{time}", time.strftime("%Y-%m-%dT%H-%M-%S"))).expanduser()


class OutputFolder:
    """New files gather in `staging`. Only when all are complete do they replace old ones.

    `names` are glob patterns for all that a run of this kind may have written.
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
        self.reserve(_RESERVED_BYTES)

    def write(self, files: Mapping[str, Content]) -> None:
        """Write these files, of which the first matters most, and put them in place.

        If some cannot be written, the others are kept all the same and a RunError says so. They then go to a
        folder of their own if they would replace an earlier run.
        """
        with suppress(OSError):
            (self.staging / _RESERVE).unlink()
        failures = {name: why for name, content in files.items() if (why := self._stage(name, content))}
        kept = [name for name in files if name not in failures]
        old = [path for pattern in self._names for path in self.folder.glob(pattern)]
        home = self.folder / _INCOMPLETE if failures and old else self.folder
        try:
            if home != self.folder:
                shutil.rmtree(home, ignore_errors=True)
                self.staging.replace(home)
            else:
                for path in set(old) - {self.folder / name for name in kept}:
                    path.unlink()  # or it would pass for part of this run
                for name in reversed(kept):
                    (home / name).parent.mkdir(exist_ok=True)
                    (self.staging / name).replace(home / name)
        except OSError as error:
            raise RunError(f"cannot write to {self.folder}: {error.strerror}") from None
        if failures:
            name, why = next(iter(failures.items()))
            others = f" and {len(failures) - 1} more" * (len(failures) > 1)
            rescue = f"; {', '.join(kept[:3])}{' and more' * (len(kept) > 3)} can be found in {home}" * bool(
                kept
            )
            raise RunError(f"cannot write {name}{others} to {self.folder}: {why}{rescue}")

    def reserve(self, size: int) -> None:
        """Keep room for the results, which a long run's other files, or another program's, could take."""
        with suppress(OSError):
            (self.staging / _RESERVE).write_bytes(os.urandom(size))

    def _stage(self, name: str, content: Content) -> str | None:
        """Why it failed, if it did."""
        path = self.staging / name
        try:
            path.parent.mkdir(exist_ok=True)
            if isinstance(content, bytes):
                path.write_bytes(content)
            else:
                content(path)
        except Exception as error:  # a picture that cannot be drawn must not cost the numbers either
            with suppress(OSError):
                path.unlink()
            return getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        return None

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


def claimed(
    folder: str | Path | None, names: Sequence[str], overwrite: bool
) -> AbstractContextManager[OutputFolder | None]:
    return nullcontext() if folder is None else closing(OutputFolder(folder, names, overwrite))
