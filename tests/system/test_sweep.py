import asyncio
import csv
import json
import re
import shutil
import signal
from contextlib import AsyncExitStack
from pathlib import Path

import psutil
import pytest

from tests.cases import ROOT
from tests.command import COMMAND, command, finish, line_with, started, survivors

pytestmark = pytest.mark.xdist_group("sweep")

DASK = str(Path(COMMAND).with_name("dask"))
SWEEP = (
    "sweep",
    "--aps",
    "3,5",
    "--ues",
    3,
    "--algo",
    "oslp,mine.py:MyReceiver",
    "--realizations",
    1000,
    "--json",
)
# While a file called "gate" exists, the receiver reports its process and waits in the second point.
GATED = """
        import os, time
        while self.aps == 5 and os.path.exists("gate"):
            print("waiting", os.getpid(), file=__import__("sys").stderr, flush=True)
            time.sleep(0.05)
        B ="""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "mine.py").write_text(
        (ROOT / "examples" / "my_receiver.py").read_text().replace("\n        B =", GATED)
    )
    for name in ("nodes.py", "emulator.py"):
        (folder / name).write_text("raise SystemExit('the wrong module was imported')")
    return folder


@pytest.fixture(scope="module")
def undisturbed(home):
    return asyncio.run(command(*SWEEP, "--drops", 6, "--workers", 1, "--out", "alone", cwd=home)).report[
        "results"
    ]


def test_the_files_agree_with_each_other(home, undisturbed):
    assert [(row["algo"][:4], row["aps"]) for row in undisturbed] == [
        ("oslp", 3),
        ("mine", 3),
        ("oslp", 5),
        ("mine", 5),
    ]
    assert all(r["se_median_low"] < r["se_median"] < r["se_median_high"] for r in undisturbed)
    with (home / "alone" / "samples.csv").open() as file:
        se = [float(row["se"]) for row in csv.DictReader(file) if (row["algo"], row["aps"]) == ("oslp", "5")]
    assert (len(se), sum(se) / 18) == (18, pytest.approx(undisturbed[2]["se_mean"]))
    assert json.loads((home / "alone" / "sweep.json").read_text())["results"] == undisturbed
    assert (home / "alone" / "cdf.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
async def test_an_interrupted_sweep_resumes_to_the_same_numbers_on_other_workers(home, undisturbed, number):
    out = f"resumed-{number}"
    (home / "gate").touch()
    async with started(*SWEEP, "--drops", 6, "--workers", 1, "--out", out, cwd=home) as process:
        await line_with(process.stderr, "waiting")
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        assert (await finish(process)).status != 0
        assert await asyncio.to_thread(survivors, family) == []
    (home / "gate").unlink()
    with (home / out / "drops.jsonl").open("a") as journal:
        journal.write('{"point": 1, "dr')
    resumed = await command(*SWEEP, "--drops", 6, "--workers", 3, "--out", out, cwd=home)
    assert re.search(r"[56] of 12 drops are done", resumed.err)
    assert resumed.report["results"] == undisturbed


async def test_other_settings_do_not_mix_with_a_stored_sweep(home, undisturbed):
    outcome = await command(*SWEEP, "--seed", 1, "--out", "alone", cwd=home)
    assert (outcome.status, "a sweep with other settings" in outcome.err) == (2, True)


@pytest.mark.slow
async def test_a_dask_cluster_that_loses_a_worker_gives_the_local_result(home, undisturbed, tmp_path):
    shutil.copy(home / "mine.py", tmp_path)
    (tmp_path / "gate").touch()
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    async with AsyncExitStack() as running:

        async def start(*arguments, **options):
            return await running.enter_async_context(
                started(*arguments, **{"program": DASK, "cwd": tmp_path} | options)
            )

        scheduler = await start("scheduler", "--port", 0, *loopback)
        address = (await line_with(scheduler.stderr, "Scheduler at")).split()[-1]
        flags = ("--no-nanny", "--nthreads", 1, "--preload", "mine.py", *loopback)
        workers = [await start("worker", address, *flags) for _ in range(2)]
        for worker in workers:
            await line_with(worker.stderr, "Registered to")
        sweep = await start(
            *SWEEP, "--drops", 6, "--scheduler", address, "--out", "dask", program=COMMAND, cwd=home
        )
        await line_with(workers[0].stderr, "waiting")
        workers[0].kill()
        (tmp_path / "gate").unlink()
        assert (await finish(sweep)).report["results"] == undisturbed

        unloaded = f"{ROOT}/examples/my_receiver.py:MyReceiver"
        refused = await command(
            "sweep", "--algo", unloaded, "--drops", 1, "--scheduler", address, cwd=tmp_path
        )
        assert (refused.status, "start each worker with --preload" in refused.err) == (1, True)
