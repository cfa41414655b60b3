"""However a run ends, it says why and leaves no process."""

import asyncio
import os
import signal
import sys

import psutil
import pytest

from emulator import InputError, Settings, Stripe, launch
from tests.cases import slow
from tests.command import SMALL, command, finish, line_with, sabotage, started, survivors

# The fault's event on standard error shows that blocks are flowing.
ENDLESS = (
    "launch",
    "--aps",
    "4",
    "--tau-c",
    "40",
    "--blocks",
    "0",
    "--json",
    "--fault",
    "duplicate:ap1-ap2@5",
)


async def flowing(process):
    await line_with(process.stderr, "injected")
    family = psutil.Process(process.pid).children(recursive=True)
    assert len(family) == 7
    return family


async def test_no_process_is_left_after_a_normal_end():
    outcome = await command("launch", *SMALL, "--json")
    assert outcome.status == 0
    assert not any(psutil.pid_exists(node["pid"]) for node in outcome.report["nodes"])


@pytest.mark.parametrize("number", [signal.SIGINT, slow(signal.SIGTERM)])
async def test_an_interrupt_gives_the_report_so_far(tmp_path, number):
    async with started(*ENDLESS, "--out", tmp_path) as process:
        family = await flowing(process)
        os.killpg(process.pid, number)  # to the whole group, as a terminal sends it
        outcome = await finish(process)
    report = outcome.report
    assert (outcome.status, report["status"], report["check"]["passed"]) == (0, "interrupted", True)
    assert report["blocks"]["sent"] == report["blocks"]["complete"] == report["links"][-1]["blocks"] >= 5
    assert (tmp_path / "report.json").read_text() == outcome.out
    assert survivors(family, 0) == []


@pytest.mark.slow
@pytest.mark.parametrize("also_the_spawner", [False, True])
async def test_no_process_outlives_a_killed_harness_not_even_a_frozen_one(also_the_spawner):
    async with started(*ENDLESS) as process:
        family = await flowing(process)
        family[-1].suspend()
        if also_the_spawner:
            family[0].suspend()
        process.kill()
        if also_the_spawner:
            family[0].kill()
        assert await asyncio.to_thread(survivors, family) == []


async def test_two_launches_run_side_by_side():
    async with (
        Stripe(Settings(aps=3, tau_c=30, blocks=0)) as one,
        Stripe(Settings(aps=4, tau_c=30, blocks=0)) as two,
    ):
        blocks = [await stripe.block() for stripe in (one, two) * 20]
    assert [len(block.contributors) for block in blocks] == [3, 4] * 20
    assert one.report.check.passed and two.report.check.passed


async def test_everything_listens_on_loopback():
    async with Stripe(Settings(aps=2, tau_c=30, blocks=0)) as stripe:
        processes = [psutil.Process(), *psutil.Process(stripe.pids["cpu"]).parent().children()]
        listening = [
            c.laddr.ip for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN
        ]
    assert listening == ["127.0.0.1"] * 5


async def test_launch_works_inside_a_running_event_loop():
    assert launch(Settings(aps=2, tau_c=30, blocks=2)).blocks.complete == 2


@pytest.mark.slow
async def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "from emulator import Settings, launch\n"
        "report = launch(Settings(aps=3, tau_c=30, blocks=2))\n"
        "print(report.latency.counted_slots)\n"
    )
    outcome = await command("script.py", program=sys.executable, cwd=tmp_path)
    assert (outcome.status, outcome.out, outcome.err) == (0, "22\n", "")


async def test_a_stripe_can_be_left_at_once():
    async with Stripe(Settings(aps=1, tau_c=20, blocks=50, pace=1)) as stripe:
        with pytest.raises(InputError, match="would never begin"):
            await stripe.inject("kill:ap1@80")
    assert stripe.report.blocks.complete >= 1


@pytest.mark.slow
async def test_an_interrupt_is_not_held_up_by_a_stuck_node(tmp_path):
    stuck = sabotage(tmp_path, IN_AP3.format("print('stuck', flush=True); time.sleep(999)"))
    async with started("launch", *SMALL, "--timeout-s", 999, env=stuck) as process:
        await line_with(process.stderr, "stuck")
        process.send_signal(signal.SIGINT)
        assert "Interrupted before there was a result" in (await finish(process)).err


IN_AP3 = """
import ctypes, os, time
from nodes.datapath.sequential import SequentialAp
right = SequentialAp.process
def process(self, *arguments):
    if self._config.ap == 2:
        {}
    return right(self, *arguments)
SequentialAp.process = process
"""

AT_START = """
import os, time, nodes.process.program
right = nodes.process.program.run
nodes.process.program.run = lambda arguments: {} if arguments[0] == "ap2" else right(arguments)
"""


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        (IN_AP3.format("raise MemoryError('no room')"), "ap3 failed: MemoryError: no room"),
        slow(IN_AP3.format("ctypes.string_at(0)"), "ap3 crashed (signal 11"),
        slow(IN_AP3.format("os._exit(3)"), "ap3 crashed (exit status 3)"),
        slow(IN_AP3.format("time.sleep(999)"), "ap3 has been inside one computation for 6 s"),
        (AT_START.format("1 / 0"), "ap2 failed: ZeroDivisionError"),
        slow(AT_START.format("os.kill(os.getpid(), 9)"), "ap2 died while starting (signal 9"),
        slow(AT_START.format("time.sleep(999)"), "ap2 did not start within 6 s"),
        slow("sys.modules['zmq'] = None", "ModuleNotFoundError"),
    ],
    ids=[
        "raises",
        "segfaults",
        "exits",
        "hangs",
        "raises early",
        "dies early",
        "never starts",
        "cannot import",
    ],
)
async def test_a_failing_node_is_named_with_its_error(tmp_path, code, complaint):
    outcome = await command("launch", *SMALL, "--timeout-s", 6, env=sabotage(tmp_path, code))
    assert outcome.status == 1
    assert complaint in outcome.err
