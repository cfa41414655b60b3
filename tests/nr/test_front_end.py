"""From an AP's samples to tiles and estimates, and on to the bits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from emulator.nr.channel import SlotFading
from emulator.nr.transmitter import Transmitter
from emulator.wording.errors import InputError
from nodes.algorithms.estimator import Estimator
from nodes.arrays import adjoint, squared
from nodes.front_end import MMSE, FrontEndSetup
from nodes.nr.front_end import SlotFrontEnd
from nodes.nr.ofdm import Ofdm
from nodes.nr.tiles import Tiling
from nodes.transport.messages import Statistics
from tests.cases import gaussian
from tests.nr.chain import CASES, Chain, drawn, heard, pusch_of, stored, white


class Ls(Estimator):
    def estimate(self, Y, X):
        return Y @ X.conj().T / (abs(X) ** 2).sum(1), np.eye(len(Y))


def sinr_db(pusch, bits, grids, estimator=None):
    """Each UE's measured SINR, and the one that the receiver states."""
    unit, variance = Chain(pusch, estimator).equalised(0, grids)[0]
    sent = Tiling(pusch).data(Transmitter(pusch).grid(0, bits))[0]
    return -10 * np.log10([squared(unit - sent).mean(axis=(0, 2)), variance.mean(axis=(0, 2))])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("tile", [1, 5, 12, 20])
@pytest.mark.parametrize("users_estimator", [False, True])
def test_the_stored_slots_decode(name, tile, users_estimator):
    pusch, grids, bits, _ = stored(name)
    estimator = Ls(np.ones(pusch.ues), grids.shape[1]).estimate if users_estimator else None
    chain = Chain(replace(pusch, tile=tile), estimator)
    for slot, sent in enumerate(bits):
        decoded = chain.decode(slot, grids[slot])
        assert decoded.crc_ok.all() and (decoded.bits == sent).all()


@pytest.mark.parametrize("wrong", [{"cell_id": 2}, {"first_slot": 1}, {"first_rnti": 9}])
def test_wrong_keys_decode_nothing_and_the_dmrs_tell_which(wrong):
    pusch, grids, _, _ = stored("four_ues")
    chain = Chain(replace(pusch, **wrong))
    assert not chain.decode(0, grids[0]).crc_ok.any()
    snr = max(chain.front_end.estimate(0, grid[:, pusch.dmrs.symbols]).snr.max() for grid in grids[0])
    assert snr > 100 if "first_rnti" in wrong else snr < 0.3


@pytest.mark.parametrize(
    ("ues", "keys"), [(4, "dmrs_extra=3"), (8, ""), (6, "dmrs_type=2,dmrs_length=1"), (12, "")]
)
@pytest.mark.parametrize("tile", [1, 7, 12, 16, 36])
def test_tiles_have_orthogonal_pilots_and_all_the_data_once(ues, keys, tile):
    pusch = pusch_of(f"prbs=3,tile={tile},{keys}", ues)
    p = np.linspace(0.1, 1, ues)
    front_end = SlotFrontEnd(pusch, p)
    tiling = front_end.tiling
    grid = np.arange(14 * 36.0).reshape(1, 14, 36)
    tiles = [data[..., None] for run in tiling.data(grid) for data in run]
    for index, data in enumerate(tiles):
        X = tiling.pilots(front_end.sent_dmrs(3), index)
        np.testing.assert_allclose(X @ adjoint(X), np.diag(p * tiling.tau_p(index)), atol=1e-9)
        assert data.shape[1] == tiling.tau_u(index)
    np.testing.assert_array_equal(tiling.joined(tiles, 1, 1).ravel(), grid[0, pusch.data_symbols].ravel())


@pytest.mark.parametrize(
    ("ues", "snr_db", "channel"),
    [
        (4, -5, {}),
        (4, 25, {"delay_spread_ns": 300}),
        (10, 10, {}),
        (4, 20, {"doppler_hz": 200}),
    ],
)
def test_the_stated_sinr_is_near_the_measured(ues, snr_db, channel):
    pusch = pusch_of("prbs=24", ues)
    bits, grids = drawn(pusch, np.full((6, ues), 10 ** (snr_db / 10)), 4, **channel)
    measured, stated = sinr_db(pusch, bits, grids)
    assert abs(np.mean(measured - stated)) < 1.5


def test_far_aps_do_no_harm_and_smoothing_beats_least_squares():
    pusch = pusch_of("prbs=12", 4)
    bits, grids = drawn(pusch, np.vstack([np.full((2, 4), 3), np.full((22, 4), 1e-4)]), 4)
    near, of_all = (sinr_db(pusch, bits, some)[0].mean() for some in (grids[:2], grids))
    least_squares = sinr_db(pusch, bits, grids, Ls(np.ones(4), 24).estimate)[0].mean()
    assert of_all > near - 0.2 and of_all > least_squares + 1


def test_a_narrow_tile_follows_a_selective_channel():
    pusch = pusch_of("prbs=12", 4)
    bits, grids = drawn(pusch, np.full((4, 4), 300), 4, delay_spread_ns=300)
    sinrs = [sinr_db(replace(pusch, tile=tile), bits, grids)[0].mean() for tile in (2, 12, 48)]
    assert sinrs[0] > sinrs[1] + 3 > sinrs[2] + 6


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e200])
def test_the_scale_of_the_samples_changes_nothing(scale):
    pusch, grids, _, _ = stored("four_ues")
    front_end, dmrs = SlotFrontEnd(pusch, np.ones(4)), grids[0, 0][:, pusch.dmrs.symbols].astype(complex)
    usual, scaled = front_end.estimate(0, dmrs), front_end.estimate(0, scale * dmrs)
    np.testing.assert_allclose(scaled.H_hat, usual.H_hat, atol=1e-8)
    np.testing.assert_allclose(scaled.correction * scale, usual.correction)


def test_the_noise_and_the_powers_are_found():
    pusch, p = pusch_of("prbs=51"), np.array([0.01, 4])
    (paths,) = SlotFading(pusch, white([100 / p], 4), seed=0, delay_spread_ns=0).draw((0,))
    transmitter = Transmitter(pusch)
    sent = transmitter.grid(0, transmitter.random_bits(np.random.default_rng(0)))
    grid = paths.heard(np.sqrt(p)[:, None, None] * sent)
    estimates = SlotFrontEnd(pusch, p).estimate(0, grid[:, pusch.dmrs.symbols])
    H = paths.response(0, 1)[..., 0]
    np.testing.assert_allclose(estimates.correction, 1, atol=0.04)
    np.testing.assert_allclose(estimates.snr, p * squared(H).mean(axis=0), rtol=0.08)
    assert (np.abs(estimates.H_hat - H) < 1.5 / np.sqrt(p)).all()


def test_ues_that_are_not_served_count_as_noise():
    pusch, grids, _, _ = stored("four_ues")
    dmrs, p = grids[0, 0][:, pusch.dmrs.symbols], np.arange(1.0, 5)
    every = SlotFrontEnd(pusch, p).estimate(0, dmrs)
    some = SlotFrontEnd(pusch, p, serves=np.array([1, 0, 1, 0])).estimate(0, dmrs)
    np.testing.assert_array_equal(some.H_hat, every.H_hat * [1, 0, 1, 0])
    np.testing.assert_allclose(*(e.Sigma + e.H_hat * p @ adjoint(e.H_hat) for e in (some, every)))


def test_silent_aps_dead_antennas_and_slots_without_noise_do_no_harm():
    pusch = pusch_of("prbs=1,dmrs_extra=0,mcs=27", 1)
    bits = Transmitter(pusch).random_bits(np.random.default_rng(0))
    grids = np.zeros((2, 2, 14, 12), complex)
    assert not Chain(pusch).decode(0, grids).crc_ok.any()
    grids[0, 0] = Transmitter(pusch).grid(0, bits)[0]
    decoded = Chain(pusch).decode(0, grids)
    assert decoded.crc_ok.all() and (decoded.bits == bits).all()


def test_an_interferer_is_nulled():
    pusch, rng = pusch_of("prbs=12"), np.random.default_rng(0)
    bits, grids = drawn(pusch, np.full((2, 2), 100), 4)
    grids += 30 * gaussian(rng, 2, 4, 1, 1) * gaussian(rng, 14, 144)
    assert sinr_db(pusch, bits, grids)[0].min() > 12


@pytest.mark.parametrize("late", [-2, 0, 9, 15])
def test_a_slot_may_be_off_by_most_of_a_prefix(late):
    pusch = pusch_of("prbs=12,mcs=22")
    ofdm = Ofdm.usual(pusch)
    bits, grids = drawn(pusch, np.full((2, 2), 1000), 2, delay_spread_ns=20)
    grids = ofdm.demodulate(0, np.roll(ofdm.modulate(0, grids), late, axis=-1))
    chain = Chain(pusch)
    decoded = chain.decode(0, grids)
    assert decoded.crc_ok.all() and (decoded.bits == bits).all()
    delay_s = chain.front_end.estimate(0, grids[0][:, pusch.dmrs.symbols]).delay_s
    assert delay_s * ofdm.sample_rate_hz == pytest.approx(late, abs=0.5)


@pytest.mark.parametrize(
    ("keys", "long_prefixes"),
    [
        ("scs_khz=15", {0: 160, 7: 160}),
        ("", {0: 176}),
        ("scs_khz=60", {0: 208}),
        ("scs_khz=60,first_slot=3", {}),
    ],
)
def test_prefixes_and_slots_have_the_standard_s_lengths(keys, long_prefixes):
    ofdm = Ofdm(pusch_of(keys), 2048)
    assert ofdm.prefixes(0).tolist() == [long_prefixes.get(symbol, 144) for symbol in range(14)]
    assert ofdm.slot_start(10 * ofdm.pusch.subframe_slots) == ofdm.sample_rate_hz / 100
    assert ofdm.slot_start(3) == sum(map(ofdm.slot_samples, range(3)))
    assert ofdm.symbol_ends_s(1)[-1] == ofdm.slot_samples(1) / ofdm.sample_rate_hz
    grid = gaussian(np.random.default_rng(0), 14, 612)
    np.testing.assert_allclose(ofdm.demodulate(1, ofdm.modulate(1, grid)), grid, atol=1e-12)


def test_the_channel_has_its_covariance_its_delay_spread_and_its_ageing():
    pusch, R = pusch_of("prbs=2"), np.array([[2, 1j], [-1j, 1]])
    covariance = np.broadcast_to(R, (1, 4000, 2, 2))
    (still,), (moving,) = (
        SlotFading(pusch, covariance, seed=1, delay_spread_ns=300, doppler_hz=hz).draw((0,))
        for hz in (0, 900)
    )
    assert still.delays.std() / 30e3 == pytest.approx(300e-9)
    np.testing.assert_allclose(moving.response(2, 24), still.response(9, 24), atol=1e-12)
    h = np.array([moving.response(symbol, 24) for symbol in range(14)])
    np.testing.assert_allclose(h[13, ..., 5] @ adjoint(h[13, ..., 5]) / 4000, R, atol=0.1)
    in_time = h[:, 1, :, 0] @ h[13, 1, :, 0].conj() / 4000
    np.testing.assert_allclose(in_time, j0(2 * np.pi * 900 * (13 - np.arange(14)) / 28e3), atol=0.05)
    in_frequency = h[0, 1, :, 0].conj() @ h[0, 1] / 4000
    exponential = 1 / np.hypot(1, 2 * np.pi * 300e-9 * 30e3 * np.arange(24))
    np.testing.assert_allclose(abs(in_frequency), exponential, atol=0.07)


def test_a_line_of_sight_keeps_its_size_and_a_drift_its_spread():
    pusch, mean = pusch_of("prbs=1"), np.full((400, 1, 2), 3j)
    silent = white(np.zeros((400, 2)), 1)
    turning = SlotFading(pusch, silent[:1], seed=0, delay_spread_ns=100, mean=mean, doppler_hz=500).draw(
        (0,)
    )[0]
    np.testing.assert_allclose(turning.response(2, 12), 3j)
    np.testing.assert_allclose(abs(turning.response(13, 12)), 3)
    assert 0 < np.abs(np.angle(turning.response(3, 1) / 3j)).max() <= 2 * np.pi * 500 / 28e3
    drifting = SlotFading(pusch, silent, seed=0, delay_spread_ns=0, mean=mean, phase_drift_deg=10).draw((0,))
    turns = [np.angle(ap.response(13, 1) / ap.response(0, 1), deg=True)[0, 0] for ap in drifting]
    assert np.std(turns) == pytest.approx(10 * np.sqrt(13 / 14), rel=0.1)


def test_each_ap_and_each_slot_has_its_own_noise_of_variance_1():
    pusch = pusch_of()
    noise = np.array([heard(pusch, np.zeros((2, 14, 612)), np.ones((2, 2)), 1, slot) for slot in (0, 1)])
    np.testing.assert_allclose(np.cov(noise.reshape(4, -1)), np.eye(4), atol=0.05)


def test_paths_beyond_the_prefix_are_refused():
    with pytest.raises(InputError, match=r"beyond the cyclic prefix.*the limit is 6[0-9][0-9]$"):
        drawn(pusch_of(), np.ones((1, 2)), 1, delay_spread_ns=1000)


def test_the_mmse_estimator_works_on_tiles_and_states_its_sinr():
    pusch, gains = pusch_of("prbs=24", 4), np.full((16, 4), 0.2)
    statistics = Statistics(0, np.arange(4), white(gains[0], 4), None)
    estimator = FrontEndSetup(
        estimator=MMSE, statistics=statistics, ap=0, aps=16, p=np.ones(4), tau_p=24
    ).instance()
    estimator.prepare()
    measured, stated = sinr_db(pusch, *drawn(pusch, gains, 4), estimator.estimate)
    np.testing.assert_allclose(measured, stated, atol=0.7)
