"""Interferers from outside, and the program `oos` that suppresses them."""

from dataclasses import replace

import numpy as np
import pytest

from emulator import InputError, Settings, audit, launch, load, sweep
from emulator.plan.plan import make_plan
from emulator.report.figures.launch.floor_plan import floor_plan
from emulator.report.files.reading import read_view
from emulator.scenario.radio import Radio
from emulator.scenario.scenario import build_scenario
from tests.cases import FIELD

QUIET = Settings(aps=4, ues=4, tau_p=16, tau_c=216, noise_dbm=-100, blocks=30, in_process=True, probe=False)
LOUD = replace(QUIET, interferers=1, interferer_mw=500)
HALL = """format_version = 1
[[stripe]]
path_m = [[0, 0], [60, 0]]
aps = 3
[[ues]]
positions_m = [[10, 10], [50, 20]]
"""
TABLES = """[[interferers]]
positions_m = [[30, 40, 2]]
power_mw = 200
[[interferers]]
area_m = [[100, 0], [110, 10]]
count = 2
"""

pytestmark = pytest.mark.usefixtures("blank_pictures")


def blocks_of(settings, count=1):
    plan = make_plan(settings)
    radio = Radio(plan.scenario, plan.drops, plan.settings.modulation)
    return plan, [radio.block(number) for number in range(count)]


@pytest.mark.parametrize("more", [{}, {"rician_db": 3, "speed_kmh": 50, "precoder": "mr"}], ids=str)
def test_an_interferer_adds_one_direction_and_leaves_all_else_as_it_was(more):
    (quiet_plan, [quiet]), (loud_plan, [loud]) = (blocks_of(replace(each, **more)) for each in (QUIET, LOUD))
    assert np.array_equal(quiet_plan.drop.R, loud_plan.drop.R)
    assert np.array_equal(quiet.channel, loud.channel) and np.array_equal(quiet.begun.s, loud.begun.s)
    added = (loud.whole.samples - quiet.whole.samples).reshape(16, -1)
    first, second = np.linalg.svd(added, compute_uv=False)[:2]
    assert second < 1e-10 * first and abs(added).min() > 0


def test_its_power_at_the_aps_and_at_the_ues_follows_the_path_loss():
    short = {"tau_c": 26, "precoder": "mr", "rician_db": 0}
    (plan, loud), (_, quiet) = (blocks_of(replace(each, **short), 300) for each in (LOUD, QUIET))

    def over_noise(positions):
        distance_m = np.linalg.norm(positions - plan.scenario.interferer_positions(), axis=1)
        return 500 * 10 ** ((-30.5 - 36.7 * np.log10(distance_m) + 100) / 10)

    pairs = list(zip(loud, quiet, strict=True))
    at_aps = abs(np.array([one.whole.samples - other.whole.samples for one, other in pairs])) ** 2
    at_ues = (
        abs(np.array([one.begun.downlink.noise - other.begun.downlink.noise for one, other in pairs])) ** 2
    )
    for phase in (at_aps[..., :16], at_aps[..., 16:]):
        assert phase.mean(axis=(0, 2, 3)) == pytest.approx(over_noise(plan.scenario.layout.aps), rel=0.15)
    assert at_ues.mean(axis=(0, 2)) == pytest.approx(over_noise(plan.drop.ues), rel=0.2)


@pytest.mark.slow
def test_the_measured_se_is_that_of_a_direct_computation_and_of_a_sweep(tmp_path):
    settings = replace(LOUD, interferer_mw=20, tau_c=1016, blocks=10)
    report = launch(replace(settings, out=tmp_path, save_signals=True))
    plan, blocks = blocks_of(settings, 10)
    saved, p, rates = np.load(tmp_path / "signals.npz"), plan.scenario.p, []
    for block, H_hat in zip(blocks, saved["H_hat"], strict=True):
        matched = np.linalg.solve(saved["Sigma"], H_hat).reshape(16, 4).conj().T
        V = np.linalg.solve(np.diag(1 / p) + matched @ H_hat.reshape(16, 4), matched)
        heard = abs(V @ block.channel.reshape(16, 4)) ** 2 * p
        outside = abs(V @ block.paths.interferers.reshape(16)) ** 2 + (abs(V) ** 2).sum(axis=1)
        rates.append(np.log2(1 + heard.diagonal() / (heard.sum(axis=1) - heard.diagonal() + outside)))
    assert report.se_method == "measured" and report.check.passed and audit(tmp_path) == []
    assert [ue.se for ue in report.ues] == pytest.approx(np.mean(rates, axis=0) * 1000 / 1016, abs=0.06)
    (row,) = sweep(replace(settings, algo="oslp"), drops=1, realizations=10, workers=1).results
    assert row.se_mean == pytest.approx(report.overall.se) and row.interferer_mw == 20


def test_oos_takes_the_ber_from_one_in_six_to_no_error():
    oslp, oos = (launch(replace(LOUD, modulation="qpsk", algo=algo)) for algo in ("oslp", "oos"))
    assert oslp.overall.ber == pytest.approx(0.16, abs=0.01)
    assert (oos.overall.ber, sum(ue.bits for ue in oos.ues)) == (0, 48_000)
    assert oos.overall.se_low == pytest.approx(2 * 200 / 216)


@pytest.mark.parametrize("interferers", [1, 3])
def test_oos_counts_the_interferers_and_sends_what_its_formula_says(interferers):
    settings = replace(LOUD, algo="oos", topology="tree", aps=8, interferers=interferers, blocks=3, chunk=64)
    counted, told = launch(settings), launch(replace(settings, params={"rank": interferers}))
    assert counted.ues == told.ues
    users = 4 + interferers
    assert told.fronthaul.symbols == 2 * users * 200 + 16**2 + 1 + users**2 + 2 * 16 * interferers
    assert all(
        (link.block_data_symbols, link.block_side_symbols)
        == (link.table_data_symbols, link.table_side_symbols)
        for link in told.links
    )


@pytest.mark.slow
def test_real_processes_hear_the_same_through_faults_motion_and_finite_bits(tmp_path):
    settings = replace(LOUD, algo="oos", blocks=4, wire="bfp12", phase_drift_deg=3, precoder="tmmse")
    settings = replace(settings, interferers=2, faults=["kill:ap2"], link_gbit=400)
    report = launch(replace(settings, in_process=False, out=tmp_path, save_signals=True))
    alone = launch(settings)
    assert report.check.passed and report.downlink.check.passed and audit(tmp_path) == []
    assert (report.ues, report.downlink.ues) == (alone.ues, alone.downlink.ues)


def test_the_ues_expect_the_sinr_that_they_get():
    settings = replace(LOUD, precoder="mmse", tau_c=46, tau_d=25, interferer_mw=5, blocks=200, check=False)
    ues = launch(settings).downlink.ues
    expected = [25 / 46 * np.log2(1 + 10 ** (ue.sinr_db / 10)) for ue in ues]
    assert [ue.se_measured for ue in ues] == pytest.approx(expected, rel=0.15)


def test_a_topology_places_them_and_flags_override_it(tmp_path):
    path = tmp_path / "hall.toml"
    path.write_text(HALL + TABLES)
    settings = Settings(topology=path, tau_c=22, blocks=1, in_process=True, probe=False)
    launch(replace(settings, out=tmp_path / "run"))
    report = load(tmp_path / "run")
    listed, *dropped = report.interferers
    assert (listed.position_m, listed.power_mw, len(report.ues)) == ((30, 40, 2), 200, 2)
    assert [100 <= each.position_m[0] <= 110 and each.power_mw == 50 for each in dropped] == [True] * 2
    [on_map] = [
        each for each in floor_plan.draw(read_view(tmp_path / "run")).series if each.name == "interferer"
    ]
    assert list(on_map.x) == [each.position_m[0] for each in report.interferers]
    layout = build_scenario(replace(settings, interferers=5, interferer_mw=7)).layout
    assert layout.interferer_mw.tolist() == [7] * 5
    assert make_plan(replace(settings, interferers=0)).se_method == "propositions"
    path.write_text(HALL)
    x, y, _ = build_scenario(replace(settings, interferers=50)).interferer_positions().T
    assert 0 <= x.min() < 10 < 50 < x.max() <= 60 and 0 <= y.min() < y.max() <= 20


def test_a_stored_sweep_notices_that_an_interferer_has_moved(tmp_path):
    path = tmp_path / "hall.toml"
    settings = Settings(topology=path, algo="oslp", tau_c=22, out=tmp_path / "sweep")
    path.write_text(HALL + TABLES)
    sweep(settings, drops=1, realizations=1, workers=1)
    path.write_text(HALL + TABLES.replace("30, 40", "31, 40"))
    with pytest.raises(InputError, match="--overwrite"):
        sweep(settings, drops=1, realizations=1, workers=1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (replace(QUIET, interferer_mw=5), "add --interferers 1"),
        (replace(LOUD, interferers=201), "at most 200"),
        (replace(LOUD, interferer_mw=1e12, noise_dbm=-130), "lower --interferer-mw"),
        (replace(LOUD, se="predicted"), "this run has interferers"),
        (replace(LOUD, algo="oos", tau_p=4), r"at least K \+ 1 = 5"),
        (replace(LOUD, algo="oos", params={"rank": 13}), r"at least K \+ 13 = 17"),
        (replace(LOUD, algo="oos", params={"rank": 0}), "rank must be at least 1"),
        (replace(LOUD, algo="oos", clusters="dcc"), "--clusters all"),
        (
            Settings(channels=FIELD / "measured.npy", axes="block,ap,antenna,ue", interferers=1),
            "--interferers 0",
        ),
    ],
)
def test_what_cannot_run_is_refused_with_a_cure(settings, cause):
    with pytest.raises(InputError, match=cause):
        make_plan(settings)
