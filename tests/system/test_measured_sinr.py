"""The measured SINR describes the signal, and its intervals count what was really drawn."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from emulator import Settings, compare
from tests.cases import gaussian
from tests.command import report_in_process

MATCHED = """
import numpy as np
from emulator import Receiver

class Blind(Receiver):
    def update(self, H_hat, Sigma, side):
        return np.eye(len(self.p)), H_hat.conj().mT / 100, {}

class Mistaken(Blind):
    def gain(self, side):
        return np.full(len(self.p), 1e4)
"""


def constant(folder, snr):
    """One UE of 50 mW at two APs of two antennas, with this SNR after matched filtering."""
    H = np.sqrt(snr / 4 / 0.05) * np.exp(1j * np.arange(4)).reshape(1, 2, 2, 1)
    np.savez(folder / "awgn.npz", H=H, H_hat=H, R_tilde=np.zeros((2, 1, 2, 2)))
    (folder / "matched.py").write_text(MATCHED)
    return {"channels": folder / "awgn.npz", "probe": False}


@pytest.mark.parametrize(
    ("receiver", "snr_db"), [("Blind", -30), ("Blind", 0), ("Blind", 40), ("Mistaken", -30)]
)
def test_the_cpu_s_scaling_neither_floors_nor_caps_the_sinr(tmp_path, receiver, snr_db):
    settings = constant(tmp_path, 10 ** (snr_db / 10))
    report = report_in_process(**settings, algo=f"{tmp_path}/matched.py:{receiver}", tau_c=200, blocks=50)
    [ue] = report.ues
    assert (ue.sinr_measured_db, -20 * np.log10(ue.evm)) == pytest.approx([snr_db] * 2, abs=0.15)


def test_a_wire_that_underflows_does_not_read_as_0_db(tmp_path):
    [ue] = (report_in_process(**constant(tmp_path, 1e-16), wire="f16", tau_c=50, blocks=2)).ues
    assert (ue.sinr_measured_db, ue.wire_loss_db) == (None, None)


def test_short_blocks_give_the_true_sinr_or_none(tmp_path):
    settings = constant(tmp_path, 10) | {"modulation": "qpsk"}
    [ue] = (report_in_process(**settings, tau_c=5, blocks=600)).ues
    assert ue.sinr_measured_db == pytest.approx(10, abs=0.4)  # the plain reciprocal gives 11.25
    report = report_in_process(**settings, tau_c=3, blocks=5, wire="bfp8")
    [ue] = report.ues
    assert (ue.sinr_measured_db, ue.sinr_measured_p1_db, ue.wire_loss_db) == (None, None, None)
    assert ue.evm > 0 and "too short to measure the SINR" in report.warnings[-1]


def test_compare_recommends_no_format_for_a_destroyed_signal(tmp_path):
    found = compare(
        ["oslp"], Settings(**constant(tmp_path, 1e-3), tau_c=100, blocks=4, in_process=True), ["bfp12", "f64"]
    )
    assert [(row.harmless, row.borderline) for row in found.results] == [(False, False)] * 2
    sound = replace(
        found.results[0], sinr_measured_db=3.0, worst_wire_loss_db=0.2, worst_wire_loss_db_low=0.1
    )
    assert sound.harmless and not replace(sound, ber=0.5).harmless
    hedged = [replace(sound, worst_wire_loss_db_high=high).borderline for high in (0.3, 0.4)]
    assert hedged == [False, True]


def test_going_round_a_file_keeps_the_interval_of_its_realisations(tmp_path):
    H = 30 * gaussian(np.random.default_rng(0), 10, 2, 2, 1)
    np.save(tmp_path / "H.npy", H)
    report = report_in_process(channels=tmp_path / "H.npy", csi="perfect", tau_c=50, blocks=100, probe=False)
    se = 49 / 50 * np.log2(1 + 0.05 * (abs(H) ** 2).sum(axis=(1, 2, 3)))
    [ue] = report.ues
    assert (ue.se_low, ue.se_high) == pytest.approx(stats.ttest_1samp(se, 0).confidence_interval())
    assert "go round 10 channel realisations" in report.understood[-1]
