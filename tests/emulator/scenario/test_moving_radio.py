"""The statistics of what reaches the APs and the UEs, with a line of sight, ageing and drift."""

import numpy as np
import pytest
from scipy.special import j0

from emulator import Channels, InputError, Settings
from emulator.measure.estimators import DropEstimators
from emulator.plan.plan import make_plan
from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.scenario.radio import Fading
from tests.cases import WholeRadio, fading, gaussian

LOUD = {"aps": 6, "antennas": 2, "ues": 1, "tau_c": 201, "noise_dbm": -170, "modulation": "qpsk"}
DOPPLER_HZ = 30 * 2e9 / 299_792_458  # at 108 km/h


def radio(**settings):
    plan = make_plan(Settings(**settings))
    return plan, WholeRadio(plan.scenario, plan.drops, plan.settings.modulation)


def seen_channels(blocks, **settings):
    """[block, AP, antenna, symbol] at unit power, read off the samples of one loud UE. The first is the
    pilot.
    """
    plan, air = radio(**LOUD | settings)
    sent = map(air.block, range(blocks))
    h = np.array([one.samples / np.hstack([np.sqrt(plan.scenario.p), one.s[0]]) for one in sent])
    return h / np.sqrt(plan.drop.R[:, 0, 0, 0].real)[:, None, None]


def correlation(h, first):
    return (h * h[..., first, None].conj()).mean(axis=(0, 1, 2)) / (abs(h[..., first]) ** 2).mean()


@pytest.mark.parametrize(
    ("settings", "cycles"),
    [
        ({}, DOPPLER_HZ / 1000),
        ({"carrier_ghz": 6, "block_ms": 2}, 6 * DOPPLER_HZ / 1000),
        ({"symbol_us": 100}, DOPPLER_HZ * 0.0201),
        ({"rician_db": 10, "block_ms": 4}, 4 * DOPPLER_HZ / 1000),
    ],
)
def test_the_correlation_between_any_two_symbols_is_jakes_s(settings, cycles):
    h = seen_channels(900, speed_kmh=108, **settings)
    for first in (0, 120):
        expected = j0(2 * np.pi * cycles * (np.arange(201) - first) / 201)
        np.testing.assert_allclose(correlation(h, first), expected, atol=0.05)
    np.testing.assert_allclose((abs(h) ** 2).mean(axis=(0, 1, 2)), 1, atol=0.05)
    if not settings:
        assert correlation(h, 0)[-1] == pytest.approx(0.65, abs=0.02)


def test_each_ap_s_phase_walks_on_its_own():
    h = seen_channels(600, phase_drift_deg=np.degrees(0.9))
    turns = h / h[..., :1]
    np.testing.assert_allclose(
        turns.mean(axis=(0, 1, 2)), np.exp(-0.81 * np.arange(201) / 201 / 2), atol=0.025
    )
    assert np.median(abs(turns[:, :, 0] - turns[:, :, 1])) < 0.01
    between = np.corrcoef(np.angle(turns[:, :, 0, 50]).T)
    assert abs(between - np.eye(6)).max() < 0.15


@pytest.mark.parametrize("rician_db", [-5, 3, 15])
def test_the_mean_has_its_share_of_the_power_and_the_phase_of_each_antenna_s_distance(rician_db):
    ap, ue, K = np.array([[0.0, 0, 3], [9, 2, 3]]), np.array([[1.0, 2, 1]]), 10 ** (rician_db / 10)
    settings = {"aps": 2, "antennas": 8, "tau_c": 3, "carrier_ghz": 1, "noise_dbm": -130}
    h = seen_channels(3000, rician_db=rician_db, ap_positions=ap, ue_positions=ue, **settings)[..., 1]
    mean, wavelength = h.mean(axis=0), 0.299792458
    assert (abs(mean) ** 2).mean() / (abs(h) ** 2).mean() == pytest.approx(K / (K + 1), abs=0.02)
    antennas = ap[:, None] - np.outer(np.arange(8) - 3.5, [0, wavelength / 2, 0])
    expected = np.exp(-2j * np.pi * np.linalg.norm(antennas - ue, axis=-1) / wavelength)
    np.testing.assert_allclose(mean, np.sqrt(K / (K + 1)) * expected, atol=0.05)


@pytest.mark.parametrize("direction", ["0", "35", '"along"'])
def test_a_distant_ue_s_line_of_sight_is_its_scattering_without_a_spread(tmp_path, direction):
    (tmp_path / "far.toml").write_text(
        "format_version = 1\n[radio]\nrician_db = 0\nnoise_dbm = -200\n[propagation]\nangular_spread_deg = "
        "0\n"
        f"[[stripe]]\npath_m = [[0, 0], [10, 10]]\naps = 2\narray_deg = {direction}\n"
        "[[ues]]\npositions_m = [[3e4, 1e4], [-2e4, 2e4]]\n"
    )
    drop = make_plan(Settings(topology=tmp_path / "far.toml")).drop
    scale = drop.spread[..., :1, :1].real
    np.testing.assert_allclose(drop.R / scale, 2 * drop.spread / scale, atol=1e-3)
    broadside = {"0": 0, "35": 35, '"along"': 135}[direction]
    step = np.exp(1j * np.pi * np.sin(np.radians(135 - broadside)))
    assert (drop.spread / scale)[0, 1, 0, 1] == pytest.approx(step, abs=1e-3)


def test_with_a_line_of_sight_the_estimation_error_has_the_predicted_covariance():
    plan, air = radio(
        aps=2, antennas=3, ues=4, tau_p=2, tau_c=3, rician_db=5, power_mw=[50, 20, 100, 5], noise_dbm=-110
    )
    estimators, channels = DropEstimators(plan, 0), Fading(plan.scenario, plan.drop)
    sent = [*map(air.block, range(5000))]
    H_hat = np.array([estimators.estimates(block).H_hat for block in sent])
    H = np.array([channels.channel(0, (0, block))[0] for block in range(5000)])
    np.testing.assert_allclose(estimators.reference_estimates(sent[0]).H_hat, H_hat[0], rtol=1e-9)
    estimates = ChannelEstimates(SweptDrop.drawn(plan.scenario, 0))
    swept = np.concatenate([*map(estimates.plain, estimates.batches(5000))])

    def moment(a, b):
        return np.einsum("blmk,blnk->lkmn", a, b.conj()) / len(a)

    size = estimates.R_tilde[..., :1, :1].real
    np.testing.assert_allclose(moment(H - H_hat, H - H_hat) / size, estimates.R_tilde / size, atol=0.07)
    assert abs((H - H_hat).mean(axis=0) / np.sqrt(size[..., 0].mT)).max() < 0.05
    size = plan.drop.R[..., :1, :1].real
    np.testing.assert_allclose(moment(swept, swept) / size, moment(H_hat, H_hat) / size, atol=0.06)


def test_the_downlink_goes_on_with_the_uplink_s_channel_and_the_conjugate_of_its_phase():
    moving = {"speed_kmh": 300, "phase_drift_deg": 60, "rician_db": 0}
    down = radio(**LOUD, **moving, precoder="mr", tau_d=80)[1].block(3).downlink
    up = radio(**LOUD, **moving)[1].block(3)
    h = up.samples[..., -80:] / up.s[0, -80:]
    x = gaussian(np.random.default_rng(0), 6, 2, 80)
    expected = (h[[1, 4]].conj() * x[[1, 4]]).sum(axis=(0, 1))
    heard = down.heard({1: x[1], 4: x[4]})[0]
    assert np.linalg.norm(heard - expected) < 1e-2 * np.linalg.norm(expected)


def test_motion_leaves_the_pilots_the_symbols_and_the_noise_as_they_were():
    still, slow, fast = (radio(aps=3, tau_c=50, speed_kmh=v)[1].block(1) for v in (None, 1e-6, 200))
    assert (fast.samples[..., :10] == still.samples[..., :10]).all() and (fast.s == still.s).all()
    np.testing.assert_allclose(slow.samples, still.samples, atol=1e-4)
    assert abs(fast.samples - still.samples).max() > 1


FILE = fading(0, 4, 3, 2, 2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"speed_kmh": 5, "block_ms": 1, "symbol_us": 70}, "use one of them"),
        ({"speed_kmh": 500, "carrier_ghz": 28, "symbol_us": 70}, "1,816 wavelengths.*--symbol-us"),
        ({"speed_kmh": -1}, "--speed-kmh must be at least 0"),
        ({"power_control": "fair"}, "--power-control"),
        ({"rician_db": 3, "channels": FILE}, "taken as they are"),
        (
            {
                "power_control": "max-min",
                "channels": Channels(H_hat=FILE, R_tilde=np.ones((3, 2, 1, 1)) * np.eye(2)),
            },
            "--csi covariance",
        ),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises(InputError, match=cause):
        make_plan(Settings(**settings))


def test_a_flag_overrides_either_time_in_the_file_and_an_idle_one_is_named(tmp_path):
    text = (
        "format_version = 1\n[[stripe]]\npositions_m = [[0, 0]]\n[[ues]]\npositions_m = [[5, 5]]\n[radio]\n"
    )
    (tmp_path / "a.toml").write_text(text + 'speed_kmh = 3\nsymbol_us = 70\npower_control = "Max-Min"\n')
    plan = make_plan(Settings(topology=tmp_path / "a.toml", block_ms=4, power_exponent=1))
    assert plan.scenario.radio.symbol_s(2000) == 2e-6 and plan.scenario.radio.power_control == "max-min"
    assert "--power-exponent has no effect without --power-control fractional" in plan.understood
    assert make_plan(Settings(topology=tmp_path / "a.toml")).scenario.radio.symbol_s(2000) == 70e-6
