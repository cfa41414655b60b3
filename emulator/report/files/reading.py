"""Reading a stored run."""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from emulator.report import records, view
from emulator.report.files.output_folder import RESULTS
from emulator.report.report import Report
from emulator.report.view import Traces, View
from emulator.wording.errors import InputError

T = TypeVar("T")


def read_report(folder: str | Path) -> Report:
    for marker, command in RESULTS.items():
        if command != "launch" and Path(folder, marker).exists():
            raise InputError(f"{folder} holds the results of `stripe-emu {command}`, not a launch's report")
    return _read(Path(folder) / "report.json", Report, records.FORMAT_VERSION)


def read_view(folder: str | Path) -> View:
    stored = View(read_report(folder), _read(Path(folder) / "traces.json", Traces, view.FORMAT_VERSION))
    latest = stored.traces.latest
    if stored.traces.nodes.keys() != {node.name for node in stored.report.nodes} or (
        latest and len(latest.se) != len(stored.report.ues)
    ):
        raise InputError(f"report.json and traces.json in {folder} are of different runs")
    return stored


def _read(path: Path, kind: type[T], known_version: int) -> T:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; name a folder that launch --out wrote"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if version != known_version:
        raise InputError(
            f"{path} has format version {version!r}, and this release reads version {known_version}"
        )
    try:
        return TypeAdapter(kind).validate_python(document)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{path} is damaged: {'.'.join(map(str, problem['loc']))}: {problem['msg']}"
        ) from None
