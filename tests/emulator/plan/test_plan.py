import re
import subprocess

import numpy as np
import pytest

import emulator
from emulator import InputError, Settings, launch
from emulator.plan.plan import make_plan


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ({"aps": 0}, "--aps must be at least 1, not 0"),
        ({"aps": 10**9}, "--aps must be at most 10000"),
        ({"aps": 2.5}, "--aps must be a valid integer"),
        ({"tau_c": 10}, "τp = 10 pilots leave no room for data in τc = 10"),
        ({"power_mw": float("nan")}, "--power-mw must be a finite number, not nan"),
        ({"power_mw": [1, -1] * 5}, "--power-mw must be at least"),
        ({"power_mw": [1, 2]}, "2 powers for 10 UEs"),
        ({"noise_dbm": -240}, "double precision ends"),
        ({"algo": "olsp"}, "unknown algorithm 'olsp'; did you mean 'oslp'?"),
        ({"algo": "nowhere.py:X"}, "there is no file nowhere.py"),
        ({"algo": dict}, "Receiver"),
        ({"algo": "centralized-zf", "aps": 2}, "K = 10 and LN = 8"),
        ({"algo": "nlmmse", "topology": "tree"}, "nlmmse cannot merge branches"),
        ({"algo": "sgd", "topology": "two-stripes"}, "joins some at cpu"),
        ({"topology": "tre"}, "did you mean 'tree'?"),
        ({"aps": 5000, "antennas": 1000, "tau_c": 10**7}, "GiB of memory"),
        ({"order": "1,2"}, "lacks ap3"),
        ({"order": "backwards"}, "--order takes reverse, shuffle or a list"),
        ({"save_signals": True}, "needs --out"),
        ({"slot_ms": 5, "probe": False}, "--slot-ms paces the latency probe"),
        ({"faults": ["kill:ap1@100"]}, "would never begin"),
    ],
)
def test_impossible_settings_are_refused_before_any_process_starts(monkeypatch, flags, complaint):
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a process was started"))
    with pytest.raises(InputError, match=re.escape(complaint)):
        launch(Settings(**flags))


@pytest.mark.parametrize(
    ("flags", "window", "burst"),
    [
        ({}, 8, 4),
        ({"window": 18}, 18, 9),
        ({"faults": "kill:ap1"}, 8, 4),
        ({"aps": 300}, 8, 4),
        ({"window": 1}, 1, 1),
        ({"pace": 5}, 8, 1),
        ({"chunk": 100}, 8, 1),
        ({"tau_c": 20_000}, 8, 1),
    ],
)
def test_small_free_blocks_go_in_bursts(flags, window, burst):
    plan = make_plan(Settings(**flags))
    assert (plan.settings.window, plan.burst) == (window, burst)


def test_numpy_values_are_welcome():
    plan = make_plan(Settings(aps=np.int64(3), ues=2, power_mw=np.array([1.0, 2.0])))
    assert (plan.scenario.aps, plan.scenario.p.tolist()) == (3, [0.001, 0.002])


def test_pilots_default_to_one_for_each_ue_up_to_twenty():
    assert [make_plan(Settings(ues=ues)).scenario.tau_p for ues in (3, 24)] == [3, 20]


def test_every_public_name_resolves():
    assert [getattr(emulator, name).__name__ for name in emulator.__all__] == emulator.__all__
