"""Sweeps and comparisons of an NR uplink."""

from dataclasses import replace

import pytest

from emulator import InputError, Settings, compare, launch, load, sweep
from tests.nr.chain import CASES, SLOTS

WEAK = Settings(aps=3, antennas=2, ues=2, power_mw=3, algo="oslp", nr="prbs=3,mcs=2/14,tile=24")


def test_a_sweep_s_first_drop_has_the_transport_blocks_of_a_launch(tmp_path, blank_pictures):
    result = sweep(replace(WEAK, out=tmp_path), drops=1, realizations=4, workers=1)
    assert [(row.mcs, row.tile, row.modulation) for row in result.results] == [
        (2, 24, "qpsk"),
        (14, 24, "16qam"),
    ]
    assert result.results[0].bler < result.results[1].bler
    for row in result.results:
        report = launch(replace(WEAK, nr=row.nr, blocks=4, in_process=True))
        figures = "bler", "bler_low", "bler_high", "mbit_per_s"
        assert [getattr(row, key) for key in figures] == pytest.approx(
            [getattr(report.nr, key) for key in figures]
        )
        assert (row.gmi, row.gbit_per_s) == pytest.approx((report.overall.gmi, report.fronthaul.gbit_per_s))
        assert (row.realizations, row.transport_blocks) == (4, 8)
    samples = result.to_pandas("samples")
    assert list(samples.mbit_per_s[-2:]) == [ue.mbit_per_s for ue in report.nr.ues]
    assert (tmp_path / "bler.png").exists() and str(load(tmp_path)) == str(result)
    assert "of the best Mbit/s" in str(result)


def test_keys_stand_in_over_and_failures_cost_every_block():
    settings = replace(WEAK, nr="prbs=1,mcs=0,slots=1")
    result = sweep(settings, {"tile": [6, 12]}, drops=2, workers=1, cable_failure=[0, 1])
    assert [(row.tile, row.cable_failure) for row in result.results] == [(6, 0), (6, 1), (12, 0), (12, 1)]
    assert all(row.mbit_per_s > 0 for row in result.results[::2])
    assert [(row.bler, row.mbit_per_s, row.realizations) for row in result.results[1::2]] == [(1, 0, 1)] * 2


def test_min_errors_counts_transport_blocks():
    [row] = sweep(
        replace(WEAK, nr="prbs=1,mcs=28", power_mw=1e-3), None, 1, 50, min_errors=12, workers=1
    ).results
    assert (row.realizations, row.bler) == (6, 1)


@pytest.mark.parametrize(
    ("changes", "over", "message"),
    [
        ({"nr": "cell_id=1/2"}, None, "one value of cell_id"),
        ({"nr": "mcs=1"}, {"mcs": [2, 3]}, "both in nr and in over"),
        ({"nr": "slots=3"}, None, "each give the slots"),
        ({"nr": "mcs=2/14", "modulation": "qpsk"}, None, "sends 16qam"),
        ({"algo": "p-mmse"}, None, "measures only their sum"),
        ({"se": "predicted"}, None, "--nr"),
        ({"iq": "grids.npy"}, None, "only launch and compare"),
    ],
)
def test_what_cannot_be_swept_is_refused(changes, over, message):
    with pytest.raises(InputError, match=message):
        sweep(replace(WEAK, **changes), over, drops=1, realizations=2)


def test_a_comparison_decodes_a_recording_with_each_receiver_and_format():
    name = "four_ues"
    settings = Settings(iq=SLOTS / f"{name}.npy", nr=CASES[name]["nr"], ues=CASES[name]["ues"], blocks=1)
    result = compare(["oslp", "smr"], replace(settings, in_process=True, check=False), ["bfp8", "f64"])
    oslp, smr = result.results[0], result.results[2]
    assert (oslp.bler, oslp.se_mean) == (0, None) and smr.bler > 0
    assert oslp.mbit_per_s == result[0].nr.mbit_per_s > smr.mbit_per_s
    assert "BLER" in str(result) and "oslp: bfp8" in str(result)
