"""A full disk leaves nothing in the way of the next try, and a pause does not count against a timeout."""

import asyncio
import json
import shutil
import sys
from types import SimpleNamespace

import psutil
import pytest

from emulator import InputError, Settings, launch, sweep
from emulator.host.deadline import Deadline
from tests.command import SMALL, command, finish, line_with, started

SWEEP = ("sweep", "--aps", 2, "--ues", 2, "--drops", 2, "--realizations", 2, "--workers", 1)
TIMEOUT_S = 10

# Each worker and node takes short naps as it starts, since a single one would run out during the pause.
SLOW_START = """
import os, sys, time

def start_slowly():
    for nap in range(15):
        time.sleep(0.1)
        if nap == 8:
            print("pause now", file=sys.stderr)

if sys.orig_argv[-1].endswith("worker_process.py"):
    start_slowly()
if sys.orig_argv[-1].endswith("spawner.py"):
    os.register_at_fork(after_in_child=start_slowly)
"""


def small_sweep(folder):
    return sweep(Settings(aps=2, ues=2, out=folder), drops=2, realizations=2, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("stump", [b"", b'{"form', b'{"format_version": 1, "points": ["ab', bytes(50)])
def test_a_sweep_begins_anew_over_a_journal_that_ends_in_its_first_line(tmp_path, stump):
    (tmp_path / "drops.jsonl").write_bytes(stump)
    small_sweep(tmp_path)
    _, *drops = map(json.loads, (tmp_path / "drops.jsonl").read_text().splitlines())
    assert [line["drop"] for line in drops] == [0, 1]


@pytest.mark.parametrize("content", [b'{"format_version": 2, "points": ["other"]}\n', b"somebody's notes"])
def test_any_other_file_of_that_name_is_kept(tmp_path, content):
    (tmp_path / "drops.jsonl").write_bytes(content)
    with pytest.raises(InputError, match="other settings"):
        small_sweep(tmp_path)
    assert (tmp_path / "drops.jsonl").read_bytes() == content


@pytest.mark.slow
async def test_a_journal_whose_first_line_does_not_fit_is_removed(tmp_path):
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))\n"
        "from emulator.cli.main import main; main()"
    )
    outcome = await command("-Bc", limited, *SWEEP, "--out", tmp_path / "run", program=sys.executable)
    assert outcome.status == 2 and "drops.jsonl: File too large" in outcome.err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("blocks", "free_mib", "message"),
    [
        (0, 10, "needs at least 64 MiB in .*, which has 10 MiB free; free some space"),
        (1, 10, "needs at least 64 MiB in .*, which has 10 MiB free; free some space"),
        (10**5, 70, r"which has 70 MiB free; lower --blocks to \d+, free"),
    ],
)
def test_signals_on_a_small_disk_are_refused_with_their_true_need(
    tmp_path, monkeypatch, blocks, free_mib, message
):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_mib << 20))
    with pytest.raises(InputError, match=message):
        launch(Settings(aps=2, ues=2, tau_c=20, blocks=blocks, save_signals=True, out=tmp_path / "run"))


def test_a_deadline_counts_only_the_time_for_which_the_process_runs(monkeypatch):
    moments = iter([0, 0.2, 3600, 3600.2, 3600.4, 3600.6])
    monkeypatch.setattr("emulator.host.deadline.time", SimpleNamespace(monotonic=moments.__next__))
    deadline = Deadline(1)
    assert [deadline.has_passed() for _ in range(5)] == [False, False, False, False, True]


async def outcome_after_a_pause(*arguments, **options):
    """Run a command, and stop all its processes for longer than its timeout once one of them says so."""
    async with started(*arguments, "--timeout-s", TIMEOUT_S, **options) as process:
        await line_with(process.stderr, "pause now")
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        try:
            for member in family:
                member.suspend()
            await asyncio.sleep(TIMEOUT_S + 0.5)
        finally:
            for member in reversed(family):
                member.resume()
        return await finish(process)


@pytest.mark.slow
async def test_a_pause_trips_neither_a_sweep_s_timeout_nor_that_of_the_nodes_start(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_START)
    options = {"env": {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    outcomes = await asyncio.gather(
        outcome_after_a_pause(*SWEEP, **options), outcome_after_a_pause("launch", *SMALL, **options)
    )
    assert [outcome.status for outcome in outcomes] == [0, 0], [outcome.err for outcome in outcomes]
