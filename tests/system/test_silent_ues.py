"""A UE with the power 0, or without any path, gets an SE of 0 and does the others no harm."""

import csv
import json

import numpy as np
import pytest

from emulator import Channels, InputError, Settings, audit, compare, launch, load, sweep

RNG = np.random.default_rng(3)
H = 30 * (RNG.normal(size=(4, 4, 2, 3)) + 1j * RNG.normal(size=(4, 4, 2, 3)))
AXES = "block,ap,antenna,ue"
QUICK = {"tau_c": 63, "blocks": 4, "in_process": True, "probe": False}
EXAMPLES = [
    {"algo": "examples/my_program.py:Refining"},
    {"algo": "examples/my_receiver.py:MyReceiver"},
    {"precoder": "examples/my_precoder.py:Greedy"},
]
BUILT_IN = [
    *({"algo": algo} for algo in ("oslp", "oslp-alt", "nlmmse", "smr", "centralized-zf", "cg", "ep")),
    *({"precoder": precoder} for precoder in ("mmse", "tmmse", "local-tmmse")),
]


def drawn(**changes):
    return Settings(**QUICK | {"aps": 4, "antennas": 2, "ues": 3, "power_mw": [50, 0, 20]} | changes)


def of_file(channels, **changes):
    return Settings(**QUICK | {"channels": channels, "axes": AXES, "tau_p": 3} | changes)


def se_of(report):
    return [ue.se for ue in (report.downlink or report).ues]


def require_plain_json(result):
    json.loads(result.to_json(), parse_constant=pytest.fail)


@pytest.mark.parametrize("changes", EXAMPLES + BUILT_IN, ids=str)
def test_a_ue_without_a_path_gets_nothing(changes):
    report = launch(of_file(Channels(H * [1, 0, 1]), modulation="16qam", **changes))
    first, unheard, last = se_of(report)
    assert report.check.passed
    assert unheard == 0 and min(first, last) > 1
    require_plain_json(report)


@pytest.mark.parametrize(
    "changes",
    [{}, {"algo": "centralized-zf"}, {"precoder": "tmmse"}, {"power_control": "max-min"}],
    ids=str,
)
def test_the_others_get_what_they_would_in_a_file_without_that_ue(changes):
    report = launch(of_file(Channels(H, p=np.array([0.05, 0, 0.02])), csi="perfect", **changes))
    without = launch(of_file(Channels(H[..., ::2], p=np.array([0.05, 0.02])), csi="perfect", **changes))
    first, last = se_of(without)
    assert se_of(report) == pytest.approx([first, 0, last], abs=1e-12)
    assert report.ues[1].power_mw == 0 and report.check.passed
    assert len(report.warnings) == len(without.warnings)


def test_a_silent_ue_does_not_contaminate_the_pilot_that_it_shares():
    silent, faint, loud = (launch(drawn(tau_p=1, power_mw=[50, power, 20])) for power in (0, 1e-9, 50))
    assert se_of(silent)[1] == 0
    assert se_of(silent) == pytest.approx(se_of(faint), abs=1e-4)
    assert se_of(silent)[0] > se_of(loud)[0]


def test_a_silent_ue_does_not_widen_the_others_rounded_p():
    exact, rounded = (launch(drawn(side_wire=wire, se="measured")) for wire in ("f64", "bfp12"))
    assert se_of(rounded) == pytest.approx(se_of(exact), rel=0.01)


def test_a_silent_ue_has_no_bits_and_no_part_in_the_mean_ber():
    report = launch(drawn(modulation="64qam", precoder="mr"))
    for first, silent, last in (report.ues, report.downlink.ues):
        assert (silent.bits, silent.ber, silent.gmi, silent.se) == (0, None, 0, 0)
        assert first.ber + last.ber > 0
    assert report.overall.ber == pytest.approx((report.ues[0].ber + report.ues[2].ber) / 2)
    assert report.overall.ber_low < report.overall.ber < report.overall.ber_high < 0.4
    assert report.ues[1].mse == report.ues[1].mse_measured == 0
    require_plain_json(report)


def test_a_topology_and_its_file_of_positions_take_the_power_0(tmp_path):
    (tmp_path / "ues.csv").write_text("x,y,power_mw\n10,10,0\n30,20,40\n")
    (tmp_path / "hall.toml").write_text(
        "format_version = 1\n[[stripe]]\npath_m = [[0, 0], [100, 0]]\naps = 4\n"
        '[[ues]]\npositions_csv = "ues.csv"\n'
        "[[ues]]\narea_m = [[0, 5], [100, 50]]\ncount = 2\npower_mw = [10, 0]\n"
    )
    report = launch(Settings(topology=tmp_path / "hall.toml", **QUICK))
    assert [ue.power_mw for ue in report.ues] == [0, 40, 10, 0]
    assert [se > 0 for se in se_of(report)] == [False, True, True, False]
    assert "ue1" in str(report) and not report.warnings


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (drawn(power_mw=0), "every UE has the power 0"),
        (drawn(power_mw=[0, 0, 0]), "every UE has the power 0"),
        (drawn(power_mw=[50, -1, 20]), "at least 0, not -1"),
        (drawn(power_mw=[50, 1e-20, 20]), "0 or at least 1e-09"),
        (of_file(Channels(H, p=np.zeros(3))), "every UE the power 0"),
        (of_file(Channels(H, p=np.array([1, -1, 1]))), "positive powers or 0"),
    ],
)
def test_no_power_at_all_and_a_negative_one_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        launch(settings)


@pytest.mark.slow
@pytest.mark.parametrize("modulation", ["gaussian", "16qam"])
def test_a_sweep_leaves_a_silent_ue_out_of_its_errors(tmp_path, modulation):
    settings = Settings(
        aps=4, antennas=2, ues=3, tau_c=63, power_mw=[50, 0, 20], modulation=modulation, out=tmp_path
    )
    result = sweep(settings, {"algo": ["oslp", "smr"], "precoder": ["tmmse"]}, 3, 4, workers=1)
    with (tmp_path / "samples.csv").open(encoding="utf-8-sig") as file:
        samples = [row for row in csv.DictReader(file) if row["algo"] == "oslp"]
    assert {(row["se"], row["nmse"]) for row in samples if row["ue"] == "2"} == {("0.0", "")}
    others = [row for row in samples if row["ue"] != "2"]
    oslp = result.results[0]
    assert oslp.nmse_db == pytest.approx(10 * np.log10(np.mean([float(row["nmse"]) for row in others])))
    if modulation != "gaussian":
        assert oslp.ber == pytest.approx(np.mean([float(row["ber"]) for row in others]))
        assert oslp.ber == pytest.approx(oslp.bit_errors / oslp.bits)
        assert oslp.sinr_measured_db is not None
    require_plain_json(result)
    assert load(tmp_path).results == result.results


@pytest.mark.slow
def test_real_processes_run_a_silent_ue_and_every_figure_is_drawn(tmp_path):
    from emulator.cli.group import cli

    changes = {"modulation": "16qam", "precoder": "mmse", "speed_kmh": 10}
    report = launch(drawn(in_process=False, probe=True, out=tmp_path, save_signals=True, **changes))
    assert report.check.passed and report.downlink.check.passed
    assert se_of(report) == se_of(launch(drawn(**changes)))
    assert audit(tmp_path) == []
    assert "from – to" not in str(report)
    cli(["report", str(tmp_path)], standalone_mode=False)
    assert (tmp_path / "figures" / "mse.png").exists()


@pytest.mark.slow
def test_a_comparison_of_formats_finds_a_cheapest_one():
    result = compare(["oslp"], drawn(), wires=["bfp12", "f32"])
    assert "oslp: bfp12" in str(result)
