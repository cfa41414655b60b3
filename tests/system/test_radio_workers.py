"""The radio workers: their number, their shared memory and their end."""

import asyncio
import os
import re
import signal
import sys
from pathlib import Path

import psutil
import pytest

from emulator import Receiver, RunError, Settings, Stripe, audit, launch
from emulator.plan.plan import Plan
from nodes.transport.ring import RingOffer, new_ring, open_ring
from tests.cases import slow
from tests.command import command, sabotage, survivors

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")

TINY = {"antennas": 2, "ues": 3, "tau_c": 23, "probe": False}


def workers(stripe):
    return [p for p in psutil.Process(stripe.pids["cpu"]).parent().children() if "radio" in p.name()]


def rings(pid):
    """Those that a process maps, each with its permissions."""
    found = re.findall(r" (r.-.) .*(stripe-air-\w+)", Path(f"/proc/{pid}/maps").read_text())
    return {name: permissions for permissions, name in found}


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [{"algo": "nlmmse", "speed_kmh": 50, "phase_drift_deg": 5}, {"wire": "bfp9"}]
)
def test_no_figure_depends_on_the_number_of_workers(monkeypatch, tmp_path, more):
    settings = Settings(**TINY, **more, aps=34, blocks=12)
    two = launch(settings)
    groups = Plan.radios.fget
    monkeypatch.setattr(
        Plan, "radios", property(lambda plan: {"radio1": [own[0] for own in groups(plan).values()]})
    )
    one = launch(Settings(**vars(settings) | {"out": tmp_path, "save_signals": "wire" in more}))
    assert [[radio.aps for radio in report.radios] for report in (one, two)] == [[34], [32, 2]]
    assert (one.ues, one.stages, one.check, one.blocks) == (two.ues, two.stages, two.check, two.blocks)
    assert two.check.passed and two.blocks.complete == 12
    assert "wire" not in more or audit(tmp_path) == []


async def test_the_check_goes_on_when_a_whole_group_is_dead():
    async with Stripe(Settings(**TINY, aps=33, blocks=0)) as stripe:
        await stripe.inject("kill:ap33")
        assert (await stripe.block("degraded")).error < 1e-9
    assert stripe.report.check.passed


async def test_only_an_ap_and_its_worker_map_its_samples_and_no_file_names_them():
    async with Stripe(Settings(**TINY, aps=3, blocks=0, pace=100)) as stripe:
        await stripe.inject("kill:ap2")
        await stripe.heal("ap2")
        rejoined = await stripe.event("rejoined")
        while (
            await stripe.block()
        ).number < rejoined.block + 16:  # the dead AP's ring goes with its last block
            pass
        [worker] = workers(stripe)
        own = {name: rings(pid) for name, pid in stripe.pids.items()}
        assert own.pop("cpu") == rings(os.getpid()) == rings(worker.ppid()) == {}
        assert [list(found.values()) for found in own.values()] == [["r--s"]] * 3
        assert rings(worker.pid) == {name: "rw-s" for found in own.values() for name in found}
        assert len(rings(worker.pid)) == 3 and not list(Path("/dev/shm").glob("*stripe*"))
    assert stripe.report.radios[0].shared_memory == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "lack",
    [
        "def full(*_): raise OSError(28, 'No space left')\nos.posix_fallocate = full",
        "os.readlink = lambda _: 'other'",
    ],
)
async def test_without_shared_memory_the_samples_take_sockets(tmp_path, lack):
    flags = "launch --aps 3 --antennas 2 --ues 3 --tau-c 23 --no-probe --blocks 20 --json"
    report = (await command(*flags.split(), env=sabotage(tmp_path, f"import os\n{lack}"))).report
    shared = launch(Settings(**TINY, aps=3, blocks=20))
    assert (report["radios"][0]["shared_memory"], shared.radios[0].shared_memory) == (0, 3)
    assert [ue["mse_measured"] for ue in report["ues"]] == [ue.mse_measured for ue in shared.ues]


def test_a_worker_opens_no_file_but_the_ring_that_was_offered(tmp_path):
    ring, offer = new_ring((2, 1, 3))
    with (tmp_path / "other").open("w+b") as other:
        other.write(bytes(96))
        assert open_ring(RingOffer(offer.pid, other.fileno(), offer.name), (2, 1, 3)) is None
    assert open_ring(offer, (2, 1, 4)) is None
    open_ring(offer, (2, 1, 3))[1] = 5j
    os.close(offer.descriptor)
    assert ring[:, 0, 0].tolist() == [0, 5j]


@pytest.mark.parametrize(
    ("number", "symptom"), [(signal.SIGKILL, "radio1 went down"), slow(signal.SIGSTOP, "radio1")]
)
async def test_the_end_of_a_worker_ends_the_run_with_a_report(tmp_path, number, symptom):
    settings = Settings(**TINY, aps=2, blocks=0, timeout_s=8, out=tmp_path, save_signals=True)
    with pytest.raises(RunError, match=symptom) as failure:  # noqa: PT012
        async with Stripe(settings) as stripe:
            await stripe.block()
            [worker] = workers(stripe)
            family = worker.parent().children()
            worker.send_signal(number)
            await stripe.event("lifted")
    report = failure.value.report
    assert report.status == "failed" and report.check.passed and report.blocks.complete > 0
    assert audit(tmp_path) == [] and await asyncio.to_thread(survivors, family) == []


class Scaled(Receiver):
    """Its promise is false: it takes a norm over whatever it is given."""

    batched = True

    def update(self, H_hat, Sigma, side):
        return None, H_hat.conj().mT / (abs(H_hat) ** 2).sum(), side


@pytest.mark.slow
def test_a_false_promise_of_batches_changes_no_number():
    in_bursts, one_by_one = (
        launch(Settings(**TINY, aps=3, algo=Scaled, blocks=24, window=w)) for w in (8, 1)
    )
    assert in_bursts.check.passed and in_bursts.ues == one_by_one.ues


@pytest.mark.slow
def test_a_wire_s_loss_is_the_same_from_the_workers_sums_as_from_all_samples():
    checked, unchecked = (
        launch(Settings(**TINY, aps=34, blocks=12, wire="bfp7", topology="tree", check=on))
        for on in (True, False)
    )
    assert checked.check.passed and unchecked.blocks == checked.blocks
    losses = [ue.wire_loss_db for ue in checked.ues]
    assert min(losses) > 0.01 and [ue.wire_loss_db for ue in unchecked.ues] == pytest.approx(losses)
