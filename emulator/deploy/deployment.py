"""Where a stripe's containers run, and how words and paths are written in their file."""

import hashlib
import json
import os
import shlex
from dataclasses import dataclass
from pathlib import Path

from emulator.wording.errors import InputError

_MOST_CONFIG_BYTES = 500_000  # Swarm's limit


@dataclass(frozen=True)
class Deployment:
    """Where and how the containers of a stripe are to run."""

    swarm: bool
    """The file is for Docker Swarm, and not for Compose."""

    home: Path
    """The folder that the file will stand in, to which its paths are relative."""

    context: Path
    """The source tree from which the image is built, unless an `image` is named."""

    image: str | None
    keys: str | None
    """The folder of key files, or None for links without encryption."""

    def bind_mount(self, path: Path, target: str) -> str:
        """Return the entry of `volumes` that shows a file or a folder to a container, for reading."""
        return f"{{type: bind, source: {self.path_text(path)}, target: {target}, read_only: true}}"

    def path_text(self, path: Path) -> str:
        """Return a path as the file states it: quoted, and relative to its own folder."""
        relative = os.path.relpath(path, self.home)
        if relative != "." and not relative.startswith(".."):
            relative = f"./{relative}"
        return quoted(relative.replace("$", "$$"))


def literal(word: object) -> str:
    """Return a word of a command, made safe from Compose's splitting and from its variables."""
    return shlex.quote(str(word)).replace("$", "$$")


def quoted(text: str) -> str:
    """Return text as a quoted YAML string."""
    return json.dumps(text, ensure_ascii=False)


def swarm_name(stem: str, path: Path) -> str:
    """Return the name of a file as a Swarm config or secret.

    Swarm refuses to change either, so the name holds a digest of the content.
    """
    if path.stat().st_size > _MOST_CONFIG_BYTES:
        raise InputError(
            f"{path} is larger than the 500 kB that a Swarm config holds; put it in the image, or in the "
            "volume of runs, and name it in STRIPE_ARGS"
        )
    return f"{stem}-{hashlib.sha256(path.read_bytes()).hexdigest()[:10]}"
