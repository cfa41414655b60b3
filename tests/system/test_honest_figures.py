"""A figure means what its label says."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from emulator import InputError, Settings, audit, compare
from emulator.report.comparison import Comparison
from tests.cases import FIELD, REFERENCE, ROOT, gaussian, slow
from tests.command import SMALL, command, report_in_process, report_of, sabotage

NEAR_AND_FAR = """
format_version = 1
[stripe]
path_m = [[0, 0], [500, 0]]
aps = 8
height_m = 0
[ues]
positions_m = [[0, 0.5], [200, 300], [400, -350], [100, 420]]
power_mw = [200, 0.1, 0.1, 0.1]
"""
SLIGHTLY_WRONG = """
from nodes.algorithms.builtin.oslp_alt import OslpAlt
right = OslpAlt.finish
OslpAlt.finish = lambda self, side: right(self, side) * (1 + {})
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"algo": "centralized"},
        {"algo": "centralized", "chunk": 10, "wire": "bfp9"},
        {"algo": "oslp", "chunk": 10},
    ],
    ids=str,
)
async def test_what_a_design_needs_does_not_depend_on_what_was_lost(settings):
    common = {"aps": 6, "ues": 3, "tau_c": 100, "blocks": 40, "probe": False} | settings
    clean = await report_of(**common)
    lossy = "drop:ap3-ap4@2,p=0.99" if "chunk" not in settings else "drop:ap3-ap4,p=0.1"
    for fault in ("kill:ap6@20", "kill:ap6@0", "kill:ap2@0", lossy):
        report = await report_of(**common, faults=[fault])
        assert astuple(report.fronthaul)[1:] == pytest.approx(astuple(clean.fronthaul)[1:], rel=1e-3)
        assert report.fronthaul.link == "ap6-cpu"
    assert [link.a_block for link in report.links] == [link.a_block for link in clean.links]
    if settings == {"algo": "centralized"}:
        assert (clean.fronthaul.saving, round(clean.fronthaul.gbit_per_s)) == (0, 308)


def test_compare_recommends_no_run_that_failed_and_says_what_its_choice_rests_on():
    cheap, dear = compare(
        ["oslp"], Settings(aps=3, ues=2, tau_c=200, blocks=8, probe=False, in_process=True), ["bfp14", "f32"]
    )
    assert "oslp: bfp14" in str(Comparison([cheap, dear]))
    failed = replace(cheap, status="failed", check=replace(cheap.check, passed=False))
    table = str(Comparison([failed, dear]))
    assert "oslp: f32" in table and "seed 0" in table and "stripe-emu sweep" in table


def test_no_bit_error_is_an_upper_bound():
    report = report_in_process(aps=4, ues=1, tau_c=5, blocks=1, modulation="qpsk")
    [ue] = report.ues
    assert (ue.bits, ue.ber, ue.ber_low, ue.ber_high) == (8, 0, 0, pytest.approx(1 - 0.025 ** (1 / 8)))
    assert "<3.7e-01" in str(report) and "one drop" in str(report) and ue.se_low is None


def test_a_few_very_bad_blocks_show_in_the_percentile_and_widen_the_ber_s_interval(tmp_path):
    H = 100 * np.exp(1j * np.arange(100.0)).reshape(100, 1, 1, 1)
    H[[7, 50]] /= 30
    np.save(tmp_path / "H.npy", H)
    [ue] = (report_in_process(channels=tmp_path / "H.npy", csi="perfect", modulation="qpsk", probe=False)).ues
    assert (ue.sinr_measured_db, ue.sinr_measured_p1_db) == pytest.approx(
        10 * np.log10([490, 500 / 900]), abs=0.3
    )
    assert ue.ber_high > 2 * ue.ber > 6 * ue.ber_low > 0


@pytest.mark.parametrize("antennas", [2, 4])
def test_oslp_stays_exact_beside_a_very_strong_ue(tmp_path, antennas):
    (tmp_path / "near.toml").write_text(NEAR_AND_FAR)
    report = report_in_process(topology=tmp_path / "near.toml", antennas=antennas, tau_c=100, blocks=20)
    assert (report.check.tolerance, report.check.max_error < 1e-10, report.warnings) == (1e-9, True, ())


@pytest.mark.slow
async def test_a_tolerance_that_follows_the_conditioning_is_reported_and_a_real_error_still_fails(tmp_path):
    np.save(tmp_path / "H.npy", 3e4 * gaussian(np.random.default_rng(0), 10, 2, 2, 6))
    flags = (
        "launch",
        "--channels",
        tmp_path / "H.npy",
        "--csi",
        "perfect",
        "--algo",
        "oslp-alt",
        "--tau-c",
        40,
    )
    sound = await command(*flags, "--json", "--out", tmp_path / "run", "--save-signals")
    check = sound.report["check"]
    assert check["passed"] and 1e-9 < check["max_error"] < check["tolerance"] < 1e-5
    assert "tolerance is widened" in sound.err and audit(tmp_path / "run") == []
    assert (await command(*flags, env=sabotage(tmp_path, SLIGHTLY_WRONG.format(2e-5)))).status == 1
    (tmp_path / "near.toml").write_text(NEAR_AND_FAR)
    near = ("launch", "--topology", tmp_path / "near.toml", "--algo", "oslp-alt", "--blocks", 2)
    assert (
        "above the tolerance of 1e-09"
        in (await command(*near, env=sabotage(tmp_path, SLIGHTLY_WRONG.format(3e-9)))).err
    )


def rewritten(folder, change):
    with np.load(folder / "signals.npz") as saved:
        arrays = dict(saved)
    change(arrays)
    np.savez(folder / "signals.npz", **arrays)


@pytest.mark.parametrize(
    "settings",
    [
        {"aps": 6, "topology": "tree", "wire": "bfp6", "side_wire": "f16", "chunk": 7},
        slow({"aps": 4, "algo": "centralized", "wire": "bfp5"}),
        {"aps": 4, "algo": f"{ROOT}/examples/my_receiver.py:MyReceiver", "wire": "f16"},
        {"channels": REFERENCE / "unequal_L5_N3_K7.mat", "algo": "centralized", "wire": "bfp8"},
        slow(
            {"channels": FIELD / "four_drops.npy", "axes": "drop,block,ap,antenna,ue", "side_wire": "bfp12"}
        ),
    ],
    ids=range(5),
)
async def test_an_audit_judges_a_quantised_run(tmp_path, settings):
    await report_of(
        **settings, tau_c=40, blocks=30, faults=["kill:ap2@5-20"], out=tmp_path, save_signals=True
    )
    algo = settings.get("algo")
    assert audit(tmp_path, algo) == []
    rewritten(tmp_path, lambda arrays: arrays["s_hat"][28, 0].__imul__(1.0001))
    assert [breach[:15] for breach in audit(tmp_path, algo)] == ["block 28 is off"]
    rewritten(
        tmp_path, lambda arrays: [arrays.pop(name, None) for name in ("y_pilots", "R", "R_tilde", "pilots")]
    )
    if algo == "centralized":
        with pytest.raises(InputError, match="lack the pilots"):
            audit(tmp_path)
    else:
        assert [breach[:15] for breach in audit(tmp_path, algo)] == ["block 28 is off"]


@pytest.mark.slow
async def test_repeated_lists_are_joined_in_every_command(tmp_path):
    async def values(keys, *words):
        rows = (await command(*words, "--json", cwd=tmp_path)).report["results"]
        return {key: {row[key] for row in rows} for key in keys}

    sweep = (
        "sweep",
        "--aps",
        2,
        "--aps",
        "3,4",
        "--algo",
        "OSLP",
        "--algo",
        "smr",
        "--drops",
        "1e0",
        "--workers",
        1,
    )
    assert await values(("aps", "algo"), *sweep) == {"aps": {2, 3, 4}, "algo": {"oslp", "smr"}}
    wires = ("compare", *SMALL, "--algo", "oslp", "--wire", "BFP8–9", "--wire", "f32", "--in-process")
    assert await values(["wire"], *wires) == {"wire": {"bfp8", "bfp9", "f32"}}
    latency = ("latency", "--aps", 1, "--aps", 2, "--tau-u", 2, "--tau-u", 3)
    assert await values(("aps", "tau_u"), *latency) == {"aps": {1, 2}, "tau_u": {2, 3}}
