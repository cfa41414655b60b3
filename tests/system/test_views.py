"""An algorithm sees its AP's number and statistics, and the same ones wherever it is run."""

from dataclasses import replace

import numpy as np
import pytest

from emulator import Precoder, Program, Receiver, RunError, Settings, audit, launch, sweep
from emulator.plan.plan import make_plan
from tests.cases import FIELD

SMALL = Settings(aps=3, ues=4, antennas=2, tau_p=2, tau_c=42, blocks=3, in_process=True, probe=False)
DROPS = Settings(channels=FIELD / "four_drops.npy", axes="drop,block,ap,antenna,ue", tau_p=2, tau_c=42)

pytestmark = pytest.mark.usefixtures("blank_pictures")


def weights(algorithm):
    """Return a weight for each UE that depends on all that an AP shows."""
    gains = np.trace(algorithm.R, axis1=-2, axis2=-1).real
    return (1 + algorithm.ap) * (1 + algorithm.pilots) * algorithm.serves / np.sqrt(gains)


def true_weights(drop):
    gains = np.trace(drop.R, axis1=-2, axis2=-1).real
    return np.arange(1, len(gains) + 1)[:, None] * (1 + drop.pilots) / np.sqrt(gains)


class Weighted(Receiver):
    batched = True

    def update(self, H_hat, Sigma, side):
        return None, weights(self)[:, None] * H_hat.conj().mT, side


class WeightedProgram(Program):
    def inward(self, message):
        return {"s": weights(self)[:, None] * self.H_hat.conj().T @ self.y + message.get("s", 0)}

    def cpu(self, message):
        return message["s"]


class WeightedPrecoder(Precoder):
    def long_term(self, H_hat, Sigma, next_hop):
        return [{"R": R, "ap": float(ap)} for ap, R in zip(self.ap, self.R, strict=True)]

    def precode(self, H_hat, Sigma, known):
        assert np.allclose(known["R"], self.R) and known["ap"] == self.ap
        return H_hat * weights(self), None


@pytest.mark.parametrize("algo", [Weighted, WeightedProgram])
@pytest.mark.parametrize(
    "settings",
    [
        replace(SMALL, order="reverse", link_gbit=10),
        replace(SMALL, csi="perfect"),
        replace(SMALL, rician_db=6),
        replace(DROPS, in_process=True, probe=False),
    ],
    ids=["clock", "perfect", "line of sight", "drops"],
)
def test_the_estimate_is_that_of_the_true_statistics(tmp_path, algo, settings):
    settings = replace(settings, algo=algo, out=tmp_path, save_signals=True)
    report = launch(settings)
    drops, saved = make_plan(settings).drops, np.load(tmp_path / "signals.npz")
    for block, (H_hat, y) in enumerate(zip(saved["H_hat"], saved["y"], strict=True)):
        drop = drops.drops[drops.locate(block)[0]]
        expected = np.einsum("lk,lnk,lnt->kt", true_weights(drop), H_hat.conj(), y)
        np.testing.assert_allclose(saved["s_hat"][block], expected, rtol=1e-8)
    assert report.status == "finished" and audit(tmp_path, algo) == []


@pytest.mark.slow
def test_real_processes_follow_the_drops_in_both_directions():
    settings = replace(DROPS, algo=Weighted, precoder=WeightedPrecoder, probe=False, link_gbit=10)
    report, in_one_process = launch(settings), launch(replace(settings, in_process=True))
    assert report.status == "finished" and report.ues == in_one_process.ues
    assert report.downlink.ues == in_one_process.downlink.ues


def test_a_sweep_predicts_what_a_launch_predicts():
    settings = replace(DROPS, algo=Weighted)
    (row,) = sweep(settings, workers=1).results
    assert row.se_mean == pytest.approx(launch(replace(settings, in_process=True, probe=False)).overall.se)


class WithItsOwn(Receiver):
    """It has the four names in the ways that a class from before them may."""

    pilots = 2.0
    serves: float = 3.0

    def __init__(self, p, aps):
        super().__init__(p, aps)
        self.ap = 5.0

    def update(self, H_hat, Sigma, side):
        if not hasattr(self, "R"):
            self.R = 7.0
        return None, self.pilots * self.serves * self.ap * self.R * H_hat.conj().T, side


class ProgramWithItsOwn(Program):
    pilots = 30.0

    def prepare(self):
        self.R = 7.0

    def inward(self, message):
        return {"s": self.pilots * self.R * self.H_hat.conj().T @ self.y + message.get("s", 0)}

    def cpu(self, message):
        return message["s"]


@pytest.mark.parametrize("algo", [WithItsOwn, ProgramWithItsOwn])
def test_a_class_keeps_its_own_attributes_of_those_names(tmp_path, algo):
    report = launch(replace(SMALL, algo=algo, link_gbit=10, out=tmp_path, save_signals=True))
    saved = np.load(tmp_path / "signals.npz")
    expected = 210 * np.einsum("blnk,blnt->bkt", saved["H_hat"].conj(), saved["y"])
    np.testing.assert_allclose(saved["s_hat"], expected, rtol=1e-8)
    assert report.status == "finished" and "pilots" not in report.config.params


class Overwriting(Weighted):
    def update(self, H_hat, Sigma, side):
        self.R *= 2
        return super().update(H_hat, Sigma, side)


class AskingAtTheCpu(Weighted):
    def finish(self, side):
        return np.diag(self.serves * 1.0)


@pytest.mark.parametrize(
    ("algo", "cause"), [(Overwriting, r"read-only.*self.R \*= 2"), (AskingAtTheCpu, "only an AP has that")]
)
def test_the_statistics_cannot_be_changed_and_the_cpu_has_none(algo, cause):
    with pytest.raises(RunError, match=cause):
        launch(replace(SMALL, algo=algo))
