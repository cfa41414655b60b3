"""Faults over real processes. `audit` judges each run from its recorded blocks alone."""

import os
import signal

import numpy as np
import pytest

from emulator import InputError, RunError, Settings, Stripe, audit
from tests.cases import ROOT, slow
from tests.command import SMALL, command, report_of, sabotage

SIX = {"aps": 6, "antennas": 2, "ues": 3, "tau_c": 24, "blocks": 40, "probe": False, "detect_s": 0.8}


@pytest.fixture
def audited(tmp_path):
    """Run with faults, and return the report and each block's contributors, numbered from 1."""

    async def run(*faults, **settings):
        report = await report_of(**SIX | settings, faults=faults, out=tmp_path, save_signals=True)
        assert audit(tmp_path) == []
        assert report.blocks.sent == report.config.blocks
        with np.load(tmp_path / "signals.npz") as saved:
            return report, [(np.flatnonzero(named) + 1).tolist() for named in saved["contributors"]]

    return run


ALL = [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("faults", "settings", "during"),
    [
        (["kill:ap1"], {}, [2, 3, 4, 5, 6]),
        (["kill:ap6"], {"algo": "nlmmse"}, [1, 2, 3, 4, 5]),
        slow(["kill:ap3", "freeze:ap4"], {"chunk": 5}, [1, 2, 5, 6]),
        slow(["freeze:ap3"], {"algo": "centralized"}, [1, 2, 4, 5, 6]),
        (["kill:ap3"], {"bypass": False}, [4, 5, 6]),
        (["kill:ap5"], {"topology": "tree"}, [1, 2, 3, 4, 6]),
        slow(["freeze:ap6"], {"topology": "tree", "algo": "rls"}, [1, 2, 3, 4, 5]),
        slow(["cut:ap2-ap3"], {}, [3, 4, 5, 6]),
        slow(["kill:ap3", "cut:ap3-ap4"], {}, [4, 5, 6]),
        slow(["cut:ap6-cpu"], {}, []),
        (["kill:cpu"], {}, []),
        slow(["freeze:cpu"], {}, []),
        slow([f"kill:ap{ap}" for ap in ALL], {}, []),
        slow([f"kill:ap{ap}" for ap in ALL[1:]], {"algo": "centralized-zf"}, []),
    ],
    ids=str,
)
async def test_a_failure_costs_what_it_must_and_no_more(audited, faults, settings, during):
    report, named = await audited(*(f"{fault}@5-30" for fault in faults), **settings)
    assert named[:5] + named[30:] == [ALL] * 15
    assert named[22:30] == [during] * 8
    assert all(aps in ([], during) for aps in named[5:22])
    assert all(fault.spec for fault in report.faults)


async def test_the_report_tells_the_story_of_a_kill(audited):
    report, named = await audited("kill:ap3@10-30", antennas=1)
    story = [event.kind for event in report.events if event.kind != "exited"]
    assert story == [
        "injected",
        "detected",
        "rerouted",
        "recovered",
        "lifted",
        "rejoined",
        "rerouted",
        "recovered",
    ]
    [fault] = report.faults
    assert fault.injected_s < fault.detected_s < fault.rerouted_s < fault.recovered_s < fault.lifted_s
    assert fault.time_to_recover_s == fault.recovered_s - fault.injected_s
    assert [(p.first_block, p.blocks) for p in (fault.before, fault.during, fault.after)] == [
        (0, 10),
        (10, 20),
        (30, 10),
    ]
    assert fault.during.lost == report.blocks.lost == named.count([]) <= 8
    blocks = {(link.src, link.dst): link.blocks for link in report.links}
    assert (blocks["ap2", "ap3"], blocks["ap3", "ap4"], blocks["ap2", "ap4"]) == (
        20,
        20,
        report.blocks.degraded,
    )
    assert {stage.ap: stage.blocks for stage in report.stages}["ap3"] == 20


async def test_se_follows_the_real_contributors(audited, tmp_path):
    report, named = await audited("kill:ap1@0", "kill:ap2@0")
    with np.load(tmp_path / "signals.npz") as saved:
        H, Sigma, p = saved["H_hat"][[bool(aps) for aps in named], 2:], saved["Sigma"][2:], saved["p"]
    P = np.linalg.inv(np.diag(1 / p) + (H.conj().mT @ np.linalg.solve(Sigma, H)).sum(axis=1))
    se = (1 - 3 / 24) * np.log2(p / np.diagonal(P, axis1=1, axis2=2).real).mean(axis=0)
    assert [ue.se for ue in report.ues] == pytest.approx(se)
    assert report.faults[0].during.se == pytest.approx(se.mean())


@pytest.mark.parametrize(
    ("kind", "counter"),
    [("drop", "lost"), ("corrupt", "corrupt"), ("truncate", "truncated"), ("oversize", "oversized")],
)
async def test_damage_loses_the_blocks_that_it_hits_and_no_others(audited, kind, counter):
    report, named = await audited(f"{kind}:ap2-ap3@5-35,p=0.3")
    hit = getattr(report.links[1].irregular, counter)
    assert 0 < hit == report.blocks.lost == named[5:35].count([])
    assert [link.irregular.lost for link in report.links] == [0, hit, 0, 0, 0, 0]
    assert [link.blocks for link in report.links] == [40] + [40 - hit] * 5


@pytest.mark.parametrize(("kind", "counter"), [("duplicate", "duplicated"), ("reorder", "reordered")])
async def test_duplicates_and_reordering_lose_no_block(audited, kind, counter):
    report, named = await audited(f"{kind}:ap2-ap3,p=0.5", f"{kind}:ap6-cpu,p=1", chunk=6)
    assert named == [ALL] * 40
    assert 50 < getattr(report.links[1].irregular, counter) < 110
    assert {link.data_symbols for link in report.links} == {40 * 2 * 3 * 21}


async def test_measured_loss_matches(audited):
    report, _ = await audited("drop:ap1-ap2,p=0.1", aps=2, blocks=100, chunk=1)
    assert report.faults[0].measured.loss == pytest.approx(0.1, abs=0.02)


@pytest.mark.slow
async def test_a_slow_link_is_measured_and_not_taken_for_dead(audited):
    """Each fault holds a message beyond the detector's patience. A slow host cannot fail these bounds."""
    report, named = await audited("delay:ap1-ap2@0-1,ms=2000", "rate:ap3-ap4@1-2,mbit=0.005", blocks=3)
    delay, rate = (fault.measured for fault in report.faults)
    assert named == [ALL] * 3
    assert {event.kind for event in report.events} == {"injected", "lifted"}
    assert delay.delay_ms > 1800 and 0 < rate.mbit_per_s < 0.0056


async def test_a_slow_link_holds_the_radio_back():
    async with Stripe(Settings(**SIX | {"blocks": 0}, faults=["delay:ap1-ap2@1,ms=50000"])) as stripe:
        await stripe.event("injected")
        await stripe.inject("kill:ap6")
        await stripe.event("rerouted")
    assert stripe.report.blocks.sent <= 1 + 2 * 8


@pytest.mark.slow
async def test_a_link_too_slow_for_the_deadline_is_named():
    with pytest.raises(RunError, match="link ap1-ap2 has delivered nothing for 5 s"):
        await report_of(**SIX, faults=["delay:ap1-ap2,ms=50000"], timeout_s=5)


@pytest.mark.slow
async def test_a_long_computation_is_not_taken_for_a_freeze(tmp_path):
    source = (ROOT / "examples" / "my_receiver.py").read_text()
    (tmp_path / "slow.py").write_text(
        source.replace("        B =", "        __import__('time').sleep(2)\n        B =")
    )
    report = await report_of(
        aps=1, tau_c=20, blocks=1, probe=False, detect_s=1, algo=f"{tmp_path}/slow.py:MyReceiver"
    )
    assert (report.blocks.complete, report.events) == (1, ())


@pytest.mark.slow
async def test_killing_any_one_of_24_aps_or_12_at_once(audited):
    one_by_one = [f"kill:ap{ap}@{12 * ap}-{12 * ap + 10}" for ap in range(1, 25)]
    twelve = [1, 2, 3, 7, 8, 11, 13, 14, 15, 16, 23, 24]
    report, named = await audited(
        *one_by_one, *(f"kill:ap{ap}@300-320" for ap in twelve), aps=24, antennas=4, ues=10, blocks=322
    )
    everyone = list(range(1, 25))
    for ap in everyone:
        assert named[12 * ap + 8 : 12 * ap + 12] == [[a for a in everyone if a != ap]] * 2 + [everyone] * 2
    assert named[308:] == [[ap for ap in everyone if ap not in twelve]] * 12 + [everyone] * 2
    assert report.check.max_error < 1e-9


@pytest.mark.parametrize("number", [signal.SIGKILL, slow(signal.SIGSTOP)])
async def test_a_signal_from_outside_is_handled_the_same_way(tmp_path, number):
    async with Stripe(Settings(**SIX | {"blocks": 0}, chunk=3, out=tmp_path, save_signals=True)) as stripe:
        await stripe.block()
        os.kill(stripe.pids["ap4"], number)
        assert "ap4" not in (await stripe.block("degraded")).contributors
        await stripe.heal("ap4")
        await stripe.block("complete")
    report = stripe.report
    assert [(fault.spec, fault.target) for fault in report.faults] == [(None, "ap4")]
    assert report.blocks.lost <= 8 and report.faults[0].after.lost == 0
    assert "ap4 went down without an injected fault" in report.warnings[0]
    assert audit(tmp_path) == []


@pytest.mark.slow
async def test_a_thawed_ap_s_stale_messages_are_counted_and_harmless(audited):
    """ap1 wakes with the samples of blocks that were given up long ago, and sends its results.

    On a busy host its new route may overtake them, so it is frozen several times.
    """
    freezes = [f"freeze:ap1@{first}-{first + 15}" for first in range(5, 200, 35)]
    report, named = await audited(*freezes, blocks=215)
    assert [named[first : first + 20] for first in range(20, 215, 35)] == [[ALL] * 20] * 6
    assert report.links[0].irregular.stale > 0


@pytest.mark.slow
async def test_a_cpu_that_dies_for_good_fails_the_run():
    with pytest.raises(RunError, match=": cpu went down and did not come back"):  # noqa: PT012
        async with Stripe(Settings(**SIX | {"blocks": 0}, timeout_s=5)) as stripe:
            await stripe.inject("kill:ap3")  # which is bypassed, and so excuses nothing
            os.kill(stripe.pids["cpu"], signal.SIGKILL)
            await stripe.event("rejoined")


async def test_waits_have_deadlines_and_bad_faults_leave_the_stripe_running():
    async with Stripe(Settings(**SIX | {"blocks": 0})) as stripe:
        with pytest.raises(TimeoutError, match="no 'detected' event on ap2 came"):
            await stripe.event("detected", "ap2", timeout_s=0.05)
        await stripe.block()
        for fault, complaint in (("kill:ap9", "no node"), ("kill:ap1@0", "too late")):
            with pytest.raises(InputError, match=complaint):
                await stripe.inject(fault)
        assert (await stripe.block()).status == "complete"
    with pytest.raises(RunError, match="has ended"):
        await stripe.inject("kill:ap1")


@pytest.mark.parametrize("block", [2, 25])
async def test_a_wrong_contributor_set_fails_the_audit(audited, tmp_path, block):
    await audited("kill:ap3@5")
    with np.load(tmp_path / "signals.npz") as saved:
        arrays = dict(saved)
    arrays["contributors"][block, 2] ^= True
    np.savez(tmp_path / "signals.npz", **arrays)
    assert audit(tmp_path)[0].startswith(f"block {block} is off by")


@pytest.mark.slow
async def test_an_ap_that_claims_a_dead_neighbour_fails_the_check(tmp_path):
    lying = """
from nodes.datapath.role import Role
from nodes.transport.fronthaul.wire import pack_contributors
right = Role._contributors
Role._contributors = lambda self, opening: (
    pack_contributors(0, 1) if self._config.ap == 1 else right(self, opening)
)
"""
    outcome = await command(
        "launch", *SMALL, "--blocks", 20, "--fault", "kill:ap1", env=sabotage(tmp_path, lying)
    )
    assert (outcome.status, "the check failed" in outcome.err) == (1, True)


@pytest.mark.slow
async def test_chaos_prints_flags_that_replay_it():
    drawn = await command("launch", *SMALL, "--blocks", 30, "--chaos", 4, "--json")
    flags = drawn.err.splitlines()[0].partition("replays as: ")[2].split()
    replayed = await command("launch", *SMALL, "--blocks", 30, *flags, "--json")
    assert replayed.report["config"]["faults"] == drawn.report["config"]["faults"] == flags[1::2] != []


async def test_faults_come_from_a_topology_file_unless_a_flag_overrides_them(tmp_path):
    text = (ROOT / "topologies" / "paper.toml").read_text(encoding="utf-8")
    (tmp_path / "hall.toml").write_text(f'{text}faults = ["kill:ap2@2"]\nbypass = false\n', encoding="utf-8")
    assert (await report_of(**SIX, topology=tmp_path / "hall.toml")).stages[0].blocks == 2
    assert (await report_of(**SIX, topology=tmp_path / "hall.toml", faults=[])).blocks.complete == 40
