"""The reference files in this project's axis order, and random problems."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io

from emulator import Program, Settings
from emulator.measure.estimators import DropEstimators
from emulator.measure.in_process import InProcessStripe
from emulator.plan.briefing import briefing
from emulator.plan.plan import make_plan
from emulator.scenario.network import CPU, Network
from emulator.scenario.radio import Radio
from emulator.theory.propositions import replay
from nodes.algorithms.catalogue import BUILT_IN, instantiate

LINEAR = [name for name, kind in BUILT_IN.items() if not issubclass(kind, Program) and name != "lp-mmse"]
"""The linear receivers that need nothing but a block's estimates."""
ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
EXPECTED_SE = json.loads((REFERENCE / "expected_se.json").read_text())
NOISE_DBM = {
    "default_L24_N4_K10.mat": -92,
    "contaminated_L24_N1_K24.mat": -92,
    "low_power_L24_N1_K10.mat": -92,
    "unequal_L5_N3_K7.mat": -85,
}


def slow(*values):
    """Return a case of a parametrised test that is left to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def reference_case(name):
    saved = scipy.io.loadmat(REFERENCE / name)
    L, N, K, tau_p, tau_c = (int(saved[key].item()) for key in ("L", "N", "K", "tau_p", "tau_c"))
    case = SimpleNamespace(L=L, N=N, K=K, tau_p=tau_p, tau_c=tau_c, p=saved["p"].ravel(), saved=saved)
    case.pilots = saved["pilotIndex"].ravel().astype(int) - 1
    if "Hhat" in saved:
        case.p = case.p / 1000
        case.R, case.R_tilde = (1000 * saved[key].transpose(2, 3, 0, 1) for key in ("R", "C"))
        case.H_hat = np.sqrt(1000) * saved["Hhat"].transpose(1, 0, 2).reshape(-1, L, N, K)
    else:
        case.R, case.R_tilde = (saved[key].transpose(3, 2, 0, 1) for key in ("R", "R_tilde"))
        case.H_hat = saved["H_hat"].transpose(2, 0, 1).reshape(-1, L, N, K)
    case.Sigma = np.einsum("k,lkmn->lmn", case.p, case.R_tilde) + np.eye(N)
    return case


def chain(order):
    order = list(range(order)) if isinstance(order, int) else list(order)
    return Network(dict(zip(order, [*order[1:], CPU], strict=True)))


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def problem(seed, L, N, K, snr_db=10.0):
    """Estimates with uneven gains, coloured noise, unequal powers and a few received symbols."""
    rng = np.random.default_rng(seed)
    p = rng.uniform(0.01, 0.2, K)
    H_hat = gaussian(rng, L, N, K) * 10 ** ((snr_db + 10 + rng.uniform(-20, 0, (L, 1, K))) / 20)
    colour = gaussian(rng, L, N, N)
    Sigma = np.eye(N) + colour @ colour.conj().mT
    s = np.sqrt(p)[:, None] * gaussian(rng, K, 6)
    y = H_hat @ s + np.linalg.cholesky(Sigma) @ gaussian(rng, L, N, 6)
    return SimpleNamespace(L=L, N=N, K=K, p=p, H_hat=H_hat, Sigma=Sigma, s=s, y=y)


def run(algo, case, network=None):
    return replay(
        instantiate(BUILT_IN[algo], case.p, case.L, {}), network or chain(case.L), case.H_hat, case.Sigma
    )


def quality(algo, case, network=None):
    return run(algo, case, network).response().quality(case.p)


FIELD = ROOT / "tests" / "field"
EXPECTED_FIELD = json.loads((FIELD / "expected.json").read_text())


def direct_se(H, p, tau_p, tau_c=2000):
    """Each UE's mean SE under LMMSE with perfect knowledge of H [B, L, N, K]."""
    G = H.reshape(len(H), -1, H.shape[-1]) * np.sqrt(p)
    error = np.linalg.inv(G.conj().mT @ G + np.eye(G.shape[-1])).diagonal(axis1=1, axis2=2).real
    return -(1 - tau_p / tau_c) * np.log2(error).mean(axis=0)


def fading(seed, B, L, N, K, spread_db=6):
    """Rayleigh channels [B, L, N, K] with unequal gains, at about 10 dB for 50 mW."""
    rng = np.random.default_rng(seed)
    return 14 * 10 ** (spread_db * rng.standard_normal((L, 1, K)) / 20) * gaussian(rng, B, L, N, K)


def in_process(block=0, aps_left=None, **settings):
    """One block through the executor in one process, with every message that crossed a link."""
    plan = make_plan(Settings(**settings))
    network = plan.scenario.network if aps_left is None else plan.scenario.network.among(aps_left)
    sent, messages = WholeRadio(plan.scenario, plan.drops, plan.settings.modulation).block(block), []
    stripe = InProcessStripe(
        [briefing(plan, node) for node in plan.scenario.network.inputs], plan.receiver, plan.chunk
    )
    result = stripe.result(network, sent.heard_by, lambda *each: messages.append(each))
    H_hat, Sigma = DropEstimators(plan, 0).estimates(sent)
    return SimpleNamespace(
        result=result,
        s_hat=result.s_hat,
        again=lambda: stripe.output(network, sent.heard_by),
        sent=sent,
        messages=messages,
        p=plan.scenario.p,
        H_hat=H_hat,
        Sigma=Sigma,
        y=sent.samples[..., plan.scenario.tau_p :],
    )


def bicm_rate(alphabet, variance):
    """The bits that a symbol carries in Gaussian noise, by Gauss–Hermite integration over one part of it."""
    half = alphabet.bits // 2
    levels = alphabet.points[: 1 << half].imag
    nodes, weights = np.polynomial.hermite.hermgauss(120)
    likelihoods = np.exp(
        -((levels[:, None, None] + np.sqrt(variance) * nodes[:, None] - levels) ** 2) / variance
    )
    loss = 0
    for bit in (np.arange(len(levels)) >> shift & 1 for shift in range(half)):
        alike = (likelihoods * (bit[:, None] == bit)[:, None]).sum(axis=-1)
        loss += (np.log2(likelihoods.sum(axis=-1) / alike) @ weights).mean() / np.sqrt(np.pi)
    return 2 * (half - loss)


class WholeRadio(Radio):
    """Makes every block's samples itself, as the radio workers of a launch would."""

    def block(self, number):
        return super().block(number).transmission()

    def probe(self):
        return super().probe().transmission()
