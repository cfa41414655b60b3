"""A stored result of any kind, as the function that made it returned it."""

import csv
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from emulator.measure.drop_figures import UNKNOWN
from emulator.report import comparison, latency, sweep
from emulator.report.comparison import Comparison
from emulator.report.figures.reproduction.fronthaul import COUNTED_SERIES
from emulator.report.files.output_folder import INCOMPLETE_FOLDER, RESULTS, STAGING_FOLDER
from emulator.report.files.reading import (
    as_record,
    damaged,
    read_document,
    read_record,
    read_report,
    require_whole,
)
from emulator.report.latency import Latencies, TimedLatencies
from emulator.report.report import Report
from emulator.report.reproduction import (
    CDF_EXPERIMENTS,
    MSE_EXPERIMENTS,
    PARAMETER_SETS,
    ClaimRow,
    Reproduction,
    experiment_values,
)
from emulator.report.sweep import SAMPLE_COLUMNS, Sweep, judged
from emulator.report.sweep_rows import SweepRow, SweptValues, choice, varied_keys
from emulator.report.sweep_verdict import verdict_heading
from emulator.wording.errors import InputError

_USUAL_MAX_LOSS = 1.0


def load(folder: str | Path) -> Report | Comparison | Latencies | Sweep | Reproduction:
    """Return the result that `launch`, `compare`, `latency`, `sweep` or `reproduce` stored in a folder.

    It is of the class that the function returned, with the same summary, JSON, tables and pictures. Nothing
    is run or written. Raises InputError if the folder holds no whole result that this release can read.
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"load takes the name of a folder, not {type(folder).__name__}")
    path = _result_file(Path(folder).expanduser())
    match RESULTS[path.name]:
        case "launch":
            return read_report(path.parent)
        case "compare":
            return _comparison(path)
        case "latency":
            return _latencies(path)
        case "sweep":
            return _sweep(path)
        case _:
            return _reproduction(path)


def _result_file(folder: Path) -> Path:
    """Return the JSON file that says which kind of result a folder holds."""
    try:
        names = set(os.listdir(folder))
    except FileNotFoundError:
        raise InputError(f"there is no folder {folder}; name one that --out wrote") from None
    except NotADirectoryError:
        raise InputError(
            f"{folder} is a file; name the folder that --out wrote, such as {folder.parent}"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {folder}: {getattr(error, 'strerror', error)}") from None
    markers = [name for name in RESULTS if name in names]
    if len(markers) > 1:
        raise InputError(f"{folder} holds {' and '.join(markers)}; keep each result in a folder of its own")
    if not markers:
        raise InputError(_why_no_result(folder, names))
    return folder / markers[0]


def _why_no_result(folder: Path, names: set[str]) -> str:
    """Return the cause and the cure for a folder that has these `names` in it, but no result."""
    if "drops.jsonl" in names:
        return f"{folder} holds a sweep that has not finished; run its command again, which resumes it"
    if STAGING_FOLDER in names:
        return f"the run in {folder} has not ended, or was killed; wait for it, or run its command again"
    if not names:
        return f"{folder} is empty; name a folder that --out wrote"
    inner = [name for name in sorted(names) if any(os.path.exists(folder / name / file) for file in RESULTS)]
    if inner:
        example = INCOMPLETE_FOLDER if INCOMPLETE_FOLDER in inner else inner[0]
        return f"{folder} holds no result itself; name a folder in it, such as {folder / example}"
    return f"{folder} holds none of {', '.join(RESULTS)}; name a folder that --out wrote"


@dataclass(frozen=True)
class _StoredComparison:
    """The keys of compare.json that the rest follows from."""

    reports: tuple[Report, ...]
    status: str | None = None
    """The first release stored none."""


def _comparison(path: Path) -> Comparison:
    """Return the comparison in compare.json."""
    stored = read_record(path, _StoredComparison, comparison.FORMAT_VERSION)
    if not stored.reports:
        raise damaged(path, "it has no reports")
    for report in stored.reports:
        require_whole(report, path)
    unfinished = (report.status for report in stored.reports if report.status != "finished")
    return Comparison(stored.reports, stored.status or next(unfinished, "finished"))


def _latencies(path: Path) -> Latencies:
    """Return the study in latency.json. Only one on the virtual clock has a best chunk."""
    document = read_document(path, latency.FORMAT_VERSION)
    document = {"status": "finished", "warnings": []} | document  # the first release stored neither
    study = as_record(document, TimedLatencies if "best_chunk" in document else Latencies, path)
    if not study.results:
        raise damaged(path, "it has no results")
    if isinstance(study, TimedLatencies) and any(None in (row.chunk, row.link_gbit) for row in study.results):
        raise damaged(path, "a row lacks its chunk or its link rate")
    return study


@dataclass(frozen=True)
class _StoredSweep:
    """The keys of sweep.json, with defaults for those that an earlier release did not store."""

    versions: dict[str, str]
    results: tuple[SweepRow, ...]
    understood: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    max_loss: float | None = None


def _sweep(path: Path) -> Sweep:
    """Return the sweep in sweep.json, with its values from samples.csv if that is there."""
    stored = read_record(path, _StoredSweep, sweep.FORMAT_VERSION)
    samples = path.with_name("samples.csv")
    rows = _checked_rows(stored.results, path)
    values = _read_samples(samples, rows) if samples.exists() else ()
    result = Sweep(
        _with_se_p5(rows, values),
        stored.understood,
        stored.warnings,
        values,
        max_loss=stored.max_loss,
        versions=stored.versions,
    )
    return replace(result, _verdicts=_verdict_lines(result))


def _checked_rows(rows: Sequence[SweepRow], path: Path) -> list[SweepRow]:
    """Return a file's rows as a sweep gives them, or raise InputError if they cannot be a sweep's."""
    if not rows or any(not row.ues or row.drops < 1 for row in rows):
        raise damaged(path, "it has no results, or a row without UEs or drops")
    return list(map(_as_a_sweep_gives_it, rows))


def _as_a_sweep_gives_it(row: SweepRow) -> SweepRow:
    """Return a stored row with any list of powers as a tuple, and with the `params` that it may lack."""
    if isinstance(row.power_mw, list):
        row = replace(row, power_mw=tuple(row.power_mw))
    if row.params is None and row.algo == "sgd":
        # The first release had this one parameter, and stored it as a setting.
        row = replace(row, params={"step": row.sgd_step})
    return row


def _with_se_p5(rows: Sequence[SweepRow], values: Sequence[SweptValues]) -> tuple[SweepRow, ...]:
    """Return the rows with `se_p5`, which earlier releases did not store, as far as the samples give it."""
    if not values or all(row.se_p5 is not None for row in rows):
        return tuple(rows)
    completed = []
    for row, row_values in zip(rows, values, strict=True):
        se = row_values.se_statistics()
        completed.append(
            replace(row, se_p5=se["se_p5"], se_p5_low=se["se_p5_low"], se_p5_high=se["se_p5_high"])
        )
    return tuple(completed)


def _verdict_lines(result: Sweep) -> tuple[str, ...]:
    """Return the summary's lines on the cheapest choice.

    They are worked out again from the samples. Release 735a25e did not store `max_loss`, so the usual one is
    tried. If that gives another choice, or there are no samples, the lines only name the stored choice.
    """
    winners = [row for row in result.results if row.cheapest]
    if all(row.cheapest is None for row in result.results):
        return ()
    if result._values:
        again = judged(result, _USUAL_MAX_LOSS if result.max_loss is None else result.max_loss)
        if again.results == result.results:
            return again._verdicts
    limit = "--max-loss" if result.max_loss is None else f"{result.max_loss:g}%"
    keys = varied_keys(result.results)
    lines = [f"  {choice(row, keys)}, at {row.gbit_per_s:,.1f} Gbit/s" for row in winners]
    return (verdict_heading(result.results, limit), *(lines or ["  none"]))


def _read_samples(path: Path, rows: Sequence[SweepRow]) -> tuple[SweptValues, ...]:
    """Return each row's values from samples.csv, which has them row by row, drop by drop and UE by UE."""
    try:
        with path.open(newline="", encoding="utf-8") as file:
            lines = csv.reader(file)
            headings = next(lines, [])
            values = tuple(_row_values(row, headings, lines) for row in rows)
            if next(lines, None):
                raise ValueError("it has more lines than the results beside it need")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is damaged: {error}; run the sweep's command again, which resumes and writes it anew"
        ) from None
    return values


def _row_values(row: SweepRow, headings: list[str], lines: Iterator[list[str]]) -> SweptValues:
    """Take one row's lines of samples.csv, and return their values.

    Raises ValueError if they are not that row's.
    """
    shape = row.drops, row.ues or 0
    cells = list(islice(lines, math.prod(shape)))
    if len(cells) < math.prod(shape) or any(len(line) != len(headings) for line in cells):
        raise ValueError(f"a line of {row.algo} is missing or cut short")
    if not {"se", "nmse"} <= set(headings):
        raise ValueError("it lacks the column se or nmse")

    def column(name: str) -> Any:
        place = headings.index(name)
        return np.array([float(line[place] or UNKNOWN) for line in cells]).reshape(shape)

    figures = np.full((row.drops, max(SAMPLE_COLUMNS.values()) + 1, shape[1]), UNKNOWN)
    for name, index in SAMPLE_COLUMNS.items():
        if name in headings:
            figures[:, index] = column(name)
    file_ues = column("file_ue").astype(int) if "file_ue" in headings else None
    failed = [line[headings.index("failed")] for line in cells[:: shape[1]]] if "failed" in headings else None
    values = SweptValues(figures, file_ues, failed)
    if not math.isclose(values.se.mean(), row.se_mean, rel_tol=1e-9, abs_tol=1e-12):
        raise ValueError(f"its SEs of {row.algo} do not have the mean that the results give")
    return values


@dataclass(frozen=True)
class _StoredReproduction:
    """The keys of claims.json."""

    claims: tuple[ClaimRow, ...]
    results: tuple[SweepRow, ...]
    fronthaul_savings: dict[str, dict[int, float]] = field(default_factory=dict)


def _reproduction(path: Path) -> Reproduction:
    """Return the claims in claims.json, with the samples that the paper's figures are drawn from."""
    stored = read_record(path, _StoredReproduction, sweep.FORMAT_VERSION)
    samples = path.with_name("samples.csv")
    if not samples.exists():
        raise InputError(f"{samples} is missing; run the same `stripe-emu reproduce` again, which writes it")
    rows = _checked_rows(stored.results, path)
    values = _read_samples(samples, rows)
    swept = Sweep(_with_se_p5(rows, values), (), (), values)
    for name in PARAMETER_SETS:
        has_experiments = all(
            experiment_values(swept, name, experiment, algo)
            for experiment in (*CDF_EXPERIMENTS.values(), *MSE_EXPERIMENTS)
            for algo in experiment.algos
        )
        if not has_experiments or any(name not in claim.measured for claim in stored.claims):
            raise damaged(path, f"it lacks results of the parameter set {name}")
    savings = {
        name: stored.fronthaul_savings.get(name) or _savings_in_figure(path.parent / name / "fronthaul.csv")
        for name in PARAMETER_SETS
    }
    return Reproduction(stored.claims, swept.results, savings, values)


def _savings_in_figure(path: Path) -> dict[int, float]:
    """Return the counted savings from their figure's data, where alone earlier releases kept them."""
    try:
        with path.open(newline="", encoding="utf-8") as file:
            savings = {
                int(line[1]): float(line[2]) / 100 for line in csv.reader(file) if line[0] == COUNTED_SERIES
            }
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; run `stripe-emu reproduce` again to write it"
        ) from None
    except (ValueError, IndexError, csv.Error) as error:
        raise damaged(path, str(error)) from None
    if not savings:
        raise damaged(path, "it has no counted saving")
    return savings
