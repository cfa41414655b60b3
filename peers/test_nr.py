"""Sionna decodes our slots, and we decode Sionna's. The `sigmf` library reads our recordings, and we its."""

import numpy as np
import pytest
import sigmf
import torch
from sionna.phy.ofdm import OFDMModulator

from emulator.nr.recordings import RecordingsWriter, open_recordings
from emulator.nr.transmitter import Transmitter
from nodes.nr.mcs import MCS_TABLES
from nodes.nr.ofdm import Ofdm
from peers.sionna_pusch import SionnaPusch
from tests.cases import gaussian
from tests.nr.chain import Chain, heard, pusch_of

# The largest carrier, a size whose base graph is in dispute, and several code blocks of base graph 2.
CORNERS = {
    0: {"prbs": 275, "mcs": 20, "mcs_table": 2},
    1: {"prbs": 4, "mcs": 9, "mcs_table": 1, "dmrs_extra": 1},
    2: {"prbs": 110, "mcs": 3, "mcs_table": 1},
}


def seeded_pusch(seed):
    """A random PUSCH that Sionna can send: its rate lies from 1/5 to 0.95, and from 1/3 on base graph 1."""
    rng = np.random.default_rng(seed)
    while True:
        dmrs_type, length, table = map(int, rng.integers(1, 3, 3))
        keys = {
            "prbs": int(np.exp(rng.uniform(0, 4))),
            "scs_khz": int(rng.choice([15, 30, 60])),
            "mcs": int(rng.integers(len(MCS_TABLES[table]))),
            "mcs_table": table,
            "dmrs_type": dmrs_type,
            "dmrs_length": length,
            "dmrs_extra": int(rng.integers(4 // length)),
            "cell_id": int(rng.integers(1008)),
            "first_rnti": int(rng.integers(65000)),
            "first_slot": int(rng.integers(10)),
        }
        ues = 2 if seed in CORNERS else int(rng.integers(1, (2 + 2 * dmrs_type) * length + 1))
        pusch = pusch_of(keys | CORNERS.get(seed, {}), ues)
        least_rate = 1 / 3 if pusch.base_graphs[0] == 1 else 1 / 5
        if least_rate <= pusch.transport_block_bits / pusch.coded_bits <= 0.93:
            return pusch


@pytest.mark.parametrize("seed", range(50))
def test_each_decodes_the_other_s_slot(seed):
    pusch, slot = seeded_pusch(seed), seed
    sionna, transmitter = SionnaPusch(pusch, slot), Transmitter(pusch)
    assert pusch.transport_block_bits == sionna.transport_block_bits
    bits = transmitter.random_bits(np.random.default_rng(seed))
    ours, theirs = transmitter.grid(slot, bits), sionna.grid(bits)
    np.testing.assert_allclose(ours, theirs, atol=1e-6)

    def received(sent):
        return heard(pusch, sent, np.full((pusch.ues + 1, pusch.ues), 1e3), 2, seed=seed, delay_spread_ns=10)

    their_bits, their_crc_ok = sionna.decode(received(ours))
    assert their_crc_ok.all() and (their_bits == bits).all()
    scales = np.geomspace(1e-6, 1e3, pusch.ues + 1)[:, None, None, None]
    decoded = Chain(pusch).decode(slot, scales * received(theirs))
    assert decoded.crc_ok.all() and (decoded.bits == bits).all()


@pytest.mark.parametrize("scs_khz", [15, 30, 60])
def test_the_time_samples_are_sionna_s(scs_khz):
    ofdm = Ofdm.usual(pusch_of(f"prbs=11,scs_khz={scs_khz}"))
    grid = gaussian(np.random.default_rng(0), 2, 14, 132)
    padded = np.pad(grid, ((0, 0), (0, 0), ((ofdm.fft_size - 132) // 2,) * 2))
    theirs = OFDMModulator(ofdm.prefixes(0), precision="double")(torch.tensor(padded)).numpy()
    np.testing.assert_allclose(ofdm.modulate(0, grid), theirs, atol=1e-12)


def test_the_sigmf_library_reads_our_recording(tmp_path):
    ofdm = Ofdm.usual(pusch_of("prbs=6"))
    samples = gaussian(np.random.default_rng(0), 3, ofdm.slot_samples(0))
    writer = RecordingsWriter(tmp_path, ofdm, 1, 3)
    writer.append(0, samples)
    writer.finish()
    recording = sigmf.sigmffile.fromfile(tmp_path / "ap1.sigmf-meta")
    recording.validate()
    np.testing.assert_allclose(recording[:].T, samples, atol=1e-6)


def test_we_read_the_sigmf_library_s_recording(tmp_path):
    pusch = pusch_of("prbs=6")
    samples = gaussian(np.random.default_rng(0), 1920, 2).astype("<c8")
    samples.tofile(tmp_path / "ap1.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 3.84e6, "core:num_channels": 2}
    recording = sigmf.SigMFFile(data_file=tmp_path / "ap1.sigmf-data", global_info=fields)
    recording.add_capture(0)
    recording.tofile(tmp_path / "ap1.sigmf-meta")
    np.testing.assert_array_equal(open_recordings(tmp_path, pusch).samples(0, 0), samples.T)
