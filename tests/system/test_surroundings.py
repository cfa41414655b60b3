"""No run is lost to its terminal, its disk, its signals or its limits."""

import asyncio
import json
import os
import shlex
import signal
import socket
import sys
from ipaddress import ip_network
from pathlib import Path

import psutil
import pytest
import yaml
from threadpoolctl import threadpool_info, threadpool_limits

from emulator import InputError, Settings, Stripe
from emulator.deploy.compose import Deployment, compose_file
from emulator.harness.control.sockets import HarnessSockets
from emulator.host import cgroups
from emulator.studies.monte_carlo.workers import local_cores
from nodes.process import tuning
from nodes.transport.addresses import LOOPBACK, Address
from tests.cases import slow
from tests.command import COMMAND, SMALL, command, finish, line_with, started, survivors

LAUNCH = shlex.join([COMMAND, "launch", *SMALL])
SWEEP = shlex.join([COMMAND, "sweep", "--aps", "2", "--drops", "2", "--realizations", "2", "--workers", "1"])


async def shell(line, **options):
    return await command("-c", line, program="bash", **options)


async def python(source, **options):
    return await command("-c", source, program=sys.executable, **options)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["module://matplotlib_inline.backend_inline", "no such backend"])
async def test_drawing_needs_no_backend(tmp_path, backend):
    outcome = await command("topology", "draw", "tree", cwd=tmp_path, env={"MPLBACKEND": backend})
    assert outcome.status == 0 and (tmp_path / "tree.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full", "2>&- <&-"])
async def test_a_run_does_not_need_its_standard_error(tmp_path, redirection):
    outcome = await shell(f"{LAUNCH} --fault duplicate:ap1-ap2 --json --out run {redirection}", cwd=tmp_path)
    assert (outcome.status, outcome.report["blocks"]["complete"]) == (0, 6)


@pytest.mark.slow
async def test_nor_does_a_sweep_or_a_script(tmp_path):
    script = "from emulator import *; print(launch(Settings(aps=2, blocks=2, out='run')).status)"
    assert (
        await shell(shlex.join([sys.executable, "-c", script]) + " 2>&-", cwd=tmp_path)
    ).out == "finished\n"
    assert "median" in (await shell(f"{SWEEP} 2>&-", cwd=tmp_path)).out


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", [f"{LAUNCH} --out run", f"{COMMAND} compose", f"{COMMAND} --help"], ids=range(3)
)
async def test_a_full_standard_output_is_an_error_without_a_traceback(tmp_path, line):
    outcome = await shell(f"{line} >/dev/full", cwd=tmp_path)
    assert (outcome.status, outcome.err.splitlines()[-1]) == (
        1,
        "Error: cannot write to standard output: No space left on device",
    )
    assert (tmp_path / "run" / "report.json").exists() == ("--out" in line)


@pytest.mark.slow
async def test_the_report_is_kept_when_other_files_do_not_fit(tmp_path):
    """A limit on the size of files stands for a full disk."""
    first = await shell(f"ulimit -f 100; {LAUNCH} --out run", cwd=tmp_path)
    assert (first.status, "cannot write report.html" in first.err, "Table I" in first.out) == (1, True, True)
    assert (await command("report", "run", cwd=tmp_path)).status == 0
    second = await shell(
        f"ulimit -f 100; {LAUNCH} --seed 1 --tau-c 2000 --save-signals --out run --overwrite", cwd=tmp_path
    )
    seeds = [
        json.loads((tmp_path / "run" / name).read_text())["config"]["seed"]
        for name in ("report.json", "incomplete-run/report.json")
    ]
    assert (second.status, seeds) == (1, [0, 1])
    swept = await shell(f"ulimit -f 20; {SWEEP} --out sweep", cwd=tmp_path)
    assert (swept.status, "median" in swept.out, (tmp_path / "sweep" / "sweep.json").exists()) == (
        1,
        True,
        True,
    )


SCRIPT = """
import sys
from emulator import Settings, launch
print(launch(Settings(aps=4, tau_c=40, blocks=0, algo="mine.py:Talking")).to_json())
"""
TALKING = """
import sys
from nodes.algorithms.builtin.smr import Smr
class Talking(Smr):
    calls = 0
    def update(self, *arguments):
        Talking.calls += 1
        if Talking.calls == 20:
            print("flowing", file=sys.stderr, flush=True)
        return super().update(*arguments)
"""


@pytest.mark.parametrize("how", ["command", slow("script")])
async def test_sigterm_to_every_process_of_the_job_ends_like_ctrl_c(tmp_path, how):
    (tmp_path / "mine.py").write_text(TALKING)
    words = {
        "command": (COMMAND, "launch", *SMALL, "--blocks", 0, "--algo", "mine.py:Talking", "--json"),
        "script": (sys.executable, "-c", SCRIPT),
    }[how]
    async with started(*words[1:], program=words[0], cwd=tmp_path) as process:
        await line_with(process.stderr, "flowing")
        family = psutil.Process(process.pid).children(recursive=True)
        for member in [*reversed(family), psutil.Process(process.pid)]:
            member.terminate()
        outcome = await finish(process)
    report = outcome.report
    assert (outcome.status, report["status"], report["warnings"], report["blocks"]["lost"]) == (
        0,
        "interrupted",
        [],
        0,
    )
    assert await asyncio.to_thread(survivors, family) == []


async def test_sigterm_to_one_node_still_ends_it():
    async with Stripe(Settings(aps=3, tau_c=30, blocks=0)) as stripe:
        await stripe.block("complete")
        os.kill(stripe.pids["ap2"], signal.SIGTERM)
        assert "signal 15" in (await stripe.event("exited", "ap2")).detail


@pytest.mark.slow
async def test_the_memory_guard_knows_ulimit_v():
    refused = await shell(f"ulimit -v 1500000; {COMMAND} launch --tau-c 50000 --no-probe")
    assert (refused.status, "is left under ulimit -v" in refused.err) == (2, True)
    assert (await shell(f"ulimit -v 1500000; {LAUNCH}")).status == 0


@pytest.mark.parametrize("version", [1, 2])
def test_limits_stand_in_any_cgroup_above_the_process(tmp_path, version):
    own, job = tmp_path / "self", tmp_path / "mount" / "slurm" / "job7"
    for folder in (own, job / "step0"):
        folder.mkdir(parents=True)
    group, system = (
        ("0::", "cgroup2 cgroup2 rw") if version == 2 else ("4:cpu,memory:", "cgroup cgroup rw,cpu,memory")
    )
    (own / "cgroup").write_text(f"{group}/host/slurm/job7/step0\n")
    (own / "mountinfo").write_text(f"36 32 0:33 /host {tmp_path}/mount rw,relatime - {system}\n")
    files = {
        2: {
            "memory.max": "1000",
            "memory.current": "700",
            "memory.stat": "anon 600\ninactive_file 100",
            "cpu.max": "150000 100000",
            "step0/memory.max": "max",
            "step0/cpu.max": "max 100000",
        },
        1: {
            "memory.limit_in_bytes": "1000",
            "memory.usage_in_bytes": "700",
            "memory.stat": "total_inactive_file 100",
            "cpu.cfs_quota_us": "150000",
            "cpu.cfs_period_us": "100000",
            "step0/cpu.cfs_quota_us": "-1",
            "step0/cpu.cfs_period_us": "100000",
        },
    }[version]
    for name, text in files.items():
        (job / name).write_text(text + "\n")
    assert (cgroups.memory_left(own), cgroups.cpu_quota(own)) == (400, 1.5)


def test_the_workers_and_the_guard_follow_those_limits(monkeypatch):
    monkeypatch.setattr(cgroups, "cpu_quota", lambda: 0.5)
    monkeypatch.setattr(cgroups, "memory_left", lambda: 100 << 20)
    assert local_cores() == 1
    with pytest.raises(InputError, match="100 MiB is available"):
        Stripe(Settings())


def test_a_malloc_setting_from_outside_stands(monkeypatch):
    calls = []
    monkeypatch.setattr(tuning, "_glibc", lambda *arguments: calls.append(arguments))
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    tuning.keep_heap()
    assert calls == []
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_")
    tuning.keep_heap()
    assert len(calls) == 2


async def test_overlapping_stripes_give_the_caller_s_blas_its_threads_back():
    with threadpool_limits(3, user_api="blas"):
        before = threadpool_info()
        first, second = (Stripe(Settings(aps=1, tau_c=20, blocks=0)) for _ in range(2))
        for step in (first.__aenter__, second.__aenter__):
            await step()
        for stripe in (first, second):
            await stripe.__aexit__(None, None, None)
        assert threadpool_info()[: len(before)] == before


CROWDED = """
import os, resource
from emulator import InputError, Settings, launch
resource.setrlimit(resource.RLIMIT_NOFILE, (1200, {hard}))
held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1170)]
try:
    print(launch(Settings(aps=20, tau_c=20, blocks=2)).status)
except InputError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hard", "told"), [(2000, "finished"), (1200, "that are open now, and may have 1200")]
)
async def test_files_that_are_open_already_count(hard, told):
    assert told in (await python(CROWDED.format(hard=hard))).out


@pytest.mark.timeout(120)
def test_thousands_of_connections_may_close_while_nobody_reads():
    planes = HarnessSockets(Address(LOOPBACK, 0), None, 1000)
    for _ in range(2500):
        with socket.create_connection((LOOPBACK, planes.control_port), timeout=20) as peer:
            assert peer.recv(1) == b"\xff"  # ZeroMQ's greeting, so its thread still works
    planes.close()


def test_a_swarm_of_many_aps_gets_a_subnet_that_holds_them():
    text = compose_file(Settings(aps=600), Deployment(True, Path(), Path(), "image", None))
    [config] = yaml.safe_load(text)["networks"]["default"]["ipam"]["config"]
    assert ip_network(config["subnet"].partition(":-")[2].removesuffix("}")).num_addresses > 2 * 602
