"""Users' channels, QAM and finite bits."""

import hdf5storage
import numpy as np
import pytest
import scipy.io
from scipy.stats import binomtest, norm

from emulator import Settings, audit, launch
from emulator.plan.plan import make_plan
from tests.cases import EXPECTED_SE, LINEAR, REFERENCE, WholeRadio, gaussian, slow
from tests.command import SMALL, command, report_in_process, report_of, sabotage

# Every receiver on one file, and the default on every file. test_receivers.py has all pairs.
CASES = [
    *(("unequal_L5_N3_K7.mat", algo, "5") for algo in EXPECTED_SE["unequal_L5_N3_K7.mat"] if algo != "oslp"),
    *(("contaminated_L24_N1_K24.mat", algo, "5") for algo in ("rls", "sgd")),
    *((name, "oslp", version) for name in EXPECTED_SE for version in ("5", "7.3")),
]


@pytest.mark.parametrize(
    ("name", "algo", "version", "in_process"),
    [
        *((*case, True) for case in CASES),
        ("unequal_L5_N3_K7.mat", "oslp", "7.3", False),
        *(slow(name, "oslp", "5", False) for name in EXPECTED_SE),
    ],
)
def test_a_reference_file_gives_its_expected_se(tmp_path, name, algo, version, in_process):
    path = REFERENCE / name
    if version == "7.3":
        arrays = {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}
        hdf5storage.savemat(str(path := tmp_path / name), arrays, fmt="7.3", store_python_metadata=False)
    report = launch(Settings(channels=path, algo=algo, probe=False, in_process=in_process))
    np.testing.assert_allclose([ue.se for ue in report.ues], EXPECTED_SE[name][algo], rtol=0, atol=1e-8)


@pytest.mark.parametrize("held", [("H",), ("H", "R"), ("R",), ("H_hat", "R_tilde")], ids=str)
def test_each_kind_of_file_gives_the_predicted_error(tmp_path, held):
    rng, gains = np.random.default_rng(0), np.array([[300.0, 40], [20, 90], [50, 50]])
    H = np.sqrt(gains)[:, None] * gaussian(rng, 400, 3, 2, 2)
    R = gains[..., None, None] * np.eye(2)
    np.savez(
        tmp_path / "file.npz", **{key: {"H": H, "R": R, "H_hat": H, "R_tilde": R / 5}[key] for key in held}
    )
    report = report_in_process(
        channels=tmp_path / "file.npz", tau_c=40, blocks=None if held != ("R",) else 400
    )
    assert report.blocks.complete == 400
    np.testing.assert_allclose(
        [ue.mse_measured for ue in report.ues], [ue.mse for ue in report.ues], rtol=0.12
    )


async def test_handed_estimates_survive_faults_under_a_centralised_receiver(tmp_path):
    report = await report_of(
        channels=REFERENCE / "unequal_L5_N3_K7.mat",
        algo="centralized",
        blocks=40,
        faults=["kill:ap2@5-20", "kill:cpu@25-30"],
        out=tmp_path,
        save_signals=True,
    )
    assert (report.blocks.complete, audit(tmp_path)) == (20, [])


async def test_a_ue_without_a_path_has_se_zero(tmp_path):
    np.save(tmp_path / "H.npy", 100 * gaussian(np.random.default_rng(0), 10, 2, 2, 3) * [1, 0, 1])
    outcome = await command(
        "launch",
        "--channels",
        "H.npy",
        "--tau-c",
        300,
        "--modulation",
        "qpsk",
        "--json",
        "--out",
        "run",
        cwd=tmp_path,
    )
    silent = outcome.report["ues"][1]
    assert (outcome.status, silent["se"], silent["ber"]) == (0, 0, pytest.approx(0.5, abs=0.03))
    assert "L=2 N=2 K=3, 10 realisations" in outcome.err and outcome.err.count("no AP has a path to ue2") == 1


def q(x):
    return norm.sf(x)


@pytest.mark.parametrize(
    ("modulation", "snr", "closed_form"),
    [
        ("qpsk", 4.0, lambda snr: q(np.sqrt(snr))),
        (
            "16qam",
            6.0,
            lambda snr: (3 * q(np.sqrt(snr / 5)) + 2 * q(3 * np.sqrt(snr / 5)) - q(5 * np.sqrt(snr / 5))) / 4,
        ),
    ],
)
@pytest.mark.parametrize("algo", ["oslp", "centralized"])
def test_ber_on_a_constant_known_channel_matches_the_closed_form(
    tmp_path, modulation, snr, closed_form, algo
):
    """At this low SNR, a decision on the biased 16-QAM estimate falls outside the interval."""
    H = np.sqrt(snr / 4 / 0.05) * np.exp(1j * np.arange(4)).reshape(1, 2, 2, 1)
    np.savez(tmp_path / "awgn.npz", H=H, H_hat=H, R_tilde=np.zeros((2, 1, 2, 2)))
    report = report_in_process(
        channels=tmp_path / "awgn.npz", modulation=modulation, algo=algo, tau_c=20_000, blocks=40, probe=False
    )
    [ue] = report.ues
    interval = binomtest(round(ue.ber * ue.bits), ue.bits).proportion_ci(0.999)
    assert interval.low < closed_form(snr) < interval.high
    assert (ue.sinr_db, ue.sinr_measured_db) == pytest.approx([10 * np.log10(snr)] * 2, abs=0.03)
    assert ue.evm == pytest.approx(snr**-0.5, rel=0.005)


@pytest.mark.parametrize(
    ("wire", "bits"), [("f32", 32), ("f16", 16), ("bfp16", 16 + 1 / 3), ("bfp5", 5 + 1 / 3)]
)
async def test_bytes_fall_with_the_format_and_symbols_do_not(wire, bits):
    report = await report_of(aps=3, blocks=2, wire=wire, side_wire="f32", probe=False)
    for link in report.links:
        assert (link.data_symbols, link.side_symbols) == (2 * 39_800, 2 * 100)
        assert 0 < link.bytes / 2 - (39_800 * bits + 100 * 32) / 8 < 64
    assert (report.check.reference, report.check.max_error) == ("a replay with the same quantiser", 0)


@pytest.mark.parametrize("algo", [algo if algo in ("oslp", "centralized") else slow(algo) for algo in LINEAR])
async def test_every_receiver_decides_over_a_quantised_wire(algo):
    report = await report_of(
        algo=algo,
        topology="paper" if algo in ("nlmmse", "sgd") else "tree",
        aps=6,
        ues=2,
        tau_c=200,
        chunk=50,
        blocks=20,
        modulation="qpsk",
        wire="bfp12",
        side_wire="f32",
        sgd_step=1e-7,
        faults=["kill:ap5@10"],
        probe=False,
    )
    assert report.check.passed
    assert all(ue.ber < 0.25 and abs(ue.wire_loss_db) < 0.5 for ue in report.ues)


@pytest.mark.parametrize("topology", ["paper", "tree"])
@pytest.mark.parametrize("side_wire", ["bfp4", "bfp8", "f16"])
def test_a_quantised_p_never_derails_the_recursion(topology, side_wire):
    report = report_in_process(
        topology=topology, aps=12, tau_c=60, blocks=20, side_wire=side_wire, noise_dbm=-120, probe=False
    )
    assert max(ue.mse_measured for ue in report.ues) < 0.05


def test_clipping_is_reported():
    report = report_in_process(
        aps=3, tau_c=40, blocks=2, algo="oslp-alt", wire="f16", noise_dbm=-130, se="predicted"
    )
    assert report.links[-1].clipped > 0 and "were clipped" in report.warnings[-1]
    assert "SE, ideal link" in str(report) and "wire loss" in str(report)


@pytest.mark.slow
async def test_a_wrong_quantiser_fails_the_check(tmp_path):
    truncating = "import numpy, nodes.kernel\nnodes.kernel.KERNEL, numpy.rint = None, numpy.floor"
    outcome = await command("launch", *SMALL, "--wire", "bfp16", env=sabotage(tmp_path, truncating))
    assert (outcome.status, "the check failed" in outcome.err) == (1, True)


@pytest.mark.slow
async def test_compare_plots_quality_against_the_rate(tmp_path):
    outcome = await command(
        "compare",
        *SMALL,
        "--algo",
        "oslp",
        "--wire",
        "bfp4-5,f32",
        "--modulation",
        "256qam",
        "--in-process",
        "--json",
        "--out",
        tmp_path,
    )
    coarse, finer, exact = outcome.report["results"]
    assert coarse["gbit_per_s"] < finer["gbit_per_s"] < exact["gbit_per_s"]
    assert coarse["worst_wire_loss_db"] > finer["worst_wire_loss_db"] > 0.5 > exact["worst_wire_loss_db"]
    assert coarse["ber"] > exact["ber"]
    assert {path.name for path in tmp_path.glob("*.png")} == {"sinr.png", "ber.png"}


def test_the_same_seed_gives_the_same_channels_under_any_modulation():
    plan = make_plan(Settings(aps=2, tau_c=30))
    gaussian_block, qam_block = (
        WholeRadio(plan.scenario, plan.drops, name).block(3) for name in ("gaussian", "64qam")
    )
    np.testing.assert_array_equal(gaussian_block.samples[..., :10], qam_block.samples[..., :10])
