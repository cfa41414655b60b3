"""`--in-process` gives what real processes give, in the caller's own thread."""

import json
import os
import signal
import threading
from dataclasses import replace

import numpy as np
import psutil
import pytest

from emulator import InputError, Receiver, RunError, Settings, Stripe, audit, latency, launch
from tests.cases import FIELD, ROOT
from tests.command import command, finish, line_with, started

SMALL = Settings(aps=4, ues=3, antennas=2, tau_c=63, blocks=140)
OF_THE_HOST = {"pid", "speed", "radios", "in_process"}


def without_the_host(value):
    if isinstance(value, dict):
        return {key: without_the_host(entry) for key, entry in value.items() if key not in OF_THE_HOST}
    return [*map(without_the_host, value)] if isinstance(value, list) else value


def slow(settings):
    return pytest.param(settings, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "more",
    [
        slow({"topology": "tree", "aps": 8, "precoder": "mmse", "chunk": 8, "link_gbit": 30, "wire": "bfp9"}),
        {"algo": "cg", "params": {"iterations": 2}, "link_gbit": 200, "modulation": "qpsk", "blocks": 9},
        slow({}),
        slow(
            {"algo": "centralized", "store_and_forward": True, "chunk": 25, "deadline_us": 9, "wire": "f16"}
        ),
        slow({"algo": "nlmmse", "precoder": "tmmse", "speed_kmh": 50, "power_control": "fractional"}),
        slow({"algo": f"{ROOT}/examples/my_program.py:Refining", "modulation": "16qam", "blocks": 9}),
        slow({"algo": "smr", "se": "uatf", "check": False, "probe": False, "window": 1}),
        slow(
            {
                "channels": FIELD / "four_drops.npy",
                "axes": "drop,block,ap,antenna,ue",
                "precoder": "local-tmmse",
            }
            | dict.fromkeys(("aps", "ues", "antennas", "blocks"))
        ),
    ],
    ids=lambda more: " ".join(map(str, more)) or "default",
)
def test_the_report_and_the_signals_are_those_of_real_processes(tmp_path, more):
    reports, signals = [], []
    for in_process in (False, True):
        out = tmp_path / str(in_process)
        report = launch(replace(SMALL, **more, in_process=in_process, out=out, save_signals=True))
        assert report.config.in_process is in_process
        reports.append(without_the_host(json.loads(report.to_json())))
        with np.load(out / "signals.npz") as saved:
            signals.append(dict(saved))
    assert reports[1] == reports[0]
    np.testing.assert_equal(signals[1], signals[0])
    assert {path.name for path in out.iterdir()} == {path.name for path in (tmp_path / "False").iterdir()}
    assert audit(out, more.get("algo")) == []


def test_a_user_s_code_runs_in_the_caller_s_thread_and_no_process_starts():
    seen = set()

    class Watched(Receiver):
        def update(self, H_hat, Sigma, side):
            seen.add((os.getpid(), threading.get_ident(), len(psutil.Process().children())))
            return None, H_hat.conj().T, {}

    children = len(psutil.Process().children())
    report = launch(replace(SMALL, algo=Watched, blocks=2, in_process=True))
    assert seen == {(os.getpid(), threading.get_ident(), children)}
    assert {node.pid for node in report.nodes} == {os.getpid()} and report.radios == ()


def test_a_failure_keeps_the_user_s_own_exception_for_a_post_mortem():
    class Failing(Receiver):
        def update(self, H_hat, Sigma, side):
            raise ZeroDivisionError("mine")

    with pytest.raises(RunError, match=r"ap1.*Failing.update raised ZeroDivisionError: mine") as raised:
        launch(replace(SMALL, algo=Failing, in_process=True))
    cause = raised.value
    while cause.__cause__:
        cause = cause.__cause__
    assert isinstance(cause, ZeroDivisionError) and raised.value.report.status == "failed"


def test_the_check_still_fails_a_receiver_that_draws_random_numbers():
    class Random(Receiver):
        def update(self, H_hat, Sigma, side):
            return None, H_hat.conj().T * np.random.default_rng().uniform(1, 2), {}

    with pytest.raises(RunError, match="the check failed"):
        launch(replace(SMALL, algo=Random, blocks=2, in_process=True))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"faults": ["kill:ap2@3"]}, "--fault acts on real processes"),
        ({"chaos": 0}, "--chaos acts on real processes"),
        ({"dashboard": True}, "--dashboard shows"),
        ({"dashboard_port": 0}, "--dashboard-port shows"),
        ({"slot_ms": 2}, "--slot-ms uses the wall clock"),
        ({"pace": 5}, "--pace uses the wall clock"),
        ({"listen": "127.0.0.1"}, "--listen waits for processes"),
    ],
)
def test_what_needs_processes_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        launch(replace(SMALL, in_process=True, **settings))


def test_a_topology_s_faults_and_a_stripe_to_watch_are_refused(tmp_path):
    text = (ROOT / "topologies" / "two-stripes.toml").read_text()
    (tmp_path / "faulty.toml").write_text(f'{text}\n[run]\nfaults = ["kill:ap1@2"]\n')
    with pytest.raises(InputError, match=r"faulty.toml.*a fault acts on real processes"):
        launch(Settings(topology=tmp_path / "faulty.toml", in_process=True))
    with pytest.raises(InputError, match=r"use launch\(\)"):
        Stripe(replace(SMALL, in_process=True))


def test_latency_counts_its_slots_in_process_too():
    rows = latency(Settings(ues=2, in_process=True), aps=[3], tau_u=[10]).results
    assert [row.counted_slots for row in rows] == [12, 30]


async def test_the_commands_say_that_they_ran_in_one_process():
    for name in ("launch", "compare"):
        outcome = await command(name, "--aps", 2, "--ues", 2, "--tau-c", 12, "--blocks", 2, "--in-process")
        assert outcome.status == 0 and "in process" in outcome.out.splitlines()[0]


STUCK = """
import time
from emulator import Receiver

class Stuck(Receiver):
    calls = []

    def update(self, H_hat, Sigma, side):
        self.calls.append(1)
        if len(self.calls) > 40:
            print("stuck", flush=True)
            time.sleep(600)
        return None, H_hat.conj().T, {}
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_code_that_never_returns_gives_way_to_a_request_to_stop(tmp_path, number):
    (tmp_path / "stuck.py").write_text(STUCK)
    flags = f"--aps 2 --ues 2 --tau-c 12 --no-probe --window 1 --json --algo {tmp_path}/stuck.py:Stuck"
    async with started("launch", "--in-process", *flags.split()) as process:
        await line_with(process.stderr, "stuck")
        process.send_signal(number)
        report = (await finish(process, 60)).report
    assert report["status"] == "interrupted" and 0 < report["blocks"]["complete"] < 100
