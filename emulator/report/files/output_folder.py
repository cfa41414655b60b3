"""Writing a command's files so that no earlier or concurrent run is overwritten."""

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

STAGING_FOLDER = ".partial-run"
INCOMPLETE_FOLDER = "incomplete-run"

_RESERVE = ".reserve"
_RESERVED_BYTES = 128 << 10


def output_folder(name: str | Path) -> Path:
    """Return the folder that `--out` names, with the present time in place of {time}."""
    return Path(str(name).replace("{time}", time.strftime("%Y-%m-%dT%H-%M-%S"))).expanduser()


class OutputFolder:
    """A locked folder for one run's files.

    New files gather in `staging`, and replace old ones only when complete.

    `names` are glob patterns for all that a run of this kind may have written.
    """

    def __init__(self, folder: str | Path, names: Sequence[str], overwrite: bool) -> None:
        folder = output_folder(folder)
        self.folder = folder.absolute()
        self.staging = self.folder / STAGING_FOLDER
        self._names = names
        try:
            self._is_new = not self.folder.exists()
            if not self._is_new and not self.folder.is_dir():
                raise InputError(f"--out {folder} is a file; name a folder")
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.folder, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot use --out {folder}: {error.strerror}") from None
        try:
            self._claim(str(folder), overwrite)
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
        outcomes = {name: self._stage(name, content) for name, content in files.items()}
        failures = {name: cause for name, cause in outcomes.items() if cause}
        kept = [name for name in files if name not in failures]
        old = [path for pattern in self._names for path in self.folder.glob(pattern)]
        home = self.folder / INCOMPLETE_FOLDER if failures and old else self.folder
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
            raise RunError(self._failure_text(failures, kept, home))

    def _failure_text(self, failures: Mapping[str, str], kept: Sequence[str], home: Path) -> str:
        """Return the error that names the first file that failed and its cause, and where the others are."""
        name, cause = next(iter(failures.items()))
        if len(failures) > 1:
            name += f" and {len(failures) - 1} more"
        text = f"cannot write {name} to {self.folder}: {cause}"
        if kept:
            more = " and more" if len(kept) > 3 else ""
            text += f"; {', '.join(kept[:3])}{more} can be found in {home}"
        return text

    def reserve(self, size: int) -> None:
        """Keep room for the results, which a long run's other files, or another program's, could take."""
        with suppress(OSError):
            (self.staging / _RESERVE).write_bytes(os.urandom(size))

    def _stage(self, name: str, content: Content) -> str | None:
        """Write one file into the staging folder, and return why that failed, if it did."""
        path = self.staging / name
        try:
            write_content(path, content)
        except Exception as error:  # a picture that cannot be drawn must not cost the numbers either
            with suppress(OSError):
                path.unlink()
            return getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        return None

    def close(self) -> None:
        """Remove what was staged, and unlock the folder."""
        shutil.rmtree(self.staging, ignore_errors=True)
        if self._is_new:
            with suppress(OSError):
                self.folder.rmdir()  # only if nothing came of the run
        os.close(self._lock)

    def _claim(self, shown: str, overwrite: bool) -> None:
        """Lock the folder, or raise InputError if it belongs to another run.

        `shown` is its name in errors.
        """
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
    """Lock the folder for one run's files at once, and return a context that gives it and closes it.

    Without a `folder` the context gives None. The other arguments are those of `OutputFolder`, which raises
    InputError if the folder cannot be used.
    """
    return nullcontext() if folder is None else closing(OutputFolder(folder, names, overwrite))


def write_content(path: Path, content: Content) -> None:
    """Write one file, and make its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        content(path)


def write_new(file: str | None, default: str, content: bytes, overwrite: bool) -> Path:
    """Write the one file that a command was asked for, and return its path.

    A folder gets the `default` name.
    """
    path = Path(file or default)
    try:
        path = path / default if path.is_dir() else path
        with path.open("wb" if overwrite else "xb") as out:
            out.write(content)
    except FileExistsError:
        raise InputError(f"{path} exists; name another file, or add --overwrite") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path
