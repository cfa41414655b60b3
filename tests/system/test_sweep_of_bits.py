"""Sweeps that send symbols, and the soft bits of a launch."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from emulator import InputError, Settings, audit, compare, launch, sweep
from emulator.measure.drop_figures import SPREAD, Figure, over_drops
from emulator.report.sweep_rows import SweptValues
from emulator.report.sweep_verdict import verdict
from nodes.modulation import qam
from tests.cases import ROOT, bicm_rate
from tests.command import command

SMALL = Settings(aps=5, antennas=2, ues=4, tau_c=104, modulation="16qam", power_mw=5, seed=3)
LAUNCHED = replace(SMALL, blocks=12, probe=False, in_process=True)


@pytest.mark.parametrize(
    ("algo", "more"),
    [
        ("oslp", {}),
        ("centralized", {"rounding": "truncate", "topology": "tree", "aps": 8}),
        ("ep", {"side_wire": "bfp12"}),
        (f"{ROOT}/examples/my_program.py:Refining", {}),
        (
            "sgd",
            {"channels": ROOT / "tests/downlink/L6_N2_K5.npz", "aps": None, "ues": None, "power_mw": None},
        ),
    ],
)
def test_drop_0_is_the_launch(algo, more):
    wires = ["bfp4", "bfp8", "f64"] if algo == "oslp" else ["bfp8"]
    result = sweep(replace(SMALL, algo=algo, **more), {"wire": wires}, 1, 12, workers=1)
    for row, report in zip(result.results, compare([algo], replace(LAUNCHED, **more), wires), strict=True):
        assert row.bit_errors == round(sum(ue.ber * ue.bits for ue in report.ues)) > 0
        assert (row.wire, row.ber) == (report.config.wire, pytest.approx(report.overall.ber, rel=1e-12))
        assert row.gmi == pytest.approx(report.overall.gmi, rel=1e-5)
        assert row.gbit_per_s == pytest.approx(report.fronthaul.gbit_per_s, rel=0.005)


def test_drop_0_of_a_precoder_is_the_launch():
    [row] = sweep(replace(SMALL, precoder="mmse", wire="bfp6"), None, 1, 12, workers=1).results
    downlink = launch(replace(LAUNCHED, precoder="mmse", wire="bfp6")).downlink
    assert row.bit_errors == round(sum(ue.ber * ue.bits for ue in downlink.ues)) > 0
    assert row.gmi == pytest.approx(np.mean([ue.gmi for ue in downlink.ues]))
    assert row.gbit_per_s == pytest.approx(downlink.gbit_per_s, rel=0.005)


def test_all_rows_see_the_same_blocks_with_or_without_shortcuts():
    over = {"algo": ["oslp", "oslp-alt", "centralized"], "wire": ["f64", "f32"]}
    quick, plain = (sweep(SMALL, over, 3, 11, shortcuts=on, workers=1).results for on in (True, False))
    assert len({row.bit_errors for row in (*quick, *plain)}) == 1
    assert [row.gmi for row in quick] == pytest.approx([row.gmi for row in plain], rel=1e-6)
    assert [row.gbit_per_s for row in quick] == pytest.approx([row.gbit_per_s for row in plain], rel=0.002)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_the_gmi_of_a_constant_channel_is_the_integral(modulation):
    settings = Settings(
        channels=np.ones((1, 2, 1, 1), complex), csi="perfect", tau_c=5000, modulation=modulation
    )
    for row in sweep(
        settings, {"algo": ["oslp", "smr", "local-mmse"], "snr_db": [-3, 6]}, 1, 20, workers=1
    ).results:
        integral = 0.9998 * bicm_rate(qam(modulation), 10 ** (-row.snr_db / 10) / 2)
        assert row.gmi == pytest.approx(integral, abs=0.015)


def test_a_launch_sends_a_payload_and_stores_its_soft_bits(tmp_path):
    payload = np.random.default_rng(0).integers(2, size=(6, 4, 333))
    settings = replace(SMALL, probe=False, payload=payload, faults=["drop:ap1-ap2@2-3"], wire="bfp9")
    report = launch(replace(settings, rounding="truncate", out=tmp_path, save_signals=True))
    with np.load(tmp_path / "signals.npz") as saved:
        bits, llr, s = saved["bits"], saved["llr"], saved["s"]
    np.testing.assert_array_equal(bits.reshape(6, 4, -1)[..., :333], payload)
    np.testing.assert_allclose(s / np.sqrt(0.005), qam("16qam").points[bits @ [8, 4, 2, 1]])
    loss = np.logaddexp(0, (1 - 2.0 * bits) * llr)[[0, 1, 3, 4, 5]].sum(axis=-1).mean(axis=(0, 2)) / np.log(2)
    assert [ue.gmi for ue in report.ues] == pytest.approx(100 / 104 * (4 - loss), rel=1e-5)
    assert not llr[2].any() and audit(tmp_path) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"payload": np.zeros((1, 4, 401))}, r"\[blocks, 4 UEs, at most 400 bits\], not \[1, 4, 401\]"),
        ({"payload": np.full((1, 4, 8), 2)}, "only the bits 0 and 1"),
        ({"payload": np.zeros((1, 4, 8)), "modulation": "gaussian"}, "give a modulation"),
    ],
)
def test_a_bad_payload_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        launch(replace(LAUNCHED, **change))


def test_truncation_adds_up_along_a_chain():
    over = {"algo": ["oslp", "centralized"], "rounding": ["nearest", "truncate"]}
    settings = Settings(tau_c=130, modulation="64qam")
    [exact] = sweep(replace(settings, algo="oslp"), None, 1, 5, workers=1).results
    rows = sweep(replace(settings, wire="bfp11"), over, 1, 5, workers=1).results
    loss = {(row.algo, row.rounding): exact.sinr_measured_db - row.sinr_measured_db for row in rows}
    assert loss.pop(("oslp", "truncate")) > 1 and max(loss.values()) < 0.1


@pytest.mark.slow
def test_min_errors_stops_each_row_wherever_it_ran(tmp_path):
    arguments = ({"algo": ["oslp", "smr"], "power_mw": [5, 1e4]}, 60, 2)
    one = sweep(replace(SMALL, out=tmp_path), *arguments, min_errors=3000, workers=1)
    assert one.results == sweep(SMALL, *arguments, min_errors=3000, workers=2).results
    assert one.results == sweep(replace(SMALL, out=tmp_path), *arguments, min_errors=3000, workers=1).results
    noisy, rough, clean, _ = one.results
    assert SPREAD <= rough.drops < noisy.drops < clean.drops and noisy.bit_errors >= 3000
    assert len((tmp_path / "drops.jsonl").read_text().splitlines()) < 400
    [single] = sweep(replace(SMALL, algo="smr"), None, 1, 500, min_errors=100, workers=1).results
    assert SPREAD <= single.realizations < 20 and single.bits == 1600 * single.realizations


def test_the_ber_s_interval_allows_for_bad_drops():
    """Each drop's SINR is log-normal, so that a tenth of them make most of the errors."""
    from scipy.special import ndtr

    rng, alphabet, bits = np.random.default_rng(0), qam("qpsk"), 10**6
    sinr = 10 ** rng.normal(1.1, 0.15, size=(200, 20, 1))
    values = np.ones((200, 20, len(Figure), 1))
    values[:, :, Figure.BER], values[:, :, Figure.BITS] = (
        rng.binomial(bits, ndtr(-np.sqrt(sinr))) / bits,
        bits,
    )
    values[:, :, Figure.ERROR], truth = 1 / sinr, values[:, :, Figure.BER].mean()
    rows = [over_drops(drops, alphabet, 1) for drops in values]
    assert np.mean([row["ber_low"] <= truth <= row["ber_high"] for row in rows]) > 0.93
    assert np.median([row["ber_high"] / row["ber_low"] for row in rows]) < 30


def test_the_verdict_says_when_two_cannot_be_told_apart():
    [row] = sweep(replace(SMALL, algo="oslp"), None, 4, 1, workers=1).results

    def text(*choices):
        pairs = []
        for bits, gmi in choices:
            figures = np.zeros((4, len(Figure), 1))
            figures[:, Figure.GMI, 0] = np.array([1, 2, 3, 4]) * gmi
            pairs.append((replace(row, wire=f"bfp{bits}", gbit_per_s=bits), SweptValues(figures, None)))
        return verdict(pairs, 0.01).text

    assert text((4, 0.9), (5, 0.999), (9, 1)) == "oslp, bfp5, at 5.0 Gbit/s and 0.10% below the best"
    assert text((4, [1, 1, 1, 0.97]), (5, 0.999), (9, 1)).endswith("cannot tell it apart from oslp, bfp4")
    assert text((4, [1, 1, 1, 0.98]), (9, 1)).endswith("more --drops may put it beyond the limit")


@pytest.mark.slow
async def test_the_command_draws_its_curves_and_resumes(tmp_path):
    flags = "--algo oslp,cg --aps 5 --ues 4 --tau-c 104 --modulation 16-QAM --wire bfp4-5,f64"
    flags = [*flags.split(), "--power-mw", "1,10", "--realizations", 2, "--out", ".", "--workers", 1]
    first = await command("sweep", *flags, "--drops", 2, cwd=tmp_path)
    again = await command("sweep", *flags, "--drops", 3, "--json", cwd=tmp_path)
    assert (
        "The cheapest choice within 1% of the best GMI:" in first.out
        and "12 of 18 drops are done" in again.err
    )
    assert {"ber.png", "gmi.png", "gmi-2.png"} < {path.name for path in tmp_path.iterdir()}
    rows = again.report["results"]
    assert sum(row["cheapest"] for row in rows) == 2
    assert all(row["ber_low"] < row["ber"] < row["ber_high"] for row in rows)
    samples = list(csv.DictReader((tmp_path / "samples.csv").read_text().splitlines()))
    assert np.mean([float(sample["gmi"]) for sample in samples[:12]]) == pytest.approx(rows[0]["gmi"])


@pytest.mark.parametrize("more", [{"over": {"wire": ["bfp8"]}}, {"min_errors": 5}])
def test_bits_need_a_modulation(more):
    with pytest.raises(InputError, match="add --modulation"):
        sweep(Settings(), **more)


HALL = "format_version = 1\n[stripe]\npath_m = [[0, 0], [9, 0]]\naps = 3\n[ues]\npositions_m = [[1, 2]]\n"


@pytest.mark.slow
def test_a_stored_sweep_is_not_resumed_at_another_bandwidth(tmp_path):
    settings = Settings(
        topology=tmp_path / "hall.toml", algo="oslp", tau_c=20, modulation="qpsk", out=tmp_path / "out"
    )
    settings.topology.write_text(HALL)
    [wide] = sweep(settings, None, 1, 1, workers=1).results
    settings.topology.write_text(f"{HALL}[radio]\nbandwidth_mhz = 20\n")
    with pytest.raises(InputError, match="--overwrite"):
        sweep(settings, None, 1, 1, workers=1)
    [narrow] = sweep(replace(settings, overwrite=True), None, 1, 1, workers=1).results
    assert narrow.gbit_per_s == pytest.approx(wide.gbit_per_s / 5)


def test_rows_of_different_kinds_are_refused(tmp_path):
    with pytest.raises(InputError, match="either sends bits or does not"):
        sweep(SMALL, {"modulation": ["gaussian", "qpsk"]})
    (tmp_path / "down.toml").write_text(f'{HALL}[run]\nprecoder = "mr"\n')
    for topologies in (["paper", tmp_path / "down.toml"], [tmp_path / "down.toml", "paper"]):
        with pytest.raises(InputError, match="differ in their precoder"):
            sweep(over={"topology": topologies})


def test_a_program_beside_a_receiver_does_not_make_the_modulation_look_swept():
    result = sweep(replace(SMALL, modulation="gaussian"), {"algo": ["oslp", "cg"]}, 1, 1, workers=1)
    assert "gaussian" not in str(result) and "cg is measured, from each block's SINR" in str(result)
