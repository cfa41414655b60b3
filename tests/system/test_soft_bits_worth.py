"""The GMI is what a decoder can get from the LLRs, also under motion and if they are too sure."""

from dataclasses import replace

import numpy as np
import pytest

from emulator import Program, Settings, compare, launch, sweep

MOVING = Settings(aps=4, ues=3, tau_c=503, blocks=12, modulation="qpsk", in_process=True, probe=False)


def carried_by_decisions(ber):
    return 2 * (1 + ber * np.log2(ber) + (1 - ber) * np.log2(1 - ber))


@pytest.mark.parametrize("motion", [{"speed_kmh": 250}, {"speed_kmh": 600}, {"phase_drift_deg": 70}], ids=str)
def test_the_llrs_shrink_as_the_channel_ages(motion):
    oslp, smr, blind = reports = compare(["oslp", "smr", "local-mmse"], replace(MOVING, **motion))
    assert oslp.overall.gmi > smr.overall.gmi
    if "speed_kmh" in motion:  # a drift can turn a clean constellation onto itself, which no CPU can see
        assert reports.warnings == ()
    for report in (oslp, smr, blind):
        overall = report.overall
        assert max(carried_by_decisions(overall.ber), 0.6 * overall.se) < overall.gmi < overall.se


def test_the_downlink_s_llrs_shrink_too():
    report = launch(replace(MOVING, speed_kmh=100, precoder="tmmse", blocks=30))
    assert report.warnings == ()
    for ue in report.downlink.ues:
        assert ue.gmi > 250 / 503 * carried_by_decisions(ue.ber)


class PosteriorMean(Program):
    """Its estimates crowd round the points, so that the CPU takes them for much better than they are."""

    side = ("M",)

    def inward(self, message):
        B = np.linalg.solve(self.Sigma, self.H_hat).conj().T
        return {"s": B @ self.y + message.get("s", 0), "M": B @ self.H_hat + message.get("M", 0)}

    def cpu(self, message):
        W = np.linalg.inv(np.diag(1 / self.p) + message["M"])
        gain, root = np.diag(W @ message["M"]).real[:, None], np.sqrt(self.p)[:, None]
        evidence = np.sqrt(2) * (W @ message["s"]) / root / (1 - gain)
        return root * (np.tanh(evidence.real) + 1j * np.tanh(evidence.imag)) / np.sqrt(2)


def test_llrs_that_are_far_too_sure_get_the_gmi_of_their_best_scale_and_a_warning(tmp_path):
    settings = replace(MOVING, algo=PosteriorMean, power_mw=2, blocks=30)
    report = launch(replace(settings, out=tmp_path, save_signals=True))
    with np.load(tmp_path / "signals.npz") as saved:
        agreeing = (2.0 * saved["bits"] - 1) * saved["llr"]
    scales = np.geomspace(1, 1e-6, 61)
    gmi = np.array([1 - np.logaddexp(0, -c * agreeing).mean(axis=(0, 2, 3)) / np.log(2) for c in scales])
    gmi *= 2 * 500 / 503
    sure = gmi.max(axis=0) - gmi[0] > 0.25
    assert sure.any() and any("LLRs of the uplink are far too sure" in text for text in report.warnings)
    found = np.array([(ue.gmi_low, ue.gmi, ue.gmi_high) for ue in report.ues])
    assert found[sure, 1] == pytest.approx(gmi.max(axis=0)[sure], abs=0.02)
    assert (np.diff(found) >= 0).all()
    result = sweep(replace(settings, in_process=False), None, 1, 30, workers=1)
    assert result.results[0].gmi == pytest.approx(report.overall.gmi, rel=1e-5)
    assert "far too sure" in result.warnings[-1]


@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
def test_ordinary_receivers_keep_their_own_llrs(modulation):
    for more in ({}, {"power_mw": 1}, {"tau_p": 2}):
        settings = replace(MOVING, modulation=modulation, tau_c=203, blocks=30, **more)
        assert compare(["oslp", "nlmmse", "smr", "local-mmse"], settings).warnings == ()


def test_a_comparison_of_saturated_rates_states_the_wider_side_of_their_intervals():
    settings = Settings(aps=3, ues=2, tau_c=42, modulation="qpsk", se="measured", blocks=3, probe=False)
    comparison = compare(["oslp"], replace(settings, in_process=True))
    [row] = comparison.results
    assert row.se_mean_high - row.se_mean < 0.005 < row.se_mean - row.se_mean_low
    assert f"known to ±{row.se_mean - row.se_mean_low:.2f} " in str(comparison)
