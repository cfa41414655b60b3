"""Reading a stored report."""

import json
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from emulator.errors import InputError
from emulator.reports.records import FORMAT_VERSION, Report


def read_report(folder: str | Path) -> Report:
    path = Path(folder) / "report.json"
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; name a folder that --out wrote") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this release reads version {FORMAT_VERSION}"
        )
    try:
        return TypeAdapter(Report).validate_python(document)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{path} is no report: {'.'.join(map(str, problem['loc']))}: {problem['msg']}"
        ) from None
