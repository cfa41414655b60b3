"""Under power control each drop of a file has its own powers: those that a file of it alone gives."""

import csv

import numpy as np
import pytest

from emulator import Channels, Settings, audit, compare, launch, sweep

DROPS, BLOCKS, APS, ANTENNAS, UES = 3, 4, 3, 2, 3
RNG = np.random.default_rng(5)
SHAPE = (DROPS, BLOCKS, APS, ANTENNAS, UES)
H = (RNG.normal(size=SHAPE) + 1j * RNG.normal(size=SHAPE)) * 10 ** RNG.uniform(1, 2.2, (DROPS, 1, 1, 1, UES))
RELEASED_POWERS_MW = [19.2778846, 35.5322452, 50.0]  # of the last drop under max-min, in a sweep of 735a25e


def settings(drop=None, **changes):
    channels = H if drop is None else H[drop]
    axes = "drop,block,ap,antenna,ue" if drop is None else "block,ap,antenna,ue"
    usual = {"tau_c": 60, "power_control": "fractional", "in_process": True, "probe": False}
    return Settings(channels=Channels(channels), axes=axes, **usual | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"algo": "oslp", "power_control": "max-min"},
        {"algo": "centralized"},
        {"algo": "sgd", "params": {"step": 1e-5}},
        {"algo": "examples/my_receiver.py:MyReceiver", "precoder": "tmmse"},
    ],
    ids=str,
)
def test_each_drop_has_the_powers_and_the_se_of_a_file_of_it_alone(changes):
    report = launch(settings(csi="perfect", **changes))
    alone = [launch(settings(drop, csi="perfect", **changes)) for drop in range(DROPS)]
    assert report.check.passed
    for drop, single in zip(report.drops.each, alone, strict=True):
        assert drop.power_mw == pytest.approx([ue.power_mw for ue in single.ues])
        assert drop.se == pytest.approx([ue.se for ue in single.ues])
    means = np.mean([drop.power_mw for drop in report.drops.each], axis=0)
    assert [ue.power_mw for ue in report.ues] == pytest.approx(means)
    if report.downlink:
        assert report.downlink.check.passed
        se = np.mean([[ue.se for ue in single.downlink.ues] for single in alone], axis=0)
        assert [ue.se for ue in report.downlink.ues] == pytest.approx(se)


@pytest.mark.parametrize("algo", ["oslp", "centralized", "cg", "ep"])
def test_the_cpu_decides_with_each_drops_powers(algo):
    report = launch(settings(algo=algo, modulation="16qam", power_exponent=1, power_mw=5000))
    assert report.check.passed
    assert report.overall.ber == 0


def test_a_program_gets_the_estimates_of_lmmse_in_every_drop():
    direct, iterated = compare(["oslp", "cg"], settings(se="measured"))
    for drop, same in zip(direct.drops.each, iterated.drops.each, strict=True):
        assert same.se == pytest.approx(drop.se, rel=1e-5)


@pytest.mark.slow
def test_a_sweep_gives_the_powers_and_the_se_of_a_launch(tmp_path):
    chosen = {"algo": "oslp", "power_control": "max-min"}
    drops = launch(settings(**chosen)).drops.each
    sweep(settings(out=tmp_path, **chosen), workers=1)
    with (tmp_path / "samples.csv").open(encoding="utf-8-sig") as file:
        samples = list(csv.DictReader(file))
    assert [float(row["ue_power_mw"]) for row in samples] == pytest.approx(
        np.ravel([d.power_mw for d in drops])
    )
    assert [float(row["se"]) for row in samples] == pytest.approx(np.ravel([drop.se for drop in drops]))
    assert drops[2].power_mw == pytest.approx(RELEASED_POWERS_MW)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{"algo": "oslp"}, {"algo": "cg", "precoder": "mmse", "side_wire": "bfp12", "chunk": 10}],
    ids=str,
)
def test_real_processes_give_the_same_and_pass_the_audit(tmp_path, changes):
    changes = changes | {"modulation": "16qam", "blocks": 2 * DROPS * BLOCKS}
    report = launch(settings(in_process=False, probe=True, out=tmp_path, save_signals=True, **changes))
    assert report.check.passed
    assert report.ues == launch(settings(**changes)).ues
    assert audit(tmp_path) == []
