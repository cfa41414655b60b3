"""What tells one release of the nodes from another, even under the same version number."""

import hashlib
from pathlib import Path


def _digest_of_sources() -> str:
    """Return a hash of all Python files of this package, whichever line endings they have."""
    paths = sorted(Path(__file__).parent.rglob("*.py"))
    sources = b"".join(path.read_bytes().replace(b"\r", b"") for path in paths)
    return hashlib.sha256(sources).hexdigest()[:16]


RELEASE = _digest_of_sources()
