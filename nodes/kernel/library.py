"""Where the compiled library lies. The build reads this file too, so it imports nothing of the package."""

import hashlib
from pathlib import Path


def library_path(folder: Path) -> Path:
    """Return the path of the library that belongs to the C files in a folder.

    It is named by their digest, so that none is ever loaded that was built from others.
    """
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sorted(folder.glob("*.[ch]"))))
    return folder / f"kernel-{digest.hexdigest()[:12]}.so"
