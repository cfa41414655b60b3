"""A fault from block 0 asks what a stripe does without a part: it loses nothing, in one process too."""

import json
from dataclasses import replace

import pytest

from emulator import InputError, RunError, Settings, audit, launch
from tests.system.test_in_process import slow, without_the_host

SMALL = Settings(aps=4, ues=3, antennas=2, tau_c=40, blocks=8, detect_s=0.3)


def figures(report):
    """Return a report without what depends on the host, which the times of its faults do."""
    stored = without_the_host(json.loads(report.to_json()))
    phases = [(fault["during"], fault["after"], fault["time_to_recover_s"]) for fault in stored["faults"]]
    return stored | {"events": None, "faults": phases}


@pytest.mark.parametrize(
    "more",
    [
        {"faults": ["kill:ap2"]},
        slow({"faults": ["kill:ap3@0-5", "cut:ap2-ap3@0-7"], "precoder": "mmse", "link_gbit": 100}),
        slow({"faults": ["freeze:ap2", "cut:ap4-ap3@0-4"], "bypass": False, "algo": "cg"}),
    ],
    ids=lambda more: " ".join(more["faults"]),
)
def test_real_processes_lose_nothing_and_give_the_figures_of_one_process(more):
    real = launch(replace(SMALL, **more))
    assert real.blocks.lost == 0 < real.blocks.degraded
    assert figures(launch(replace(SMALL, **more, in_process=True))) == figures(real)


@pytest.mark.parametrize(
    ("faults", "bypass", "left"),
    [
        (["kill:ap2"], True, ["ap1", "ap3", "ap4"]),
        (["kill:ap2"], False, ["ap3", "ap4"]),
        (["cut:ap1-ap2"], True, ["ap2", "ap3", "ap4"]),
        (["kill:ap3", "cut:ap3-ap4"], True, ["ap4"]),
        (["kill:ap4", "freeze:ap1"], True, ["ap2", "ap3"]),
    ],
)
def test_only_the_aps_that_reach_the_cpu_take_part(tmp_path, blank_pictures, faults, bypass, left):
    report = launch(
        replace(SMALL, faults=faults, bypass=bypass, in_process=True, out=tmp_path, save_signals=True)
    )
    assert report.blocks.degraded == 8 and report.check.passed
    assert sorted(link.src for link in report.links if link.blocks) == left
    assert audit(tmp_path) == []


def test_blocks_are_lost_for_as_long_as_no_ap_reaches_the_cpu():
    report = launch(replace(SMALL, faults=["kill:cpu@0-3"], precoder="mr", in_process=True))
    assert (report.blocks.lost, report.blocks.complete) == (3, 5)
    with pytest.raises(RunError, match="none of the 8 blocks was delivered"):
        launch(replace(SMALL, faults=["cut:ap4-cpu"], in_process=True))


@pytest.mark.parametrize("fault", ["kill:ap2@1", "drop:ap1-ap2,p=0.5", "delay:ap1-ap2,ms=1"])
def test_one_process_refuses_the_faults_that_need_sockets(fault):
    with pytest.raises(InputError, match="only kill, freeze and cut from block 0"):
        launch(replace(SMALL, faults=[fault], in_process=True))
