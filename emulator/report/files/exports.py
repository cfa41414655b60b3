"""What `stripe-emu report` adds to a stored result's folder."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from emulator.report.charts.chart import Chart
from emulator.report.comparison import Comparison
from emulator.report.figures.registry import EXPORT_FOLDER, Kind, all_charts
from emulator.report.files.output_folder import Content, write_content
from emulator.report.files.pictures import pictures
from emulator.report.files.reading import read_view
from emulator.report.files.trace import chrome_trace
from emulator.report.latency import Latencies
from emulator.report.page.content import stored_page
from emulator.report.reproduction import Reproduction
from emulator.report.result import Result
from emulator.report.sweep import Sweep
from emulator.wording.errors import InputError

_STUDY_KINDS: dict[type, Kind] = {
    Comparison: "comparison",
    Latencies: "latency",
    Sweep: "sweep",
    Reproduction: "reproduction",
}


def export(result: Result, folder: Path, ue: int | None) -> str:
    """Write the figures of the result that `folder` holds, and a launch's page and trace.

    Return what was written.

    `ue`, from 1, is the one whose constellation a launch shows.
    """
    kind = next((kind for study, kind in _STUDY_KINDS.items() if isinstance(result, study)), None)
    if kind is None:
        _write_all(folder, _launch_files(folder, 1 if ue is None else ue))
        return f"report.html, trace.json and {EXPORT_FOLDER}/"
    if ue is not None:
        raise InputError(f"--ue chooses the constellation of a launch, and {folder} holds none; leave it out")
    _write_all(folder, _figure_files(all_charts(kind, result)))
    return f"{EXPORT_FOLDER}/"


def _launch_files(folder: Path, ue: int) -> dict[str, Content]:
    """Return the page, the trace and the figures of a stored launch."""
    view = read_view(folder)
    if not 1 <= ue <= len(view.report.ues):
        raise InputError(f"--ue must be from 1 to {len(view.report.ues)}, not {ue}")
    return {
        "report.html": stored_page(view).encode(),
        "trace.json": chrome_trace(view, folder / "blocks.csv").encode(),
        **_figure_files(all_charts("launch", replace(view, ue=ue - 1))),
    }


def _figure_files(charts: Mapping[str, Chart]) -> dict[str, Content]:
    """Return the charts' pictures, under their names in the folder of figures."""
    return {f"{EXPORT_FOLDER}/{name}": write for name, write in pictures(charts).items()}


def _write_all(folder: Path, files: Mapping[str, Content]) -> None:
    """Write each file beside its place and then move it there, so that a failure leaves the old one whole."""
    for name, content in files.items():
        path = folder / name
        partial = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            write_content(partial, content)
            partial.replace(path)
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from None
        finally:
            with suppress(OSError):
                partial.unlink()
