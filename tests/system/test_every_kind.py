"""One run over real processes for each command, each kind of algorithm and each kind of fault.

Other files test these in depth, often in process or as slow tests. No test here may be marked slow, so that
`make test` always has them all. The commands and the faults are the product's own lists, so a new one fails
here until it has a case.
"""

import os
import shlex
from dataclasses import replace

import pytest
from click.testing import CliRunner

from emulator import Receiver, audit, load
from emulator.cli.group import cli
from emulator.plan.faults import KEYS
from emulator.plan.plan import make_plan
from tests.cases import REFERENCE, ROOT
from tests.command import all_commands, command, finish, free_harness_address, report_of, started

TINY = {"aps": 3, "antennas": 2, "ues": 2, "tau_c": 22, "probe": False}
TINY_FLAGS = "--aps 3 --antennas 2 --ues 2 --tau-c 22"


class Matched(Receiver):
    def update(self, H_hat, Sigma, side):
        return None, H_hat.conj().mT, side


ALGORITHMS = {
    "sequential": {"algo": "oslp"},
    "centralised": {"algo": "centralized"},
    "one-way program": {"algo": "ep", "modulation": "qpsk"},
    "two-way program": {"algo": "cg", "params": {"iterations": 2}},
    "precoder": {"precoder": "tmmse"},
    "a user's file": {"algo": f"{ROOT}/examples/my_receiver.py:MyReceiver"},
    "a user's class": {"algo": Matched},
}


@pytest.mark.parametrize("kind", ALGORITHMS)
async def test_each_kind_of_algorithm_runs_in_processes_of_its_own(kind):
    report = await report_of(**TINY, **ALGORITHMS[kind], blocks=3)
    assert len({node.pid for node in report.nodes} - {os.getpid()}) == 4
    assert (report.check.passed, report.blocks.complete) == (True, 3)
    if kind == "precoder":
        assert (report.downlink.check.passed, report.downlink.blocks.complete) == (True, 3)


# Each fault, with what shows in the report that it has struck.
FAULTS = {
    "kill": ("ap2@2-14", lambda fault: fault.detected_s is not None),
    "freeze": ("ap2@2-14", lambda fault: fault.detected_s is not None),
    "cut": ("ap1-ap2@2-14", lambda fault: fault.detected_s is not None),
    "drop": ("ap1-ap2@2-14,p=0.5", lambda fault: fault.measured.irregular.lost > 0),
    "corrupt": ("ap1-ap2@2-14,p=0.5", lambda fault: fault.measured.irregular.corrupt > 0),
    "truncate": ("ap1-ap2@2-14,p=0.5", lambda fault: fault.measured.irregular.truncated > 0),
    "oversize": ("ap1-ap2@2-14,p=0.5", lambda fault: fault.measured.irregular.oversized > 0),
    "duplicate": ("ap1-ap2@2-14,p=0.5", lambda fault: fault.measured.irregular.duplicated > 0),
    "reorder": ("ap1-ap2@2-14,p=0.5", lambda fault: fault.measured.irregular.reordered > 0),
    "delay": ("ap1-ap2@2-4,ms=50", lambda fault: fault.measured.delay_ms > 45),
    "rate": ("ap1-ap2@2-4,mbit=0.1", lambda fault: 0 < fault.measured.mbit_per_s < 0.12),
}


@pytest.mark.parametrize("kind", KEYS)
async def test_each_kind_of_fault_strikes_and_leaves_no_wrong_block(tmp_path, kind):
    target, has_struck = FAULTS[kind]
    report = await report_of(
        **TINY, faults=[f"{kind}:{target}"], blocks=16, chunk=10, out=tmp_path, save_signals=True
    )
    [fault] = report.faults
    assert has_struck(fault)
    assert (fault.before.lost, fault.after.lost, audit(tmp_path)) == (0, 0, [])


# Each command's arguments, with words that it must print.
COMMANDS = {
    "launch": (f"{TINY_FLAGS} --blocks 2", "passed"),
    "compare": (f"{TINY_FLAGS} --blocks 2 --algo oslp,smr", "passed"),
    "latency": ("--aps 2 --tau-u 5 --json", '"counted_slots": 6'),
    "sweep": (f"{TINY_FLAGS} --algo oslp --drops 2 --realizations 2 --workers 1", "median"),
    "channels": (shlex.quote(str(REFERENCE / "unequal_L5_N3_K7.mat")), "stripe-emu launch --channels"),
    "topology": ("", "two-stripes"),
    "topology list": ("", "two-stripes"),
    "topology copy": ("tree", "tree.toml"),
    "topology validate": ("tree", "is valid"),
    "topology draw": ("tree", "tree.png"),
    "compose": ("--aps 2", "ap2:"),
    "keys": ("keys --aps 2", "keys"),
}
WITH_A_TEST_OF_THEIR_OWN = ("reproduce", "report", "node")


@pytest.mark.parametrize("name", [name for name in all_commands() if name not in WITH_A_TEST_OF_THEIR_OWN])
async def test_each_command_runs(tmp_path, name):
    arguments, words = COMMANDS[name]
    outcome = await command(*name.split(), *shlex.split(arguments), cwd=tmp_path)
    assert (outcome.status, words in outcome.out + outcome.err) == (0, True), outcome


def test_the_reproduce_command_holds_real_stripes_to_its_sweep(monkeypatch, blank_pictures, tmp_path):
    """Here only two of the 28 stripes are real processes. In a slow test all are."""

    def plan(settings):
        is_real = (settings.algo, settings.topology) == ("oslp", "paper") and settings.aps in (None, 6)
        return make_plan(replace(settings, in_process=not is_real))

    monkeypatch.setattr("emulator.studies.paper.claims.make_plan", plan)
    arguments = ["reproduce", "--drops", "2", "--realizations", "1", "--workers", "1", "--out", str(tmp_path)]
    assert CliRunner().invoke(cli, arguments, catch_exceptions=False).exit_code == 0
    measured = {claim.claim: claim.measured for claim in load(tmp_path).claims}
    assert f"{measured['fronthaul saved, L=60, K=20']['paper']:.1%}" == "91.7%"
    assert max(measured["emulator − sweep, on the same drops"].values()) < 1e-8


async def test_the_report_command_rebuilds_a_page(tmp_path):
    await report_of(**TINY, blocks=2, out=tmp_path)
    (tmp_path / "report.html").unlink()
    assert (await command("report", tmp_path)).status == 0
    assert (tmp_path / "report.html").exists()


async def test_the_node_command_joins_a_run():
    harness = free_harness_address("127.0.0.1")
    async with (
        started("node", "ap1", "--harness", harness) as ap,
        started("node", "cpu", "--harness", harness) as cpu,
    ):
        report = await report_of(**TINY | {"aps": 1}, blocks=2, listen=harness)
        assert [(await finish(node)).status for node in (ap, cpu)] == [0, 0]
    assert (report.check.passed, report.blocks.complete) == (True, 2)
