"""Estimates that are not MMSE, lost phases, lost path loss and the carrier: all are found, and no more."""

import numpy as np
import pytest

from emulator import Channels, Settings, launch
from emulator.channels.world import World
from emulator.plan.plan import make_plan
from emulator.scenario.mmse import ChannelEstimator
from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import build_scenario
from nodes.estimation import pilot_book, sent_pilots
from tests.cases import fading, gaussian

SITE = (
    "format_version = 1\n[[stripe]]\npath_m = [[0, 0], [99, 0]]\naps = 3\n[[ues]]\npositions_m = [[5, 9]]\n"
)


def warnings_of(channels=None, **settings):
    return World(Settings(channels=channels, **settings)).remarks()[1]


def pilot_phase(seed, B, L=4, N=2, K=4, tau_p=2, noise_dbm=-85):
    """Return correlated channels with their R, and their MMSE and LS estimates with the error covariances."""
    rng = np.random.default_rng(seed)
    settings = Settings(aps=L, antennas=N, ues=K, tau_p=tau_p, seed=seed, noise_dbm=noise_dbm)
    drop = build_scenario(settings).drop()
    p = np.full(K, 0.05)
    H = (square_root(drop.R) @ gaussian(rng, B, L, K, N, 1))[..., 0].swapaxes(2, 3)
    Y = H @ sent_pilots(p, drop.pilots, tau_p) + gaussian(rng, B, L, N, tau_p)
    estimator = ChannelEstimator(drop.R, p, drop.pilots, tau_p)
    least_squares = Y @ pilot_book(tau_p)[drop.pilots].conj().T / tau_p / np.sqrt(p)
    mmse = {"H_hat": estimator.estimate(Y), "R_tilde": estimator.R_tilde}
    return H, drop.R, mmse, {"H_hat": least_squares, "R_tilde": estimator.Psi / (0.05 * tau_p) - drop.R}


def test_least_squares_estimates_get_the_se_that_they_achieve():
    H, _, _, ls = pilot_phase(0, 100)
    report = launch(Settings(channels=Channels(H, **ls, tau_p=2), tau_c=400, in_process=True, probe=False))
    [warning] = report.warnings
    assert "correlated with the estimates" in warning and report.config.se == "measured"
    noise = np.eye(2) + 0.05 * ls["R_tilde"].sum(axis=1)
    whitened = np.linalg.solve(noise, ls["H_hat"]).reshape(100, 8, 4)
    V = whitened @ np.linalg.inv(np.eye(4) / 0.05 + ls["H_hat"].reshape(100, 8, 4).conj().mT @ whitened)
    powers = 0.05 * abs(V.conj().mT @ H.reshape(100, 8, 4)) ** 2
    signal = powers.diagonal(axis1=1, axis2=2)
    sinr = signal / (powers.sum(axis=2) - signal + (abs(V) ** 2).sum(axis=1))
    np.testing.assert_allclose(
        [ue.se for ue in report.ues], 0.995 * np.log2(1 + sinr).mean(axis=0), atol=0.03
    )


@pytest.mark.parametrize("blocks", [1, 3, 30, 400])
def test_mmse_estimates_keep_the_prediction(blocks):
    for seed in range(4):
        H, _, mmse, _ = pilot_phase(seed, blocks, tau_p=1 + seed)
        plan = make_plan(Settings(channels=Channels(H, **mmse)))
        assert (plan.se_method, plan.warnings) == ("propositions", [])


def test_an_error_covariance_that_is_a_decibel_too_small():
    H, _, mmse, _ = pilot_phase(0, 400)
    plan = make_plan(Settings(channels=Channels(H, H_hat=mmse["H_hat"], R_tilde=0.8 * mmse["R_tilde"])))
    assert plan.se_method == "measured" and "do not fit their covariance" in plan.warnings[0]


@pytest.mark.parametrize(("blocks", "kinds"), [(60, [2] * 9 + [3]), (2, [3] * 40)])
def test_a_late_drop_and_many_short_drops_are_tested_too(blocks, kinds):
    drops = [pilot_phase(seed, blocks) for seed in range(len(kinds))]
    estimates = [drop[kind] for drop, kind in zip(drops, kinds, strict=True)]
    arrays = {key: np.array([entry[key] for entry in estimates]) for key in ("H_hat", "R_tilde")}
    channels = Channels(np.array([drop[0] for drop in drops]), **arrays)
    assert make_plan(Settings(channels=channels, axes="drop,block,ap,antenna,ue")).se_method == "measured"


def test_estimates_without_their_covariance_can_be_measured():
    H, _, _, ls = pilot_phase(0, 400)
    plan = make_plan(Settings(channels=Channels(H, H_hat=ls["H_hat"]), vars="R_tilde="))
    assert (plan.se_method, plan.warnings) == ("measured", [])
    assert np.linalg.norm(plan.drop.R_tilde - ls["R_tilde"]) < 0.15 * np.linalg.norm(ls["R_tilde"])


def test_mean_gains_are_measured_only_where_the_antennas_are_correlated():
    assert make_plan(Settings(channels=pilot_phase(0, 60)[0], csi="gains")).se_method == "measured"
    assert make_plan(Settings(channels=fading(0, 60, 4, 2, 4), csi="gains")).se_method == "propositions"


@pytest.mark.parametrize(
    ("blocks", "N", "tau_p", "said", "warned"),
    [(40, 8, 2, True, True), (100, 4, 2, True, False), (40, 8, 6, False, False), (4000, 2, 2, False, False)],
)
def test_an_estimated_r_is_remarked_on_as_far_as_it_raises_the_se(blocks, N, tau_p, said, warned):
    H = pilot_phase(1, blocks, N=N, K=6, noise_dbm=-105)[0]
    notes, warnings = World(Settings(channels=H, tau_p=tau_p)).remarks()
    assert ("optimistic" in str(notes + warnings), "optimistic" in str(warnings)) == (said, warned)


def traced(normalises, N, paths):
    """Return 64 subcarriers of a line of sight and weaker, later paths, from 5 UEs to 6 arrays, by path."""
    rng = np.random.default_rng(0)
    delays_s = np.cumsum(rng.uniform(2e-8, 2e-7, (6, 1, 5, paths)), axis=-1)
    sizes = 1e-6 / delays_s[..., :1] * 0.5 ** np.arange(paths)
    steering = np.exp(
        1j * np.pi * (np.arange(N)[:, None, None] - (N - 1) / 2) * rng.uniform(-1, 1, sizes.shape)
    )
    if normalises:
        delays_s = delays_s - delays_s[..., :1]
    hertz = 3.5e9 + 1.5e6 * np.arange(-32, 32).reshape(-1, 1, 1, 1, 1)
    return sizes * steering * np.exp(-2j * np.pi * hertz * delays_s)


@pytest.mark.parametrize(("N", "paths"), [(1, 4), (2, 1), (4, 4)])
def test_normalised_delays(N, paths):
    for normalises in (True, False):
        by_path = traced(normalises, N, paths)
        warnings = warnings_of(by_path.sum(axis=-1), csi="gains")
        assert warnings == warnings_of(by_path[32], axes="ap,antenna,ue,path", csi="gains")
        assert ["normalize_delays=False" in warning for warning in warnings] == ([True] if normalises else [])


@pytest.mark.parametrize(
    "toy",
    [
        np.ones((9, 6, 2, 5)),
        np.full((9, 6, 2, 5), 1 + 1j),
        np.arange(1.0, 61).reshape(1, 6, 2, 5) + 0j,
        5 + gaussian(np.random.default_rng(0), 40, 6, 2, 5),
        gaussian(np.random.default_rng(0), 400, 6, 2, 5),
    ],
)
def test_test_channels_are_not_taken_for_spoilt_exports(toy):
    assert [text for text in warnings_of(toy, csi="perfect") if "channels are real" not in text] == []


@pytest.mark.parametrize(("axes", "subject"), [((2,), "link"), ((0, 2), "link"), ((0, 1, 2), "UE")])
def test_normalised_gains(axes, subject):
    H = fading(0, 20, 4, 2, 5)
    H /= np.sqrt(np.mean(abs(H) ** 2, axis=axes, keepdims=True))
    assert f"every {subject} has the same mean gain" in warnings_of(H, csi="perfect")[0]


def test_the_carrier_leaves_the_path_loss_to_the_topology(tmp_path):
    [warning] = warnings_of(carrier_ghz=28, speed_kmh=3)
    assert "stays that of 2 GHz" in warning and "gain_at_1m_db = -53.4" in warning
    assert warnings_of(carrier_ghz=2.1, speed_kmh=3) == []
    assert warnings_of(fading(0, 20, 3, 2, 3), carrier_ghz=28, speed_kmh=3) == []
    site = tmp_path / "site.toml"
    site.write_text(f"{SITE}[radio]\ncarrier_ghz = 28\nrician_db = 5\n")
    assert warnings_of(topology=site) == [warning]
    site.write_text(f"{SITE}[propagation]\ngain_at_1m_db = -53.4\n")
    assert warnings_of(topology=site, carrier_ghz=28, speed_kmh=3) == []
