"""Recordings through the whole stripe in one process: grids of any layout, the advice and the refusals."""

import tracemalloc
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io

from emulator import InputError, RunError, Settings, launch, load
from emulator.plan.plan import make_plan
from tests.nr.chain import CASES, SLOTS, stored

_, GRIDS, _, _ = stored("four_ues")
FOUR_UES = Settings(in_process=True, iq=SLOTS / "four_ues.npy", nr="prbs=6", ues=4)


def read(path, **settings):
    """All grids of a file, as a run would get them."""
    recording = make_plan(replace(FOUR_UES, iq=path, **settings)).recording
    return np.array(
        [[recording.samples(s, ap) for ap in range(recording.aps)] for s in range(recording.slots)]
    )


@pytest.mark.parametrize("file", [*(f"{name}.npy" for name in CASES), "four_ues"])
def test_a_recording_decodes_to_its_bits_and_has_no_figure_that_needs_the_truth(tmp_path, file):
    name = file.removesuffix(".npy")
    case = CASES[name]
    launch(Settings(in_process=True, iq=SLOTS / file, nr=case["nr"], ues=case["ues"], out=tmp_path))
    with np.load(tmp_path / "decoded.npz") as decoded:
        assert np.array_equal(decoded["bits"], stored(name)[2]) and decoded["crc_ok"].all()
    report = load(tmp_path)
    assert report.nr.transport_block_bits == case["transport_block_bits"]
    assert report.check.passed and report.nr.bler == 0 and report.nr.advice is None
    assert {value for key, value in vars(report.overall).items()} == {None}
    assert {(ue.se, ue.ber, ue.sinr_measured_db, ue.evm, ue.mse) for ue in report.ues} == {(None,) * 5}


def test_a_fault_in_a_recording_has_a_bler_and_no_se():
    [fault] = launch(replace(FOUR_UES, faults=["kill:ap2@0-1"], wire="bfp8")).faults
    assert (fault.during.se, fault.during.bler, fault.after.se) == (None, 0, None)


def test_grids_are_read_from_each_format_in_any_order(tmp_path):
    as_matlab = GRIDS.transpose(4, 0, 3, 1, 2).reshape(72, 28, 12)
    scipy.io.savemat(tmp_path / "rx.mat", {"rxGrid": as_matlab, "noise": 1.0})
    assert (read(tmp_path / "rx.mat", axes="subcarriers,slot*symbol,ap*antenna", antennas=2) == GRIDS).all()
    with h5py.File(tmp_path / "rx.h5", "w") as file:
        file["cell/y"] = np.stack([GRIDS.real, GRIDS.imag], axis=-1).swapaxes(0, 1)
    assert (read(tmp_path / "rx.h5", axes="ap,slot,antenna,symbol,subcarrier,reim") == GRIDS).all()
    np.savez_compressed(tmp_path / "rx.npz", y=np.asfortranarray([0 * GRIDS, GRIDS]), h=GRIDS)
    assert (read(tmp_path / "rx.npz", vars="iq=y", axes="1,slot,ap,antenna,symbol,subcarrier") == GRIDS).all()
    np.save(tmp_path / "one.npy", GRIDS[1].swapaxes(0, 1).reshape(12, 14, 72))
    assert (read(tmp_path / "one.npy", axes="antenna*ap,symbol,subcarrier", aps=6) == GRIDS[1:]).all()


def test_a_long_compressed_recording_is_unpacked_once_and_never_held(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "long.npz", y=np.zeros((200, *GRIDS.shape[1:]), np.complex64))
    unpacked, unpack = [], zipfile.ZipExtFile.read
    monkeypatch.setattr(
        zipfile.ZipExtFile, "read", lambda *given: unpacked.append(len(data := unpack(*given))) or data
    )
    recording = make_plan(replace(FOUR_UES, iq=tmp_path / "long.npz")).recording
    tracemalloc.start()
    for slot in range(200):
        recording.samples(slot, 0)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    slot_bytes = 8 * GRIDS[0].size
    assert peak_bytes < 20 * slot_bytes and sum(unpacked) < 205 * slot_bytes


@pytest.mark.parametrize(
    ("keys", "first_suspect"),
    [("cell_id=2", "no AP finds the DMRS, so suspect the timing"), ("first_rnti=9", "so suspect the RNTI")],
)
def test_the_advice_tells_a_wrong_cell_from_a_wrong_rnti(keys, first_suspect):
    report = launch(replace(FOUR_UES, nr=f"prbs=6,slots=1,{keys}"))
    assert report.nr.bler == 1 and report.warnings == (report.nr.advice,)
    assert all(words in report.nr.advice for words in (first_suspect, "timing", "identity", "RNTI", keys))


def test_the_advice_names_a_ue_that_is_not_in_the_recording():
    keys = CASES["ten_ues"]["nr"] + ",slots=1"
    report = launch(Settings(in_process=True, iq=SLOTS / "ten_ues.npy", nr=keys, ues=11))
    assert report.nr.advice.startswith("no transport block of ue11 decodes, and no AP finds DMRS")


def test_a_recording_of_zeros_passes_no_block(tmp_path):
    np.save(tmp_path / "zeros.npy", 0 * GRIDS[:1])
    report = launch(replace(FOUR_UES, iq=tmp_path / "zeros.npy"))
    assert report.nr.bler == 1 and "no AP finds the DMRS" in report.nr.advice


def test_a_flaw_in_a_later_slot_ends_the_run_with_the_slots_before_it(tmp_path):
    grids = GRIDS.copy()
    grids[1, 4, 0, 0, 0] = np.nan
    np.save(tmp_path / "gap.npy", grids)
    with pytest.raises(RunError, match="ap5 in slot 1") as failure:
        launch(replace(FOUR_UES, iq=tmp_path / "gap.npy"))
    assert (failure.value.report.nr.slots, failure.value.report.nr.bler) == (1, 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"nr": None}, "needs --nr and --ues"),
        ({"nr": "prbs=7"}, "72 subcarriers.*use --nr prbs=6"),
        ({"nr": "prbs=6,delay_spread_ns=30"}, "leave it out with --iq"),
        ({"blocks": 3}, "has only 2"),
        ({"blocks": 0}, "a recording ends"),
        ({"aps": 3}, "has 6 APs"),
        ({"axes": "slot,ap,antenna,subcarrier,symbol"}, "72 OFDM symbols and not 14"),
        ({"axes": "slot,ap,symbol,subcarrier"}, "with 5 axes"),
        ({"axes": "slot,ap,ue,symbol,subcarrier"}, "no axis 'ue'"),
        ({"axes": "slot,ap,reim,symbol,subcarrier"}, "grids are complex, or real"),
        ({"axes": "2,ap,antenna,symbol,subcarrier"}, "entry 2 of an axis of 2"),
        ({"iq": SLOTS / "four_ues", "axes": "slot"}, "not for SigMF"),
        ({"adc_bits": 4}, "acts on time samples"),
        ({"estimator": "mmse"}, "needs the channels' statistics"),
        ({"clusters": "dcc"}, "use --clusters all"),
        ({"speed_kmh": 3}, "--speed-kmh describes the channel"),
        ({"se": "measured"}, "no SE"),
    ],
)
def test_what_does_not_fit_a_recording_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        make_plan(replace(FOUR_UES, **change))


def test_a_file_that_is_cut_short_or_has_two_grids_is_refused(tmp_path):
    (tmp_path / "short.npy").write_bytes((SLOTS / "four_ues.npy").read_bytes()[:-100])
    with pytest.raises(InputError, match=r"truncated|cut short"):
        read(tmp_path / "short.npy")
    np.savez(tmp_path / "two.npz", a=GRIDS, b=GRIDS)
    with pytest.raises(InputError, match="--vars iq=NAME"):
        read(tmp_path / "two.npz")
