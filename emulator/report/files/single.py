"""Writing a single file that a command was asked for."""

from pathlib import Path

from emulator.wording.errors import InputError


def write_new(file: str | None, default: str, content: bytes, overwrite: bool) -> Path:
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
