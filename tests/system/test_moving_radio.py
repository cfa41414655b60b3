"""Line of sight, ageing, drift, power control and moved UEs, in launches and in sweeps."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from emulator import Channels, InputError, Settings, Stripe, audit, compare, latency, launch, sweep
from emulator.plan.plan import make_plan
from emulator.report.files.reading import read_report
from tests.command import report_in_process

SMALL = {"aps": 5, "antennas": 2, "ues": 3, "tau_c": 103, "probe": False}
ALL_ON = {"rician_db": 4, "speed_kmh": 60, "phase_drift_deg": 10, "power_control": "max-min"}


@pytest.mark.parametrize(
    "more",
    [
        {"topology": "tree", "aps": 8, "precoder": "tmmse", "faults": ["kill:ap2@3"], "link_gbit": 25},
        {"algo": "centralized", "wire": "bfp9", "chunk": 30, "tau_p": 2, "in_process": True},
        {"algo": "ep", "precoder": "mmse", "wire": "f32", "csi": "perfect", "in_process": True},
    ],
)
def test_with_all_of_them_on_every_block_is_checked_and_stored(tmp_path, more):
    settings = Settings(
        **SMALL | more, **ALL_ON, modulation="16qam", blocks=16, out=tmp_path, save_signals=True
    )
    report = launch(settings)
    assert report.check.passed and (report.downlink is None or report.downlink.check.passed)
    assert audit(tmp_path) == [] and read_report(tmp_path).within_block == report.within_block
    assert sum(stretch.symbols for stretch in report.within_block) == 103 - report.config.tau_p
    uplink = [stretch for stretch in report.within_block if stretch.link == "uplink"]
    mean_ber = np.average([x.ber for x in uplink], weights=[x.symbols for x in uplink])
    assert mean_ber == pytest.approx(report.overall.ber)
    assert len(report.to_pandas("within_block")) == 3 * len(report.within_block)


def test_ageing_keeps_the_still_channel_s_se_and_costs_sinr_bits_and_rate_along_the_block():
    still, parked, fast = (
        report_in_process(**SMALL, modulation="16qam", blocks=60, speed_kmh=v, se="predicted")
        for v in (None, 0, 108)
    )
    assert [ue.se for ue in still.ues] == [ue.se for ue in fast.ues]
    assert (still.se_method, fast.se_method) == ("propositions", "still-channel")
    assert "SE, still channel" in str(fast) and still.within_block == () and still.overall.se_measured is None
    assert (parked.overall.ber, parked.overall.gmi) == (still.overall.ber, still.overall.gmi)
    sinr, ber = np.transpose([(x.sinr_measured_db, x.ber) for x in fast.within_block])
    assert (np.diff(sinr) < 0).all() and sinr[0] > sinr[-1] + 10 and ber[-1] > ber[0] + 0.1
    assert 0 < fast.overall.gmi < fast.overall.se_measured < 0.7 * fast.overall.se


def test_parked_ues_measure_the_predicted_se_or_with_qam_the_rate_that_it_carries():
    parked = report_in_process(**SMALL, blocks=60, speed_kmh=0, csi="perfect")
    assert parked.se_method == "propositions"
    assert parked.overall.se_measured == pytest.approx(parked.overall.se, rel=0.04)
    still = report_in_process(**SMALL, blocks=60, modulation="16qam", se="measured")
    parked = report_in_process(**SMALL, blocks=60, modulation="16qam", speed_kmh=0)
    assert parked.overall.se_measured == pytest.approx(still.overall.se, rel=1e-9)


def test_the_sinr_along_the_block_is_that_of_a_direct_calculation():
    """With a known channel h and no noise, it is ρ² / (1 − ρ²) · ‖h‖⁴ / hᴴRh, and R = I makes that ‖h‖²."""
    R = np.tile(1e8 * np.eye(4), (4, 1, 1, 1))
    settings = Settings(channels=Channels(R=R), csi="perfect", tau_c=201, speed_kmh=250)
    (row,) = sweep(settings, {"algo": ["oslp"]}, 1, 600, workers=1).results
    rho = j0(2 * np.pi * 250 / 3.6 / 0.149896229 * 1e-3 * np.arange(1, 201) / 201).reshape(20, 10)
    rng = np.random.default_rng(0)
    # The change of the channel is nearly one draw for a whole stretch, so a block's error is exponential.
    ratio = rng.gamma(16, size=(20000, 1)) / rng.exponential(size=(20000, 1))
    expected = np.log2(1 + ratio * (rho**2).sum(axis=1) / (1 - rho**2).sum(axis=1)).mean() * 200 / 201
    assert row.se_measured == pytest.approx(expected, rel=0.04)


def test_a_channel_that_is_gone_reads_as_no_signal():
    report = report_in_process(**SMALL, speed_kmh=3000, carrier_ghz=28, modulation="qpsk", blocks=20)
    assert max(ue.sinr_measured_db for ue in report.ues) < -15 and report.overall.se_measured < 0.05


@pytest.mark.parametrize("algo", ["oslp", "nlmmse", "smr"])
def test_max_min_evens_the_se_out(algo):
    world = {"aps": 12, "ues": 8, "tau_p": 6, "tau_c": 16}
    result = sweep(Settings(**world, algo=algo), {"power_control": ["full", "max-min"]}, 3, 1000, workers=1)
    samples = result.to_pandas("samples")
    (full, even), (limits, powers) = (
        samples[key].to_numpy().reshape(2, 3, 8) for key in ("se", "ue_power_mw")
    )
    assert abs(even / even.mean(axis=1, keepdims=True) - 1).max() < 0.1
    assert (even.min(axis=1) > full.min(axis=1)).all()
    assert (limits == 50).all() and (powers.max(axis=1) == 50).all()
    plan = make_plan(Settings(**world, algo=algo, power_control="max-min"))
    assert plan.scenario.powers_mw == tuple(powers[0])


@pytest.mark.slow
def test_a_launch_reports_the_controlled_powers_and_sends_its_pilots_at_them(tmp_path):
    limits = [50, 50, 50, 10, 50, 200]
    full, even = (
        report_in_process(
            aps=8,
            ues=6,
            tau_c=16,
            power_mw=limits,
            blocks=400,
            probe=False,
            power_control=how,
            wire="f32",
            out=tmp_path / how,
            save_signals=True,
        )
        for how in ("full", "max-min")
    )
    se, powers = np.transpose([(ue.se, ue.power_mw) for ue in even.ues])
    assert abs(se / se.mean() - 1).max() < 0.1 and se.min() > min(ue.se for ue in full.ues)
    assert (powers / limits).max() == 1 and even.config.power_mw == tuple(limits)
    assert any("pilots use the same" in note for note in even.understood)
    with np.load(tmp_path / "max-min" / "signals.npz") as saved:
        heard = (abs(np.fft.ifft(saved["y_pilots"], axis=-1)) ** 2 - 1 / 6).mean(axis=0).sum(axis=(0, 1))
        gains = np.einsum("lknn->k", saved["R"][0]).real
    np.testing.assert_allclose(1000 * heard / gains, powers, rtol=0.25)


def test_fractional_power_is_the_gain_to_the_stated_exponent():
    for exponent in (None, 0.8):
        plan = make_plan(Settings(power_control="fractional", power_exponent=exponent))
        gains = np.einsum("lknn->k", plan.drop.R).real
        np.testing.assert_allclose(plan.scenario.powers_mw, 50 * (gains.min() / gains) ** (exponent or 0.5))


def test_drop_0_of_a_sweep_is_the_launch_with_the_same_seed():
    settings = Settings(**SMALL, **ALL_ON, modulation="16qam", wire="bfp8", blocks=6, precoder="tmmse")
    algos = ["oslp", "local-mmse", "cg"]
    reports = compare(algos, replace(settings, in_process=True))
    *rows, downlink = sweep(settings, {"algo": algos}, 1, 6, workers=1).results
    for report, row in zip(reports, rows, strict=True):
        assert (row.ber, row.se_measured) == pytest.approx((report.overall.ber, report.overall.se_measured))
    assert downlink.se_measured == pytest.approx(reports.results[0].downlink_se_measured)
    assert re.search(r"mean SE .*\nreceiver +wire +measured ", str(reports))
    assert "own max-min powers" in str(reports)


def test_a_sweep_over_the_block_length_finds_a_shorter_one_for_a_higher_speed():
    settings = Settings(aps=6, ues=4, algo="oslp", symbol_us=5)
    result = sweep(settings, {"tau_c": [8, 30, 120, 480], "speed_kmh": [0, 15, 120]}, 2, 6, workers=1)
    table = result.to_pandas().pivot(index="tau_c", columns="speed_kmh", values="se_measured")
    assert table.idxmax().tolist() == [480, 120, 30] and result.warnings == ()
    assert "oslp, 15 km/h: τc = 120," in str(result) and "τc" in result.plot().axes[0].get_xlabel()
    assert result.to_pandas("samples").se_measured[:8].mean() == pytest.approx(result.results[0].se_measured)
    stretched = sweep(Settings(aps=2, ues=1, algo="oslp", speed_kmh=5), {"tau_c": [8, 16]}, 1, 1, workers=1)
    assert "give --symbol-us instead" in stretched.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {"rician_db": 3, "precoder": "tmmse", "faults": ["kill:ap2@2-24"]},
        {"algo": "centralized", "wire": "bfp12", "rician_db": 3, "topology": "station", "aps": 8, "ues": 4},
    ],
)
async def test_a_moved_ue_has_its_new_statistics_from_the_named_block_on(tmp_path, more):
    settings = Settings(**SMALL | more, blocks=0, pace=30, window=1, out=tmp_path, save_signals=True)
    before = make_plan(settings)
    beside_ap4 = before.scenario.layout.aps[3, :2] + 1
    async with Stripe(settings) as stripe:
        first = await stripe.move("ue2", beside_ap4)
        assert await stripe.move("UE1", (1e4, 0, 2), block=first + 100) == first + 100
        for arguments, cause in (
            (("ue9", (0, 0)), "this run has ue1 to"),
            (("ue1", (0, np.nan)), "a place is"),
            (("ue1", (0, 0), 0), "too late"),
            (("ue1", (0, 0), first + 99), "order of their blocks"),
        ):
            with pytest.raises(InputError, match=cause):
                await stripe.move(*arguments)
        assert (await stripe.event("moved", "ue2")).detail.endswith(f"from block {first}")
        blocks = [await stripe.block() for _ in range(first + 110)]
    report = stripe.report
    assert report.check.passed and (report.downlink is None or report.downlink.check.passed)
    assert audit(tmp_path) == [] and read_report(tmp_path).moves == report.moves
    assert [(move.ue, move.first_block) for move in report.moves] == [("ue2", first), ("ue1", first + 100)]
    assert blocks[first + 99].se[0] > 1 and blocks[first + 100].se[0] < 0.01
    assert blocks[-1].status == "complete" and report.drops.each[1].se[1] > report.drops.each[0].se[1]
    moved = before.scenario.drop(
        0, np.array([before.drop.ues[0], report.moves[0].position_m, *before.drop.ues[2:]])
    )
    assert (moved.R[:, [0, 2]] == before.drop.R[:, [0, 2]]).all()


async def test_a_file_s_ues_cannot_be_moved():
    async with Stripe(
        Settings(channels=30 * np.ones((1, 2, 1, 1)), tau_c=10, blocks=0, probe=False)
    ) as stripe:
        with pytest.raises(InputError, match="do not follow from the positions"):
            await stripe.move("ue1", (0, 0))


def test_equal_estimates_get_equal_rates_whatever_the_cpu_knows_of_their_gain():
    settings = Settings(aps=4, ues=3, tau_c=500, modulation="16qam", params={"cg.iterations": 8})
    over = {"algo": ["oslp", "cg", "local-mmse"], "speed_kmh": [1, 100]}
    rows = sweep(settings, over, 3, 3, workers=1).results
    for oslp, cg, local in (rows[:3], rows[3:]):
        assert oslp.gmi == pytest.approx(cg.gmi, rel=0.02) and oslp.gmi > local.gmi
        assert oslp.se_measured == pytest.approx(cg.se_measured, rel=0.05)


async def test_a_move_whose_block_never_came_is_not_reported():
    async with Stripe(Settings(**SMALL, blocks=0)) as stripe:
        await stripe.move("ue1", (3, 3), block=10**6)
    assert (stripe.report.moves, stripe.report.drops) == ((), None)


def test_a_program_s_se_under_qam_has_the_same_note_whether_or_not_the_ues_move():
    still, moving = (
        str(report_in_process(**SMALL, algo="ep", modulation="16qam", blocks=2, speed_kmh=v))
        for v in (None, 50)
    )
    assert "the rate that 16qam carries" in still and "the rate that 16qam carries" in moving


def test_latency_takes_a_moving_radio_and_says_what_it_leaves_out():
    result = latency(Settings(**SMALL, symbol_us=33, speed_kmh=30, chaos=1), aps=[2], tau_u=[10])
    assert result.results[0].counted_slots == 11
    assert ["faults out" in result.warnings[0], "--tau-c has no effect" in result.warnings[1]] == [True, True]
