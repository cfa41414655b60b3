"""Our estimates, soft bits and decisions beside Sionna's, on the signals that a launch saved."""

import sys

import numpy as np
import pytest
import scipy.linalg
import torch
from sionna.phy.mapping import Constellation, Demapper
from sionna.phy.mimo import EPDetector, lmmse_equalizer

from emulator import Settings, launch
from nodes.modulation import qam
from tests.cases import ROOT
from tests.command import command


def launched(folder, **settings):
    """The report, the signals, and Sionna's y [B, τu, LN], h [B, 1, LN, K] and s [LN, LN]."""
    report = launch(Settings(**settings, out=folder, save_signals=True, probe=False))
    with np.load(folder / "signals.npz") as file:
        saved = dict(file)
    B, L, N, K = saved["H_hat"].shape
    y, h = saved["y"].reshape(B, L * N, -1).swapaxes(1, 2), saved["H_hat"].reshape(B, 1, L * N, K)
    return (
        report,
        saved,
        *map(torch.tensor, (y, h * np.sqrt(saved["p"]), scipy.linalg.block_diag(*saved["Sigma"]))),
    )


@pytest.mark.parametrize(
    ("algo", "modulation"), [("oslp", "16qam"), ("oslp-alt", "qpsk"), ("centralized", "256qam")]
)
def test_estimates_and_llrs_are_sionna_s(tmp_path, algo, modulation):
    _, saved, y, h, s = launched(tmp_path, algo=algo, modulation=modulation, tau_c=60, power_mw=1, blocks=4)
    x_hat, noise = (x.swapaxes(1, 2) for x in lmmse_equalizer(y, h, s, precision="double"))
    unbiased = saved["s_hat"] * (1 + noise.numpy()) / np.sqrt(saved["p"])[:, None]
    alphabet = qam(modulation)
    points = Constellation("custom", alphabet.bits, points=alphabet.points, precision="double")
    demapper = Demapper("app", constellation=points, precision="double")
    llr = (
        demapper(x_hat.contiguous(), noise.expand(x_hat.shape).contiguous())
        .numpy()
        .reshape(saved["llr"].shape)
    )
    print(
        f"estimates within {abs(unbiased - x_hat.numpy()).max():.1e}, LLRs within "
        f"{abs(llr - saved['llr']).max():.1e}"
    )
    np.testing.assert_allclose(unbiased, x_hat, atol=1e-9)
    np.testing.assert_allclose(saved["llr"], llr, rtol=1e-4, atol=1e-4)


def test_ep_has_the_ber_of_sionna_s(tmp_path):
    settings = {"aps": 12, "antennas": 1, "ues": 12, "tau_c": 212, "noise_dbm": -91, "blocks": 40}
    report, saved, y, h, s = launched(tmp_path, algo="ep", modulation="16qam", **settings)
    detector, alphabet = EPDetector("symbol", 4, hard_out=True, precision="double"), qam("16qam")

    def sionna_s_ber():
        indices = detector(y, h.expand(-1, y.shape[1], -1, -1), s.expand(*y.shape, -1)).swapaxes(1, 2).long()
        decided = alphabet.decide(Constellation("qam", 4, precision="double")()[indices].numpy())
        return (alphabet.bits_of(decided) != saved["bits"]).mean()

    shipped = sionna_s_ber()
    # Sionna starts from the sample variance of the four levels, 2/3, where their power is 1/2.
    detector._es = torch.tensor(0.5, dtype=torch.double)
    same_start = sionna_s_ber()
    print(f"BER {report.overall.ber:.3e} here; Sionna {shipped:.3e}, and {same_start:.3e} from our start")
    assert same_start * saved["bits"].size > 500
    assert report.overall.ber == pytest.approx(same_start, rel=0.005)
    assert report.overall.ber == pytest.approx(shipped, rel=0.25)


async def test_ldpc_codewords_are_decoded():
    outcome = await command(ROOT / "examples" / "ldpc.py", program=sys.executable)
    print(outcome.out)
    weak, middle, strong, coarse = ([*map(float, line.split()[2:])] for line in outcome.out.splitlines()[1:])
    assert weak[1] > middle[1] > strong[1] and max(strong[1], coarse[1]) < 0.05
    assert strong[0] > 5e-3  # so that nearly every codeword had errors to correct
