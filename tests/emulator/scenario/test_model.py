import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from emulator import Settings
from emulator.plan.plan import make_plan
from emulator.scenario.propagation import gains_db, local_scattering
from emulator.scenario.radio import Radio
from emulator.scenario.schema import Propagation
from nodes.air.noise import add_noise
from tests.cases import NOISE_DBM, WholeRadio, reference_case


def points(positions):
    return [[float(z.real), float(z.imag)] for z in positions.ravel()]


@pytest.mark.parametrize("name", NOISE_DBM)
def test_path_loss_scattering_and_pilots_match_the_reference(tmp_path, name):
    case = reference_case(name)
    (tmp_path / "case.toml").write_text(
        f"format_version = 1\n[[stripe]]\npositions_m = {points(case.saved['APpositions'])}\n"
        f"[[ues]]\npositions_m = {points(case.saved['UEpositions'])}\n"
    )
    drop = make_plan(
        Settings(
            topology=tmp_path / "case.toml", antennas=case.N, tau_p=case.tau_p, noise_dbm=NOISE_DBM[name]
        )
    ).drop
    gain = case.R[..., :1, :1].real
    np.testing.assert_allclose(drop.R / gain, case.R / gain, atol=2e-7)
    np.testing.assert_array_equal(drop.pilots, case.pilots)


def test_the_default_is_the_paper_s_scenario():
    plan = make_plan(Settings())
    scenario, aps = plan.scenario, plan.scenario.layout.aps
    assert (scenario.aps, scenario.antennas, scenario.ues, scenario.tau_c, scenario.tau_p) == (
        24,
        4,
        10,
        2000,
        10,
    )
    assert (scenario.noise_dbm, scenario.p.tolist()) == (-92, [0.05] * 10)
    np.testing.assert_allclose(np.abs(aps - np.roll(aps, 1, axis=0)).sum(axis=1), 500 / 24)
    assert (np.abs(aps[:, :2] - 62.5).max(axis=1) == 62.5).all()
    ues = np.concatenate([scenario.ue_positions(drop) for drop in range(200)])
    assert 49.5 < np.abs(ues[:, :2] - 62.5).max() <= 50
    assert (aps[:, 2] - ues[0, 2] == 5).all()


@pytest.mark.parametrize("spread_deg", [2, 15, 60])
def test_local_scattering_equals_the_integral_for_a_long_array(spread_deg):
    model, sigma, theta = Propagation(angular_spread_deg=spread_deg), np.radians(spread_deg), 0.7
    R = local_scattering(np.zeros((1, 3)), np.array([[np.cos(theta), np.sin(theta), 0]]), 33, model)[0, 0]

    def density(x):
        return np.exp(32j * np.pi * np.sin(theta + sigma * x) - x * x / 2) / np.sqrt(2 * np.pi)

    assert R[0, 32] == pytest.approx(quad(density, -9, 9, complex_func=True, limit=2000)[0], abs=1e-8)


def test_shadowing_has_its_spread_and_its_correlation():
    aps, ues, rng = (
        np.zeros((20_000, 3)),
        np.array([[50.0, 0, 0], [59, 0, 0], [500, 0, 0]]),
        np.random.default_rng(0),
    )
    shadow = gains_db(aps, ues, Propagation(shadowing_db=4), rng) - gains_db(aps, ues, Propagation(), rng)
    np.testing.assert_allclose(np.cov(shadow.T) / 16, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], atol=0.03)


def test_the_noise_is_fresh_white_and_gaussian():
    plan = make_plan(Settings(power_mw=1e-9))
    radio = WholeRadio(plan.scenario, plan.drops, "gaussian")
    first, second = (radio.block(number).samples.ravel() for number in (0, 1))
    power = np.abs(first) ** 2
    assert (power.mean(), (power**2).mean()) == pytest.approx((1, 2), rel=0.02)
    for other in (second, first.conj(), np.roll(first, 1), np.roll(first, 2000)):
        assert abs(np.vdot(first, other)) / first.size < 0.01
    np.testing.assert_array_equal(radio.block(0).samples.ravel(), first)


@pytest.mark.parametrize(("aps", "antennas"), [(1, 1), (7, 4), (5, 5), (14, 1), (2, 40)])
def test_a_block_combined_without_its_samples_equals_the_combiner_on_them(aps, antennas):
    plan = make_plan(Settings(aps=aps, antennas=antennas, ues=3, tau_c=50))
    block = Radio(plan.scenario, plan.drops, "gaussian").block(0)
    V = np.random.default_rng(0).normal(size=(3, aps, antennas, 2)) @ [1, 1j]
    data = block.transmission().samples[..., plan.scenario.tau_p :]
    np.testing.assert_allclose(block.combined(V), np.einsum("kln,lnt->kt", V, data), rtol=1e-9)


def test_the_noise_is_normal_into_its_tails_circular_and_independent_between_aps():
    keys, noise = (
        np.random.default_rng(0).integers(-(2**63), 2**63, (50, 3)),
        np.zeros((50, 4, 10_000), complex),
    )
    for key, own in zip(keys, noise, strict=True):
        add_noise(key, own)
    reals = np.sqrt(2) * noise.view(float).ravel()
    assert stats.kstest(reals, "norm").pvalue > 0.01
    assert stats.kstest(np.angle(noise).ravel(), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    for sigmas in (2, 3, 4):
        expected = 2 * stats.norm.sf(sigmas) * reals.size
        assert abs(np.count_nonzero(abs(reals) > sigmas) - expected) < 4 * np.sqrt(expected)
    assert abs(np.corrcoef(reals.reshape(-1, 2).T ** 2)[0, 1]) < 0.003
    assert abs(np.corrcoef(reals.reshape(50, -1)) - np.eye(50)).max() < 0.017
    add_noise(keys[7], alone := np.zeros((1, 4, 10_000), complex))
    assert (alone[0] == noise[7]).all()
