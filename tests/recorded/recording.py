"""What a wide set of commands prints and stores, recorded so that no change of the code alters it unnoticed.

After a change that is meant to alter an output, record it again and read the difference in git:

    python -m tests.recorded.recording [NAME ...]
"""

import asyncio
import json
import math
import re
import sys
import tempfile
from itertools import zip_longest
from pathlib import Path

from tests.cases import ROOT
from tests.command import command

HERE = Path(__file__).parent
PLACEHOLDERS = {
    "small": "--aps 4 --ues 3 --tau-c 60 --blocks 8",
    "swept": "--ues 3 --antennas 2 --tau-c 60 --drops 3 --realizations 4 --workers 1",
    "root": str(ROOT),
}

# These depend on the host, on the time, or on the last digits of the arithmetic.
UNSTABLE_KEYS = re.compile(r"pid|versions|speed|error|shared_memory|delay_.*|mbit_per_s|(?!.*_per_s$).*_s")
UNSTABLE_TEXT = re.compile(r"[\d.,]+ a second|at most \S+ from|^ *[\d.]+ s (?= block)", re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def read_commands():
    lines = (HERE / "commands.txt").read_text().splitlines()
    return dict(line.split(": ") for line in lines if not line.startswith("#"))


def rounded(value):
    return float(f"{value:.8g}") if isinstance(value, float) else value


def json_lines(value, path=""):
    """One line for each key. The values of a list's entries stand side by side."""
    records = value if isinstance(value, list) else [value]
    while records and all(isinstance(entry, list) for entry in records):
        records = [inner for entry in records for inner in entry]
    dicts = [entry for entry in records if isinstance(entry, dict)]
    if not dicts:
        values = [rounded(entry) for entry in records]
        if len(values) > 2 and all(entry == values[0] for entry in values):
            return [f"{path}: {len(values)} × {json.dumps(values[0], ensure_ascii=False)}"]
        return [f"{path}: {json.dumps(values, ensure_ascii=False)[1:-1]}"]
    keys = dict.fromkeys(key for entry in dicts for key in entry if not UNSTABLE_KEYS.fullmatch(key))
    return [line for key in keys for line in json_lines([entry.get(key) for entry in dicts], f"{path}.{key}")]


def csv_lines(path):
    """One line for each column."""
    import pandas

    try:
        table = pandas.read_csv(path, encoding="utf-8-sig")
    except pandas.errors.EmptyDataError:
        return []
    return json_lines(json.loads(table.to_json(orient="records", double_precision=15)), "")


async def output_of(name):
    """All that the command prints and stores, as text."""
    words = read_commands()[name].format(**PLACEHOLDERS).split()
    with tempfile.TemporaryDirectory() as folder:
        outcome = await command(*words, "--out", "out", cwd=folder)
        files = sorted(path for path in Path(folder, "out").rglob("*") if path.is_file())
        lines = [f"status {outcome.status}", *outcome.out.splitlines(), *outcome.err.splitlines()]
        for path in files:
            lines.append(f"== {path.name}")
            if path.suffix == ".csv":
                lines += csv_lines(path)
            elif path.suffix == ".json" and path.name != "traces.json":
                lines += json_lines(json.loads(path.read_text()))
        text = "\n".join(lines).replace(folder, "{folder}").replace(str(ROOT), "{root}")
    # A table's columns are as wide as the path of the project.
    return re.sub(r" {2,}", "  ", UNSTABLE_TEXT.sub("…", text)) + "\n"


def same_line(old, new):
    """Numbers may differ by what another processor's rounding does to single precision."""
    old_parts, new_parts = NUMBER.split(old), NUMBER.split(new)
    if old_parts[::2] != new_parts[::2]:
        return False
    pairs = zip(old_parts[1::2], new_parts[1::2], strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=1e-5, abs_tol=1e-9) for a, b in pairs)


def first_difference(recorded, now):
    for old, new in zip_longest(recorded.splitlines(), now.splitlines(), fillvalue="(nothing)"):
        if not same_line(old, new):
            return f"recorded: {old}\nnow:      {new}"
    return None


def recording_path(name):
    return HERE / "outputs" / f"{name}.txt"


def record(name):
    """Lines that differ only by rounding stay as they are, so that git shows just what has changed."""
    path, now = recording_path(name), asyncio.run(output_of(name))
    old_lines = path.read_text().splitlines() if path.exists() else []
    candidates = {}
    for old in old_lines:
        candidates.setdefault(NUMBER.sub("", old), []).append(old)
    lines = [
        next((old for old in candidates.get(NUMBER.sub("", new), ()) if same_line(old, new)), new)
        for new in now.splitlines()
    ]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or read_commands():
        record(chosen)
