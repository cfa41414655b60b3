"""What tells one release of the nodes from another, even under the same version number."""

import hashlib
from pathlib import Path

_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))

RELEASE = hashlib.sha256(b"".join(path.read_bytes().replace(b"\r", b"") for path in _SOURCES)).hexdigest()[
    :16
]
