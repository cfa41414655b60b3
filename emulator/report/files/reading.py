"""Reading a folder's JSON files into records, and a stored launch from those."""

import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from emulator.report import records, view
from emulator.report.files.output_folder import RESULTS
from emulator.report.report import Report
from emulator.report.view import Traces, View
from emulator.wording.errors import InputError

T = TypeVar("T")


def read_report(folder: str | Path) -> Report:
    """Return the report of the launch that is stored in a folder."""
    for marker, command in RESULTS.items():
        if command != "launch" and Path(folder, marker).exists():
            raise InputError(f"{folder} holds the results of `stripe-emu {command}`, not a launch's report")
    path = Path(folder) / "report.json"
    report = read_record(path, Report, records.FORMAT_VERSION)
    require_whole(report, path)
    return report


def require_whole(report: Report, path: Path) -> None:
    """Raise InputError if a stored report's lists do not fit each other."""
    config = report.config
    ue_counts = {len(report.ues), *(len(stage.se) for stage in report.stages)}
    if report.downlink:
        ue_counts.add(len(report.downlink.ues))
    if ue_counts != {config.ues} or len(report.nodes) != config.aps + 1 or not report.links:
        raise damaged(path, f"its lists are not those of {config.aps} APs and {config.ues} UEs")


def read_view(folder: str | Path) -> View:
    """Return a stored launch with all that its page shows."""
    report = read_report(folder)
    traces = read_record(Path(folder) / "traces.json", Traces, view.FORMAT_VERSION)
    same_nodes = traces.nodes.keys() == {node.name for node in report.nodes}
    if not same_nodes or (traces.latest and len(traces.latest.received) != len(report.ues)):
        raise InputError(f"report.json and traces.json in {folder} are of different runs")
    return View(report, traces)


def read_record(path: Path, kind: type[T], known_version: int) -> T:
    """Return a JSON file of the format version `known_version` as the dataclass `kind`."""
    return as_record(read_document(path, known_version), kind, path)


def read_document(path: Path, known_version: int) -> dict[str, Any]:
    """Return a JSON file's content, if it has the format version `known_version`."""
    try:
        document = json.loads(path.read_bytes(), parse_constant=_refuse_constant)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; name a folder that --out wrote") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}; {_CURE}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if version != known_version:
        is_newer = isinstance(version, int) and version > known_version
        raise InputError(
            f"{path} has format version {version!r}, and this release reads version {known_version}; "
            + ("upgrade stripe-emu" if is_newer else _CURE)
        )
    content: dict[str, Any] = document
    return content


_CURE = "restore it from a copy, or run its command again with --overwrite"


def damaged(path: Path, cause: str) -> InputError:
    """Return the error for a stored file that cannot be what a command wrote."""
    return InputError(f"{path} is damaged: {cause}; {_CURE}")


def _refuse_constant(name: str) -> None:
    """Raise for NaN and Infinity, which Python's reader would take but no result holds."""
    raise ValueError(f"{name} is no number")


def as_record(document: dict[str, Any], kind: type[T], path: Path) -> T:
    """Return the content of the file at `path` as the dataclass `kind`, or raise InputError."""
    try:
        record = TypeAdapter(kind).validate_python(document)
    except ValidationError as error:
        problem = error.errors()[0]
        raise damaged(path, f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    restored: T = _as_stored(record, document)
    return restored


def _as_stored(value: Any, stored: Any) -> Any:
    """Return a validated value with its whole numbers as they were stored.

    Validation turns 156 into 156.0 where a float may stand, and `to_json()` would then differ from the file.
    """
    if is_dataclass(value) and isinstance(stored, dict):
        for field in fields(value):
            if field.name in stored:
                object.__setattr__(
                    value, field.name, _as_stored(getattr(value, field.name), stored[field.name])
                )
    elif isinstance(value, tuple) and isinstance(stored, list):
        return tuple(map(_as_stored, value, stored))
    elif isinstance(value, float) and type(stored) is int:
        return stored
    return value
