"""The field's files, what the APs know, and drops, in launches and in sweeps."""

import csv
import json

import numpy as np
import pytest

from emulator import Settings, audit
from emulator.plan.plan import make_plan
from tests.cases import EXPECTED_FIELD, EXPECTED_SE, FIELD, REFERENCE, WholeRadio, direct_se, fading, slow
from tests.command import command, report_in_process, report_of

DROPS = {"channels": FIELD / "four_drops.npy", "axes": "drop,block,ap,antenna,ue", "tau_p": 2, "probe": False}


def se_of(report):
    return np.array([ue.se for ue in report.ues])


async def swept(folder, *flags):
    outcome = await command("sweep", *flags, "--workers", 1, "--json", "--out", folder)
    assert outcome.status == 0, outcome.err
    with (folder / "samples.csv").open() as file:
        return outcome, list(csv.DictReader(file))


@pytest.mark.parametrize("name", [name if name == "rician.mat" else slow(name) for name in EXPECTED_FIELD])
async def test_each_file_gives_its_expected_values(tmp_path, name):
    expected = EXPECTED_FIELD[name]
    flags = (
        "--channels",
        FIELD / name,
        *expected["flags"].split(),
        "--no-probe",
        "--json",
        "--out",
        tmp_path,
    )
    outcome = await command("launch", *flags)
    report = outcome.report
    assert (outcome.status, report["check"]["passed"]) == (0, True)
    if "se" in expected:
        np.testing.assert_allclose([ue["se"] for ue in report["ues"]], expected["se"], atol=1e-6)
        assert report["config"]["power_mw"] == expected.get("power_mw", 50)
        assert len(report["warnings"]) == (name == "rician.mat")
    else:
        [warning] = report["warnings"]
        assert {"standing_still.npy": "--csi gains", "four_drops.npy": "--axes drop,"}[name] in warning
        assert warning in outcome.err and json.dumps(warning) in (tmp_path / "report.html").read_text()


def test_mean_gains_do_not_tell_an_ap_the_channel():
    report = report_in_process(channels=FIELD / "standing_still.npy", tau_p=2, csi="gains", probe=False)
    assert (se_of(report).mean(), report.warnings) == (pytest.approx(1.25, abs=0.02), ())


@pytest.mark.parametrize("algo", ["oslp", "centralized"])
def test_each_drop_has_its_own_statistics(algo):
    report = report_in_process(**DROPS, algo=algo)
    means = [drop.se_mean for drop in report.drops.each]
    assert (se_of(report).mean(), report.warnings) == (pytest.approx(1.88, abs=0.02), ())
    assert (report.drops.se_mean, report.drops.se_std) == pytest.approx(
        (np.mean(means), np.std(means, ddof=1))
    )
    np.testing.assert_allclose(
        [ue.mse_measured for ue in report.ues], [ue.mse for ue in report.ues], rtol=0.15
    )
    assert "Mean SE over 4 drops: 1.8" in str(report)


@pytest.mark.parametrize(
    "settings",
    [
        {"algo": "centralized"},
        slow({"topology": "two-stripes", "csi": "gains"}),
        slow({"csi": "perfect", "chunk": 7}),
        slow({"wire": "bfp9"}),
    ],
    ids=str,
)
async def test_drops_survive_faults_and_finite_bits(tmp_path, settings):
    faults = ["kill:ap2@20-30", "kill:cpu@50-60"]
    report = await report_of(
        **DROPS, **settings, tau_c=40, blocks=110, faults=faults, out=tmp_path, save_signals=True
    )
    assert report.check.passed and [drop.blocks > 0 for drop in report.drops.each] == [True] * 4
    assert "wire" in settings or audit(tmp_path) == []


def test_an_ap_is_told_only_its_own_statistics_of_each_drop():
    plan = make_plan(Settings(**DROPS))
    told = WholeRadio(plan.scenario, plan.drops, "gaussian").block(50).heard_by(1).statistics
    np.testing.assert_array_equal(told.covariance, plan.drops.drops[2].R[1])
    assert "reach only 2 of the file's 4 drops" in make_plan(Settings(**DROPS, blocks=30)).warnings[0]


@pytest.mark.slow
async def test_what_the_aps_know_of_drawn_channels(tmp_path):
    common = {"aps": 6, "ues": 4, "tau_p": 2, "tau_c": 30, "blocks": 300, "probe": False}
    flags = (
        "--aps",
        6,
        "--ues",
        4,
        "--tau-p",
        2,
        "--tau-c",
        30,
        "--algo",
        "oslp",
        "--drops",
        1,
        "--realizations",
        4000,
    )
    means = []
    for csi in ("perfect", "covariance", "gains"):
        report = report_in_process(**common, csi=csi, out=tmp_path / csi, save_signals=True)
        _, rows = await swept(tmp_path / f"swept-{csi}", *flags, "--csi", csi)
        np.testing.assert_allclose([float(row["se"]) for row in rows], se_of(report), rtol=0.08, atol=0.02)
        means.append(se_of(report).mean())
        if csi == "perfect":
            with np.load(tmp_path / csi / "signals.npz") as saved:
                np.testing.assert_allclose(se_of(report), direct_se(saved["H_hat"], 0.05, 2, 30))
                noise = saved["y"] - saved["H_hat"] @ saved["s"][:, None]
                assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=0.02)
    assert means[0] > means[1] > means[2]
    assert means[1] == se_of(report_in_process(**common)).mean()


@pytest.mark.parametrize("csi", [slow("covariance"), "perfect"])
async def test_a_sweep_picks_ues_by_the_seed_and_a_launch_is_drop_0(tmp_path, csi):
    H, p, places = fading(0, 16, 4, 2, 40), np.linspace(0.01, 0.2, 40), np.arange(80.0).reshape(40, 2)
    np.savez(path := tmp_path / "site.npz", H=H, p=p, ue_positions=places)
    flags = (
        "--channels",
        path,
        "--ues",
        3,
        "--tau-p",
        2,
        "--seed",
        5,
        "--csi",
        csi,
        "--algo",
        "oslp",
        "--drops",
        6,
    )
    outcome, rows = await swept(tmp_path / "sweep", *flags)
    picks, se = (
        np.reshape([kind(row[key]) for row in rows], (6, 3))
        for key, kind in (("file_ue", int), ("se", float))
    )
    report = report_in_process(channels=path, ues=3, tau_p=2, seed=5, csi=csi, probe=False)
    np.testing.assert_allclose(se[0], se_of(report), rtol=1e-9)
    assert [ue.position_m[:2] for ue in report.ues] == list(map(tuple, places[picks[0]]))
    assert len(set(map(tuple, picks))) == 6 and outcome.report["results"][0]["realizations"] == 16
    if csi == "perfect":
        np.testing.assert_allclose(se, [direct_se(H[..., ues], p[ues], 2) for ues in picks], rtol=1e-9)
    np.savez(path, H=2 * H, p=p, ue_positions=places)
    assert "other settings" in (await command("sweep", *flags, "--out", tmp_path / "sweep")).err


@pytest.mark.slow
async def test_a_sweep_runs_a_file_s_drops_once_each(tmp_path):
    flags = (
        "--channels",
        DROPS["channels"],
        "--axes",
        DROPS["axes"],
        "--tau-p",
        2,
        "--algo",
        "rls",
        "--drops",
        50,
    )
    outcome, rows = await swept(tmp_path, *flags, "--gain-db", "0,10")
    report = report_in_process(**DROPS, algo="rls")
    se = np.reshape([float(row["se"]) for row in rows], (2, 4, 5))
    np.testing.assert_allclose(se[0], [drop.se for drop in report.drops.each], rtol=1e-8)
    assert se[1].mean() != se[0].mean() and "just 4 drops" in outcome.report["warnings"][0]


async def test_a_sweep_on_a_file_s_own_estimates(tmp_path):
    name = "contaminated_L24_N1_K24.mat"
    _, rows = await swept(tmp_path, "--channels", REFERENCE / name, "--algo", "oslp,nlmmse")
    expected = EXPECTED_SE[name]["oslp"] + EXPECTED_SE[name]["nlmmse"]
    np.testing.assert_allclose([float(row["se"]) for row in rows], expected, atol=1e-8)


async def test_channels_draws_the_gains_and_fails_on_flags_that_do_not_fit(tmp_path):
    path = REFERENCE / "default_L24_N4_K10.mat"
    assert (await command("channels", path, "--plot", cwd=tmp_path)).status == 0
    assert (tmp_path / "default_L24_N4_K10-gains.png").read_bytes().startswith(b"\x89PNG")
    wrong = await command("channels", path, "--vars", "H=nothing", cwd=tmp_path)
    assert (wrong.status, "H_hat" in wrong.out, "it has no nothing" in wrong.err) == (2, True, True)
