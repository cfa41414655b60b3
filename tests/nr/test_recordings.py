"""SigMF recordings, read and written slot by slot."""

import json
import shutil
import tracemalloc

import numpy as np
import pytest

from emulator.nr.recordings import RecordingsWriter, is_sigmf, open_recordings
from emulator.wording.errors import InputError
from nodes.nr.ofdm import Ofdm
from tests.cases import gaussian
from tests.nr.chain import SLOTS, Chain, pusch_of, stored

PUSCH = pusch_of("prbs=6", 4)
SLOT_BYTES = 1920 * 8


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SLOTS / "four_ues", tmp_path / "iq")


def edit(folder, captures=None, aps=(3,), **fields):
    for ap in aps:
        meta = folder / f"ap{ap}.sigmf-meta"
        content = json.loads(meta.read_text())
        content["global"] |= {f"core:{name}": value for name, value in fields.items()}
        content["captures"] = captures or content["captures"]
        meta.write_text(json.dumps(content))


def cut(folder, size, aps=(3,)):
    for ap in aps:
        with (folder / f"ap{ap}.sigmf-data").open("r+b") as file:
            file.truncate(size)


def test_the_stored_recordings_hold_the_stored_grids_and_decode():
    pusch, grids, bits, _ = stored("four_ues")
    recordings = open_recordings(SLOTS / "four_ues", pusch)
    assert (len(recordings.of_aps), recordings.antennas, recordings.slots) == (6, 2, 2)
    for slot in range(2):
        read = np.array([recordings.ofdm.demodulate(slot, recordings.samples(slot, ap)) for ap in range(6)])
        for ours, theirs in zip(read, grids[slot], strict=True):
            # The FFT begins a sample early, and the prefix has noise of its own.
            assert np.std(ours / ours.std() - theirs / theirs.std()) < 0.05
        decoded = Chain(pusch).decode(slot, read)
        assert decoded.crc_ok.all() and (decoded.bits == bits[slot]).all()
    assert is_sigmf(SLOTS / "four_ues") and not is_sigmf(SLOTS) and not is_sigmf(SLOTS / "four_ues.npy")


@pytest.mark.parametrize("keys", ["scs_khz=15", "scs_khz=60", "scs_khz=60,first_slot=1"])
def test_what_is_written_is_read_in_the_aps_order(tmp_path, keys):
    ofdm, rng = Ofdm(pusch_of(f"prbs=2,{keys}"), 384), np.random.default_rng(0)
    slots = [gaussian(rng, 11, 3, ofdm.slot_samples(slot)) for slot in range(3)]
    writer = RecordingsWriter(tmp_path, ofdm, 11, 3)
    for slot in slots:
        for ap, samples in enumerate(slot):
            writer.append(ap, samples)
    writer.finish()
    recordings = open_recordings(tmp_path, ofdm.pusch)
    assert (recordings.ofdm, recordings.slots) == (ofdm, 3)
    for number, slot in enumerate(slots):
        np.testing.assert_allclose([recordings.samples(number, ap) for ap in range(11)], slot, atol=1e-6)
    assert len(open_recordings(tmp_path / "ap7.sigmf-data", ofdm.pusch).of_aps) == 1


@pytest.mark.parametrize(
    ("datatype", "kind", "zero"),
    [("cf64_be", ">f8", 0), ("ci32_le", "<i4", 0), ("ci8", "i1", 0), ("cu8", "u1", 127.5)],
)
def test_other_numbers_and_headers_are_read(tmp_path, datatype, kind, zero):
    numbers = np.random.default_rng(0).integers(100, size=(1925, 2)).astype(kind)
    (tmp_path / "a.bin").write_bytes(b"head" + numbers.tobytes() + b"end")
    fields = {"datatype": datatype, "sample_rate": 3_840_000.01, "dataset": "a.bin", "trailing_bytes": 3}
    captures = [{"core:header_bytes": 4, "core:sample_start": 5}, {"core:sample_start": 700}]
    content = {"global": {f"core:{name}": value for name, value in fields.items()}, "captures": captures}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(content), encoding="utf-8-sig")
    np.testing.assert_array_equal(
        open_recordings(tmp_path, PUSCH).samples(0, 0)[0], (numbers[5:] - zero) @ [1, 1j]
    )


def test_a_long_recording_takes_the_memory_of_a_slot(folder):
    cut(folder, 10_000 * SLOT_BYTES, range(1, 7))
    tracemalloc.start()
    samples = open_recordings(folder, PUSCH, slots=10_000).samples(9_999, 5)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples.shape == (2, 1920) and peak_bytes < 1e6


EVERY_AP = range(1, 7)
FAULTS = {
    "ap3.sigmf-data is cut short: it ends within a sample": lambda f: cut(f, 30_001),
    "ap3.sigmf-data is cut short: it has 1,920 samples.*add slots=1": lambda f: cut(f, SLOT_BYTES),
    "is cut short, or does not fit --nr: it has 3,000": lambda f: cut(f, 24_000, EVERY_AP),
    "it has 0 samples": lambda f: cut(f, 0, EVERY_AP),
    "does not have the checksum": lambda f: cut(f, SLOT_BYTES, EVERY_AP),
    "ap1.sigmf-data has another rate than ap2.*7.68 MHz": lambda f: edit(f, aps=[1], sample_rate=7.68e6),
    "ap3.sigmf-data has another size.*1 channel against 2": lambda f: edit(f, num_channels=1),
    "4 MHz, which does not fit --nr scs_khz=30": lambda f: edit(f, aps=EVERY_AP, sample_rate=4e6),
    "needs core:sample_rate": lambda f: edit(f, sample_rate=None),
    "complex samples.*not 'rf32_le'": lambda f: edit(f, datatype="rf32_le"),
    "core:num_channels must be a whole number": lambda f: edit(f, num_channels=0),
    "in the same folder": lambda f: edit(f, dataset="../ap1.sigmf-data"),
    "with a gap": lambda f: edit(f, [{}, {"core:sample_start": 9, "core:global_index": 12}]),
    "is not JSON": lambda f: (f / "ap3.sigmf-meta").write_text('{"global": '),
    'lacks the object "global"': lambda f: (f / "ap3.sigmf-meta").write_text("[]"),
    "ap3.sigmf-meta has no samples": lambda f: (f / "ap3.sigmf-data").unlink(),
    "ap3.sigmf-data has no metadata": lambda f: (f / "ap3.sigmf-meta").unlink(),
    "lacks the recording of ap3": lambda f: [file.unlink() for file in f.glob("ap3.*")],
    "has no .sigmf-meta file": lambda f: [file.unlink() for file in f.glob("*")],
    "does not exist": shutil.rmtree,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_recording_is_refused_with_its_cause(folder, message):
    FAULTS[message](folder)
    with pytest.raises(InputError, match=message):
        open_recordings(folder, PUSCH)


def test_keys_that_do_not_fit_are_refused(folder):
    with pytest.raises(InputError, match=r"does not fit --nr prbs=51.*at most 10 PRBs"):
        open_recordings(folder, pusch_of())
    with pytest.raises(InputError, match=r"slots=3, but .* 2 whole slots"):
        open_recordings(folder, PUSCH, slots=3)


def test_the_whole_slots_of_a_cut_recording_can_be_asked_for(folder):
    cut(folder, 24_000)
    recordings = open_recordings(folder, PUSCH, slots=1)
    assert recordings.samples(0, 2).any()
    cut(folder, 800)
    with pytest.raises(InputError, match="cut short since it was opened"):
        recordings.samples(0, 2)


def test_a_sample_that_is_no_number_is_named(tmp_path):
    writer, samples = RecordingsWriter(tmp_path, Ofdm.usual(PUSCH), 1, 2), np.ones((2, 3840), complex)
    samples[1, 2000] = np.nan
    writer.append(0, samples)
    writer.finish()
    with pytest.raises(InputError, match=r"sample 2,000 of .*ap1\.sigmf-data is not a finite number"):
        open_recordings(tmp_path, PUSCH).samples(1, 0)
