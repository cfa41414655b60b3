"""A program's pilots, random numbers and own LLRs, and a precoder's own powers."""

from dataclasses import replace

import numpy as np
import pytest

from emulator import Precoder, Program, RunError, Settings, SoftBits, audit, launch, sweep
from nodes.modulation import qam

SMALL = Settings(aps=3, ues=3, antennas=2, tau_c=63, blocks=3, in_process=True, probe=False)

pytestmark = pytest.mark.usefixtures("blank_pictures")


def saved_run(folder, settings):
    report = launch(replace(settings, out=folder, save_signals=True))
    assert audit(folder, settings.algo) == []
    return report, np.load(folder / "signals.npz")


class FromThePilots(Program):
    symbolwise = True

    def prepare(self):
        self.B = self.x_pilots @ self.y_pilots.conj().T

    def inward(self, message):
        return {"s": self.B @ self.y + message.get("s", 0)}

    def cpu(self, message):
        return message["s"]


def test_a_program_has_the_pilots_as_sent_and_as_heard(tmp_path):
    settings = replace(SMALL, algo=FromThePilots, tau_p=2, power_mw=[10, 20, 40], chunk=25, link_gbit=10)
    report, saved = saved_run(tmp_path, settings)
    X = np.sqrt(saved["p"])[:, None] * np.array([[1, 1], [1, -1]])[saved["pilots"][0]]
    expected = np.einsum("kp,blnp,blnt->bkt", X, saved["y_pilots"].conj(), saved["y"])
    np.testing.assert_allclose(saved["s_hat"], expected, rtol=1e-9)
    assert not [warning for warning in report.warnings if "count" in warning]


class Drawing(Program):
    """Its estimate holds what the first AP, the last AP and the CPU have drawn."""

    def inward(self, message):
        drawn = self.rng.random(self.y.shape[1])
        return {"first": message.get("first", drawn), "last": drawn}

    def cpu(self, message):
        return np.array([message["first"], message["last"], self.rng.random(len(message["last"]))])


@pytest.mark.slow
def test_each_node_block_and_seed_has_its_own_random_numbers_which_are_replayed(tmp_path):
    settings = replace(SMALL, algo=Drawing, link_gbit=10)
    report, saved = saved_run(tmp_path / "processes", replace(settings, in_process=False, probe=True))
    _, in_one_process = saved_run(tmp_path / "one", settings)
    _, other_seed = saved_run(tmp_path / "other", replace(settings, seed=1))
    assert report.check.max_error == 0
    assert np.array_equal(saved["s_hat"], in_one_process["s_hat"])
    draws = np.concatenate([saved["s_hat"], other_seed["s_hat"]])
    assert len(np.unique(draws)) == draws.size


class DrawingInRuns(FromThePilots):
    each_symbol: bool = False

    def prepare(self):
        super().prepare()
        self.B = self.B * self.rng.random()

    def inward(self, message):
        return {
            "s": super().inward(message)["s"] * self.rng.random(self.y.shape[1] if self.each_symbol else 1)
        }


def test_random_numbers_do_not_depend_on_the_chunks():
    settings = replace(SMALL, algo=DrawingInRuns)
    assert launch(replace(settings, chunk=7)).overall.se == pytest.approx(launch(settings).overall.se)
    with pytest.raises(RunError, match=r"symbolwise.*self\.rng"):
        launch(replace(settings, params={"each_symbol": True}))


class Lmmse(Program):
    hermitian = ("M",)

    def inward(self, message):
        B = np.linalg.solve(self.Sigma, self.H_hat).conj().T
        return {"s": B @ self.y + message.get("s", 0), "M": B @ self.H_hat + message.get("M", 0)}

    def cpu(self, message):
        P = np.linalg.inv(np.diag(1 / self.p) + message["M"])
        gain = (P @ message["M"]).diagonal().real
        return P @ message["s"], gain, self.p * (1 - gain) / gain


class WithLlrs(Lmmse):
    fault: str = ""

    def cpu(self, message):
        s_hat, gain, variance = super().cpu(message)
        points = np.sqrt(self.p)[:, None, None] * self.constellation
        metric = -(abs((s_hat / gain[:, None])[..., None] - points) ** 2) / variance[:, None, None]
        has_one = [np.arange(16) >> shift & 1 == 1 for shift in (3, 2, 1, 0)]
        sums = np.logaddexp.reduce
        llr = np.stack([sums(metric[..., one], -1) - sums(metric[..., ~one], -1) for one in has_one], -1)
        faulty = {"shape": llr[..., :2], "nan": llr * np.nan, "complex": llr * 1j, "blind": llr * 0}
        return SoftBits(faulty.get(self.fault, llr))


QAM = replace(SMALL, modulation="16qam", noise_dbm=-100, tau_c=403)


def test_own_llrs_are_decided_scored_and_saved(tmp_path):
    report, saved = saved_run(tmp_path, replace(QAM, algo=WithLlrs, link_gbit=10))
    usual = launch(replace(QAM, algo=Lmmse))
    assert report.overall.ber == pytest.approx(usual.overall.ber, rel=0.02) and report.overall.ber > 0
    assert report.overall.ber == ((saved["llr"] > 0) != saved["bits"]).mean()
    assert report.overall.gmi == pytest.approx(usual.overall.gmi, rel=1e-4)
    assert report.overall.se == pytest.approx(report.overall.gmi, rel=0.05)
    (row,) = sweep(replace(QAM, algo=WithLlrs), drops=1, realizations=3, workers=1).results
    assert row.se_mean == pytest.approx(report.overall.se)
    assert launch(replace(QAM, algo=WithLlrs, params={"fault": "blind"})).overall.se == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize("name", ["qpsk", "16qam", "256qam"])
def test_the_mean_symbol_of_llrs_is_the_sum_over_all_points(name):
    alphabet = qam(name)
    llr = 3 * np.random.default_rng(0).standard_normal((2, 5, alphabet.bits))
    weights = np.exp(llr @ alphabet.bits_of(np.arange(len(alphabet.points))).T)
    np.testing.assert_allclose(alphabet.mean_symbols(llr), weights @ alphabet.points / weights.sum(-1))


@pytest.mark.parametrize(("fault", "cause"), [("shape", "K×τu×bits"), ("nan", "NaN"), ("complex", "real")])
def test_bad_llrs_are_refused_with_the_line(fault, cause):
    with pytest.raises(RunError, match=f"{cause}.*line"):
        launch(replace(QAM, algo=WithLlrs, params={"fault": fault}))


class FullPower(Precoder):
    """Maximum ratio, with 20 mW at every AP in every block."""

    normalize = False

    def precode(self, H_hat, Sigma, known):
        return np.sqrt(0.02) * H_hat / np.linalg.norm(H_hat), None


@pytest.mark.parametrize(("limit_mw", "power_mw"), [(None, 20), (20, 20), (5, 5)])
def test_a_precoder_may_keep_its_own_powers(tmp_path, limit_mw, power_mw):
    settings = replace(SMALL, algo="oslp", precoder=FullPower, ap_power_mw=limit_mw)
    report, saved = saved_run(tmp_path, settings)
    T = np.sqrt(power_mw / 1000) * saved["H_hat"] / np.linalg.norm(saved["H_hat"], axis=(2, 3), keepdims=True)
    np.testing.assert_allclose(saved["downlink_x"], T @ saved["downlink_s"][:, None], rtol=1e-9)
    assert report.downlink.long_term.back_off_db == pytest.approx(10 * np.log10(20 / power_mw), abs=1e-14)
