import tracemalloc

import numpy as np
import pytest

from benchmarks.plain_sweep import SEVEN, plain_estimates, plain_sinr
from emulator import Settings
from emulator.measure import statistics
from emulator.plan.algorithms import find_algorithm
from emulator.report.reproduction import CDF_EXPERIMENTS
from emulator.scenario.estimates import ChannelEstimates
from emulator.studies.monte_carlo.drop_work import run_drops
from emulator.studies.monte_carlo.points import make_points
from emulator.theory.shortcuts import has_shortcut
from tests.cases import LINEAR, ROOT

EXAMPLE = ROOT / "examples" / "my_receiver.py"


def one_point(algos, drops=1, realisations=1, shortcuts=True, **settings):
    [point] = make_points(
        [Settings(**settings)], [*map(find_algorithm, algos)], drops, realisations, shortcuts
    )
    return point


def swept(algos, drops=1, realisations=9, shortcuts=True, **settings):
    point = one_point(algos, drops, realisations, shortcuts, **settings)
    return np.array(run_drops(point.batch(range(drops))))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"antennas": 1, "ues": 24},
        {"aps": 1, "ues": 2, "antennas": 8},
        {"ues": 1},
        {"order": "shuffle", "aps": 7},
        {"aps": 5, "antennas": 3, "ues": 5, "tau_p": 2, "power_mw": [0.1, 2, 50, 200, 7]},
        {"topology": "station"},
        {"noise_dbm": -112},
        {"noise_dbm": -160},
        {"noise_dbm": -40},
    ],
    ids=str,
)
def test_each_shortcut_gives_what_the_receiver_s_own_code_gives(settings):
    algos = [a for a in LINEAR if a != "sgd" and not (a == "nlmmse" and "topology" in settings)]
    np.testing.assert_allclose(
        swept(algos, **settings), swept(algos, shortcuts=False, **settings), rtol=1e-7, atol=1e-9
    )


def test_the_default_scenario_does_take_the_shortcuts():
    point = one_point(SEVEN)
    assert all(has_shortcut(algo, point.scenario, point.scenario.drop()) for algo in SEVEN)


def test_the_benchmark_s_yardstick_computes_the_same():
    point = one_point(SEVEN, realisations=9)
    estimates = ChannelEstimates(point.drop(0))
    plain = plain_sinr(estimates.plain(next(estimates.batches(9))), estimates.Sigma, point.scenario.p)
    np.testing.assert_allclose(
        swept(SEVEN)[0, :, 0], [0.995 * np.log2(1 + plain[a]).mean(axis=0) for a in SEVEN], rtol=1e-7
    )


def test_drawn_estimates_are_distributed_as_a_real_pilot_phase_gives_them():
    point = one_point(["oslp"], aps=1, antennas=2, ues=3, tau_p=2)
    estimates = ChannelEstimates(point.drop(0))
    direct = np.concatenate([estimates.plain(batch) for batch in estimates.batches(40_000)]).reshape(-1, 6)
    piloted = plain_estimates(point.scenario, 0, 40_000)[0].reshape(-1, 6)
    scale = np.outer(piloted.std(axis=0), piloted.std(axis=0))
    np.testing.assert_allclose(np.cov(direct.T) / scale, np.cov(piloted.T) / scale, atol=0.03)


@pytest.mark.parametrize(
    "unbatched",
    [(".mT\n", ".T\n"), ("return None, B,", "return None, B / abs(B).max(),")],
    ids=["fails on a batch", "is silently wrong on one"],
)
def test_a_users_receiver_need_not_respect_batch_axes(tmp_path, unbatched):
    source = EXAMPLE.read_text().replace(*unbatched)
    (tmp_path / "loose.py").write_text(source)
    (tmp_path / "strict.py").write_text(
        source.replace("        B =", "        assert H_hat.ndim == 2\n        B =")
    )
    found = swept([f"{tmp_path}/{name}.py:MyReceiver" for name in ("loose", "strict")], aps=3)
    np.testing.assert_array_equal(found[:, 0], found[:, 1])


def test_a_branch_on_the_whole_batch_is_right_in_every_drop(tmp_path):
    """It agrees with the batch in nearly all realisations, so no sample would find it out."""
    plain = EXAMPLE.read_text().replace("batched = True", "pass")
    for name, line in {
        "loose": "B = B * (1e-3 if abs(H_hat).min() > 3 else 1)",
        "strict": "B = B * np.where(abs(H_hat).min((-2, -1), keepdims=True) > 3, 1e-3, 1)",
    }.items():
        (tmp_path / f"{name}.py").write_text(
            plain.replace("        gain =", f"        {line}\n        gain =")
        )
    algos = [f"{file}:MyReceiver" for file in (tmp_path / "loose.py", tmp_path / "strict.py", EXAMPLE)]
    found = swept(algos, drops=8, realisations=30, aps=4, antennas=1, ues=2)
    np.testing.assert_allclose(found[:, 0], found[:, 1], rtol=1e-9)
    assert not np.allclose(found[:, 0], found[:, 2])


def test_memory_does_not_grow_with_the_realisations():
    peaks = []
    for realisations in (600, 6000):
        tracemalloc.start()
        swept(["oslp", "nlmmse", "sgd"], realisations=realisations, aps=3, sgd_step=1e-7)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


MEDIANS = {
    "paper-figures": {"se-L24": [7.97, 5.85, 4.02, 2.41], "se-N1-K20": [3.77, 3.46, 1.70]},
    "paper": {"se-L24": [10.60, 7.06, 4.54, 2.54], "se-N1-K20": [6.09, 5.98, 1.95]},
}


def medians(topology, experiment, algos):
    settings = {
        name: getattr(CDF_EXPERIMENTS[experiment], name) for name in ("aps", "antennas", "ues", "power_mw")
    }
    return np.median(swept(algos, 200, 12, topology=topology, **settings)[:, :, 0], axis=(0, 2))


@pytest.mark.slow
@pytest.mark.parametrize("topology", MEDIANS)
def test_the_published_medians_on_fewer_drops(topology):
    """The values are those of an independent implementation, on 2000 drops."""
    for experiment, algos in (
        ("se-L24", ["oslp", "nlmmse", "local-mmse", "smr"]),
        ("se-N1-K20", ["oslp", "rls", "nlmmse"]),
    ):
        np.testing.assert_allclose(
            medians(topology, experiment, algos), MEDIANS[topology][experiment], atol=0.15
        )


def test_the_paper_s_three_gains_on_fewer_drops():
    oslp, nlmmse, rls = medians("paper-figures", "se-N1-K24", ["oslp", "nlmmse", "rls"])
    weak = medians("paper-figures", "se-1mW", ["oslp", "rls"])
    np.testing.assert_allclose([oslp - rls, nlmmse - rls, weak[0] - weak[1]], [1.24, 0.27, 0.24], atol=0.1)


def test_intervals_cover_the_truth_although_a_drop_s_ues_are_correlated():
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((400, 50, 1)) + 0.3 * rng.standard_normal((400, 50, 10))
    for estimate in (statistics.mean, lambda values: statistics.percentile(values, 0.5)):
        assert 0.92 < np.mean([found.low < 0 < found.high for found in map(estimate, samples)]) < 0.98


def test_an_edit_to_a_receiver_s_base_class_makes_it_another_sweep(tmp_path):
    (tmp_path / "lab_base.py").write_text(EXAMPLE.read_text())
    (tmp_path / "variant.py").write_text("from lab_base import MyReceiver\nclass Big(MyReceiver): pass\n")

    def digest():
        return one_point([f"{tmp_path}/variant.py:Big"], aps=2).digest

    before = digest()
    assert digest() == before
    (tmp_path / "lab_base.py").write_text(EXAMPLE.read_text().replace("1 / self.p", "2 / self.p"))
    assert digest() != before


def test_drops_that_happen_to_agree_give_no_interval():
    assert statistics.percentile(np.array([[1.0, 4], [2, 3]]), 0.5) == statistics.Statistic(2.5, None, None)
