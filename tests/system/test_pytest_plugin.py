"""The fixture `stripe`. examples/test_my_stripe.py has its plain use, and test_install.py its entry point."""

import sys

import psutil
import pytest

from emulator import InputError, Settings
from emulator.testing.fixture import marked_settings
from tests.command import command

pytestmark = pytest.mark.stripe(aps=2, ues=2, tau_c=20, probe=False)

FAILING = """
import pytest

pytestmark = pytest.mark.stripe(aps=2, ues=2, tau_c=20, probe=False)

def test_waits_in_vain(stripe):
    stripe.inject("kill:ap1")
    stripe.block("degraded")
    stripe.block("complete", timeout_s=0.05)

@pytest.mark.stripe(algo="dice.py:Dice")
def test_forgets_the_check(stripe):
    stripe.block()

@pytest.mark.stripe(faults=["kill:ap9"])
def test_names_no_node(stripe):
    pass
"""

DICE = """
import numpy as np
from emulator import Receiver

class Dice(Receiver):
    def update(self, H_hat, Sigma, side):
        return None, H_hat.conj().T * np.random.default_rng().uniform(1, 2), {}
"""


@pytest.mark.stripe(aps=3)
async def test_an_async_test_awaits_it(stripe):
    with pytest.raises(InputError, match="no node"):
        await stripe.inject("kill:ap4")
    await stripe.inject("kill:ap1")
    assert (await stripe.block("degraded")).contributors == ("ap2", "ap3")
    pids = stripe.pids
    with pytest.raises(RuntimeError, match=r"after stripe\.stop"):
        _ = stripe.report
    assert (await stripe.stop()).events == stripe.events != ()
    assert not any(map(psutil.pid_exists, pids.values()))


@pytest.mark.slow
async def test_a_failure_prints_the_events_and_a_failed_check_is_not_missed(tmp_path):
    (tmp_path / "test_failing.py").write_text(FAILING)
    (tmp_path / "dice.py").write_text(DICE)
    outcome = await command(
        *("-m", "pytest", "-p", "emulator.testing.plugin"),
        program=sys.executable,
        cwd=tmp_path,
        env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
    )
    assert "1 failed, 1 passed, 2 errors" in outcome.out
    assert "injected  ap1: kill:ap1" in outcome.out.rpartition(" stripe events ")[2]
    assert "TimeoutError: no complete block came" in outcome.out
    assert "stripe: the check failed" in outcome.out and "there is no node 'ap9'" in outcome.out
    assert "fixture.py" not in outcome.out


def test_a_wrong_mark_is_named():
    with pytest.raises(InputError, match=r"no setting 'app'.*aps"):
        marked_settings(Settings(), [pytest.mark.stripe(app=3).mark])
    with pytest.raises(InputError, match="by name"):
        marked_settings(Settings(), [pytest.mark.stripe(3).mark])
