"""The APs' front end: estimators, ADCs and sample covariances, held to NumPy on the true channels."""

from dataclasses import replace

import numpy as np
import pytest

from emulator import Channels, Estimator, InputError, RunError, Settings, audit, compare, launch, load, sweep
from emulator.plan.plan import make_plan
from emulator.scenario.front_end import front_end_setup
from emulator.scenario.propagation import square_root
from emulator.scenario.radio import Radio
from emulator.scenario.sample_covariance import sample_covariance
from emulator.timing.estimation import counted_macs, estimation_macs
from emulator.timing.recorder import Recorder
from nodes.adc import adc_error, adc_steps, quantise
from nodes.front_end import FrontEnd
from tests.cases import ROOT, gaussian

pytestmark = pytest.mark.usefixtures("blank_pictures")

EXAMPLE = f"{ROOT / 'examples' / 'my_estimator.py'}:ShrunkLs"
SHARED_PILOTS = Settings(
    aps=4, antennas=3, ues=5, tau_p=2, tau_c=202, noise_dbm=-100, blocks=4, in_process=True, probe=False
)


class Ls(Estimator):
    loading: float = 0.0

    def estimate(self, Y, X):
        return Y @ X.conj().T / (abs(X) ** 2).sum(1), (1 + self.loading) * np.eye(len(Y))


def direct_estimates(name, Y, X, R):
    """Return one AP's Ĥ and Σ from the textbook's formulas, with the pilots as one long vector."""
    (N, tau_p), K = Y.shape, len(X)
    p = (abs(X) ** 2).mean(axis=1)
    spread = [np.kron(x[:, None], np.eye(N)) for x in X]  # from h_k to vec(Y)
    heard = np.eye(N * tau_p) + sum(A @ R_k @ A.conj().T for A, R_k in zip(spread, R, strict=True))
    on_one_antenna = np.kron(np.ones((tau_p, tau_p)), np.eye(N))
    H_hat, Sigma = np.zeros((N, K), complex), np.eye(N, dtype=complex)
    for k, A in enumerate(spread):
        W = {
            "mmse": R[k] @ A.conj().T @ np.linalg.inv(heard),
            "ew-mmse": (R[k] * np.eye(N)) @ A.conj().T @ np.linalg.inv(heard * on_one_antenna),
            "ls": np.linalg.pinv(A),
        }[name]
        H_hat[:, k] = W @ Y.T.ravel()
        Sigma += p[k] * (R[k] - W @ A @ R[k] - R[k] @ A.conj().T @ W.conj().T + W @ heard @ W.conj().T)
    return H_hat, Sigma


def direct_se(name, settings):
    """Return each UE's SE under LMMSE on those estimates, from the true channels of a run's blocks."""
    plan = make_plan(settings)
    scenario, se = plan.scenario, []
    X = front_end_setup(scenario, plan.drop).X
    for block in map(Radio(scenario, plan.drops, "gaussian").block, range(plan.blocks)):
        estimates = [
            direct_estimates(name, Y, X, R) for Y, R in zip(block.begun.samples, plan.drop.R, strict=True)
        ]
        matched = np.hstack([np.linalg.solve(Sigma, H_hat).conj().T for H_hat, Sigma in estimates])
        V = np.linalg.solve(
            matched @ np.vstack([H_hat for H_hat, _ in estimates]) + np.diag(1 / scenario.p), matched
        )
        received = abs(V @ np.vstack(block.channel)) ** 2 * scenario.p
        wanted = np.diag(received)
        se.append(np.log2(1 + wanted / (received.sum(axis=1) - wanted + (abs(V) ** 2).sum(axis=1))))
    return (1 - scenario.tau_p / scenario.tau_c) * np.mean(se, axis=0)


@pytest.mark.parametrize("name", ["mmse", "ew-mmse", "ls"])
def test_the_se_with_shared_pilots_is_that_of_numpy_on_the_true_channels(name):
    settings = replace(SHARED_PILOTS, estimator=name, se="measured", blocks=30, tau_c=2002)
    report, expected = launch(settings), direct_se(name, settings)
    np.testing.assert_allclose([ue.se for ue in report.ues], expected, atol=0.03)
    assert all(ue.se_low < se < ue.se_high for ue, se in zip(report.ues, expected, strict=True))


@pytest.mark.parametrize("name", ["mmse", "ew-mmse", "ls"])
@pytest.mark.parametrize(
    ("more", "tolerance"),
    [({}, 0.06), ({"rician_db": 6}, 0.06), ({"clusters": "strongest:2"}, 0.06), ({"adc_bits": 2}, 0.2)],
    ids=str,
)
def test_sigma_is_the_covariance_of_what_the_estimate_leaves_in_the_data(name, more, tolerance):
    plan = make_plan(replace(SHARED_PILOTS, estimator=name, **more))
    setup, drop, rng = front_end_setup(plan.scenario, plan.drop).of(1), plan.drop, np.random.default_rng(0)
    H = (square_root(drop.covariance[1]) @ gaussian(rng, 8000, 5, 3, 1))[..., 0].mT
    H += 0 if drop.mean is None else drop.mean[1]
    s = np.sqrt(setup.p)[:, None] * gaussian(rng, 8000, 5, 8)
    samples = np.concatenate([H @ setup.X, H @ s], axis=-1) + gaussian(rng, 8000, 3, 10)
    if setup.adc_bits:
        quantise(samples, adc_steps(samples, setup.adc_bits), setup.adc_bits)
    H_hat, Sigma = FrontEnd(setup).estimate(samples[..., :2])
    left = samples[..., 2:] - H_hat @ s
    measured = (left @ left.conj().mT).mean(axis=0) / 8
    stated = Sigma.reshape(-1, 3, 3).mean(axis=0)
    assert np.linalg.norm(measured - stated) < tolerance * np.linalg.norm(stated)


def mean_se(over, **settings):
    base = replace(SHARED_PILOTS, in_process=False, probe=True, blocks=None, tau_c=102, **settings)
    return sweep(base, {"algo": ["oslp"], **over}, drops=10, realizations=4, workers=1).results


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("estimator", ["mmse", "ew-mmse", "ls"]),
        ("adc_bits", [6, 3, 2, 1]),
        ("covariance_samples", [1000, 8, 2]),
    ],
)
def test_worse_knowledge_gives_a_lower_se(key, values):
    rows = mean_se({key: values})
    assert [getattr(row, key) for row in rows] == values
    assert {row.se_method for row in rows} == {"measured"}
    assert (np.diff([row.se_mean for row in rows]) < 0).all()


@pytest.mark.parametrize(("bits", "share"), [(1, 0.363), (2, 0.119), (3, 0.0374), (4, 0.0115)])
def test_the_adc_leaves_the_error_of_the_best_uniform_quantiser(bits, share):
    def samples(**more):
        plan = make_plan(replace(SHARED_PILOTS, tau_c=20_002, **more))
        block = Radio(plan.scenario, plan.drops, "gaussian").block(0)
        np.testing.assert_array_equal(block.begun.samples, block.whole.samples[..., :2])
        return block.whole.samples

    exact, rounded = samples(), samples(adc_bits=bits)
    errors = (abs(rounded - exact) ** 2).sum(axis=-1) / (abs(exact) ** 2).sum(axis=-1)
    assert errors.mean() == pytest.approx(share, rel=0.02)
    assert adc_error(bits) == pytest.approx(share, rel=0.005)
    assert {len(np.unique(antenna.view(float))) for antenna in np.vstack(rounded)} == {2**bits}


def test_the_finest_adc_changes_nothing():
    fine, exact = (launch(replace(SHARED_PILOTS, se="measured", adc_bits=bits)) for bits in (16, None))
    assert fine.overall.se == pytest.approx(exact.overall.se, rel=1e-4)


@pytest.mark.parametrize("samples", [1, 2, 7])
def test_a_sample_covariance_has_the_mean_the_scatter_and_the_rank_of_one(samples):
    rng = np.random.default_rng(0)
    root = gaussian(rng, 3, 3)
    R = root @ root.conj().T
    drawn = sample_covariance(np.tile(R, (20_000, 1, 1)), samples, rng)
    np.testing.assert_allclose(drawn.mean(axis=0), R, atol=0.03 * abs(R).max())
    np.testing.assert_allclose(
        drawn.var(axis=0), np.outer(R.diagonal(), R.diagonal()).real / samples, rtol=0.1
    )
    assert np.linalg.matrix_rank(drawn[0], tol=1e-9) == min(samples, 3)


def test_a_sample_covariance_leaves_the_channels_and_reaches_the_aps():
    true, sampled = (make_plan(replace(SHARED_PILOTS, covariance_samples=count)) for count in (None, 1))
    channels = [Radio(plan.scenario, plan.drops, "gaussian").block(3).channel for plan in (true, sampled)]
    np.testing.assert_array_equal(*channels)
    assert np.linalg.matrix_rank(sampled.drop.views.R[0, 0], hermitian=True, rtol=1e-9) == 1


@pytest.mark.parametrize(
    "more",
    [
        {"estimator": EXAMPLE, "adc_bits": 3, "precoder": "tmmse", "topology": "ring", "aps": 2},
        {"estimator": Ls, "algo": "centralized", "wire": "bfp9", "faults": ["kill:ap2"]},
        pytest.param(
            {"estimator": "ew-mmse", "algo": "ep", "modulation": "qpsk", "adc_bits": 2, "speed_kmh": 50},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["file and downlink", "class and central", "program in motion"],
)
def test_real_processes_have_the_figures_of_one_and_pass_the_audit(more, tmp_path):
    settings = replace(SHARED_PILOTS, **more)
    real = launch(replace(settings, in_process=False, out=tmp_path / "run", save_signals=True))
    alone = launch(settings)
    assert real.se_method == "measured" and real.check.passed
    assert [ue.se for ue in real.ues] == pytest.approx([ue.se for ue in alone.ues], rel=1e-9)
    assert {(ue.sinr_db, ue.mse) for ue in real.ues} == {(None, None)}
    assert audit(tmp_path / "run", estimator=more["estimator"]) == []
    assert load(tmp_path / "run").config.estimator == real.config.estimator


@pytest.mark.parametrize(
    "more",
    [
        {"estimator": "ls", "covariance_samples": 5},
        {"csi": "perfect", "adc_bits": 2, "wire": "bfp8"},
        {"estimator": Ls, "clusters": "dcc", "algo": "nlmmse"},
        {"estimator": "ls", "power_mw": [50, 0, 50, 50, 50], "algo": "cg"},
    ],
    ids=lambda more: " ".join(more),
)
def test_an_audit_passes_and_sees_a_changed_sigma(more, tmp_path):
    launch(replace(SHARED_PILOTS, **more, out=tmp_path, save_signals=True))
    assert audit(tmp_path) == []
    saved = dict(np.load(tmp_path / "signals.npz"))
    changed = "y_pilots" if "y_pilots" in saved else "Sigma"
    np.savez(tmp_path / "signals.npz", **saved | {changed: 2 * saved[changed]})
    assert len(audit(tmp_path)) == 4


def test_a_sweep_s_first_drop_is_the_launch_in_both_directions():
    settings = replace(
        SHARED_PILOTS, estimator=Ls, params={"loading": 2}, adc_bits=4, precoder="mmse", algo="oslp"
    )
    report = launch(settings)
    swept = replace(settings, in_process=False, probe=True, blocks=None)
    uplink, downlink = sweep(swept, drops=1, realizations=4, workers=1).results
    assert (uplink.estimator, uplink.params) == ("Ls", {"loading": 2})
    assert uplink.se_mean == pytest.approx(report.overall.se, rel=1e-9)
    assert downlink.se_mean == pytest.approx(np.mean([ue.se for ue in report.downlink.ues]), rel=1e-9)


def test_the_downlink_s_bound_is_that_of_the_true_channel():
    settings = replace(
        SHARED_PILOTS, estimator="ls", precoder="mr", se="uatf", blocks=400, tau_c=22, check=False
    )
    ues = launch(settings).downlink.ues
    bound = [10 / 22 * np.log2(1 + 10 ** (ue.sinr_db / 10)) for ue in ues]
    np.testing.assert_allclose([ue.se for ue in ues], bound, rtol=0.15, atol=0.01)


def test_a_parameter_reaches_only_the_estimator_that_has_it():
    over = {"estimator": ["ls", Ls], "loading": [0, 30]}
    rows = sweep(
        Settings(aps=2, ues=2, tau_c=20, algo="oslp"), over, drops=1, realizations=2, workers=1
    ).results
    assert [(row.estimator, row.params) for row in rows] == [
        ("ls", {}),
        ("Ls", {"loading": 0}),
        ("Ls", {"loading": 30}),
    ]
    assert len({row.se_mean for row in rows}) == 3
    reports = compare(["oslp", "smr"], replace(SHARED_PILOTS, estimator=Ls, params={"loading": 3}))
    assert [report.config.params for report in reports] == [{"loading": 3}] * 2


def test_all_receivers_are_those_that_can_work_with_the_estimator():
    settings = Settings(aps=2, ues=2, tau_c=20, estimator=Ls)
    rows = sweep(settings, {"algo": ["all"]}, drops=1, realizations=1, workers=1).results
    assert {"oslp", "lp-mmse", "p-mmse"} & {row.algo for row in rows} == {"oslp", "lp-mmse"}


def test_an_estimator_sets_a_file_s_estimates_aside():
    rng = np.random.default_rng(0)
    H = 10 * gaussian(rng, 6, 2, 2, 2)
    with_estimates = Channels(
        H, H_hat=H + gaussian(rng, 6, 2, 2, 2), R_tilde=np.tile(np.eye(2), (2, 2, 1, 1))
    )
    base = Settings(estimator="ls", tau_c=50, in_process=True, probe=False)
    report = launch(replace(base, channels=with_estimates))
    assert report.overall.se == launch(replace(base, channels=Channels(H))).overall.se
    assert any("--estimator" in warning for warning in report.warnings)


def test_the_virtual_clock_counts_what_an_estimator_does():
    def macs(count, **more):
        plan = make_plan(replace(SHARED_PILOTS, **more))
        Y = Radio(plan.scenario, plan.drops, "gaussian").block(0).begun.samples[0]
        recorder = Recorder(3)
        result = count(recorder, front_end_setup(plan.scenario, plan.drop).of(0), Y)
        assert not recorder.uncounted
        return result

    despreading = 5 * 3 * 2
    assert macs(counted_macs) == macs(estimation_macs) == despreading + 5 * 3 * 3
    assert macs(counted_macs, clusters="dcc") <= macs(estimation_macs, clusters="dcc") + 5 * 3
    assert macs(estimation_macs, estimator="ls") == despreading
    assert macs(estimation_macs, estimator="ew-mmse") == despreading + 5 * 3
    assert macs(estimation_macs, estimator=Ls) == despreading + 5 * 3 + 3 * 5  # a division by 5 energies
    assert macs(estimation_macs, adc_bits=3) > macs(estimation_macs) + 5 * 3**3
    slow = replace(SHARED_PILOTS, ap_gmacs=0.01, tau_c=6, blocks=1)
    latencies = [launch(replace(slow, estimator=name)).timing.first_us for name in ("ls", "mmse")]
    assert latencies[0] < latencies[1]


class Broken(Estimator):
    fault: str = ""
    calls = 0

    def estimate(self, Y, X):
        H_hat, Sigma = Y @ X.conj().T, np.eye(len(Y))
        self.calls += 1
        results = {
            "shape": (H_hat.T, Sigma),
            "nan": (H_hat * np.nan, Sigma),
            "indefinite": (H_hat, np.diag([1, 1, -1])),
            "singular": (H_hat, np.ones((3, 3))),
            "asymmetric": (H_hat, Sigma + np.eye(3, k=1)),
            "single": H_hat,
            "state": (H_hat * self.calls, Sigma),
        }
        return results[self.fault]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("other", "raised KeyError"),
        ("shape", r"H_hat has shape \(5, 3\), but must be \(3, 5\)"),
        ("nan", "H_hat holds NaN"),
        ("indefinite", "Sigma is not positive definite"),
        ("singular", "Sigma is not positive definite"),
        ("asymmetric", "Sigma is not Hermitian"),
        ("single", r"must return \(H_hat, Sigma\)"),
    ],
)
def test_a_broken_estimator_is_named_with_its_line(fault, cause):
    with pytest.raises(
        RunError, match=rf"ap1: Broken.estimate.*{cause}.*line \d+: return results\[self.fault\]"
    ):
        launch(replace(SHARED_PILOTS, estimator=Broken, params={"fault": fault}))


def test_an_estimator_with_state_is_refused_also_in_a_sweep():
    settings = Settings(aps=2, antennas=3, ues=2, tau_c=20, estimator=Broken, params={"fault": "state"})
    with pytest.raises(RunError, match="two results for the same pilots"):
        sweep(settings, drops=1, realizations=2, workers=1)


class Early(Ls):
    def __init__(self, p, aps):
        self.gains = self.R.trace(axis1=1, axis2=2)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"estimator": Early}, r"line \d+: self.gains.*from prepare\(\) on"),
        ({"estimator": "lms"}, "unknown estimator 'lms'"),
        ({"estimator": "oslp"}, "use --algo"),
        ({"algo": Ls}, "use --estimator"),
        ({"estimator": "ls", "csi": "perfect"}, "--estimator has nothing to act on"),
        ({"covariance_samples": 4, "csi": "perfect"}, "--covariance-samples has nothing to act on"),
        ({"estimator": "ls", "se": "predicted"}, "--se predicted needs MMSE estimates"),
        ({"adc_bits": 3, "se": "predicted"}, "ADCs"),
        ({"adc_bits": 0}, "adc.bits"),
        ({"covariance_samples": 0}, "covariance.samples"),
        ({"estimator": "ls", "params": {"loading": 1}}, "no such parameter"),
    ],
)
def test_what_cannot_run_is_refused(more, cause):
    with pytest.raises(InputError, match=cause):
        launch(replace(SHARED_PILOTS, **more))
