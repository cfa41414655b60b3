"""What misleads gets a warning with a cure that works, and ordinary fading gets none."""

import shlex
from itertools import product

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

from emulator import InputError, Settings
from emulator.cli.commands.launch import command as launch
from emulator.cli.group import cli
from emulator.cli.options import settings_from
from emulator.plan.plan import make_plan
from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import build_scenario
from tests.cases import EXPECTED_FIELD, FIELD, fading, gaussian


@pytest.fixture
def plan_of(tmp_path):
    def plan(arrays, **flags):
        np.savez(tmp_path / "file.npz", **(arrays if isinstance(arrays, dict) else {"H": arrays}))
        return make_plan(Settings(channels=tmp_path / "file.npz", **flags))

    return plan


def scattered(seed, B, L, N, K, memory=0.0):
    """The paper's correlated fading and its R, with a correlation of `memory` between blocks."""
    R = build_scenario(Settings(aps=L, antennas=N, ues=K, seed=seed, noise_dbm=-105)).drop().R
    white = gaussian(np.random.default_rng(seed), B, L, K, N, 1)
    for block in range(1, B):
        white[block] = memory * white[block - 1] + np.sqrt(1 - memory**2) * white[block]
    return (square_root(R) @ white)[..., 0].swapaxes(2, 3), R


def plan_from(words):
    flags = launch.make_context("launch", list(words)).params
    return make_plan(settings_from({key: flags[key] for key in flags.keys() - {"as_json", "per_ap"}}))


@pytest.mark.parametrize("blocks", [2, 3, 8, 24, 600])
def test_ordinary_fading_gets_no_warning(plan_of, blocks):
    for seed, (sizes, memory) in enumerate(
        product([(1, 1, 1), (2, 2, 3), (12, 4, 6), (24, 1, 16)], (0, 0.7))
    ):
        H, R = scattered(seed, blocks, *sizes, memory)
        assert plan_of(H).warnings == plan_of({"H": H, "R": R}).warnings == []


@pytest.mark.parametrize("blocks", [1, 4, 200])
@pytest.mark.parametrize("antennas", [1, 4])
def test_a_channel_that_stands_still_whatever_its_phase(plan_of, blocks, antennas):
    rng = np.random.default_rng(0)
    H = fading(0, 1, 6, antennas, 3, 2) * np.exp(6j * rng.random((blocks, 6, 1, 3)))
    H += 0.2 * gaussian(rng, *H.shape)
    [warning] = plan_of(H).warnings
    assert "optimistic; --csi gains" in warning
    assert plan_of(H, csi="gains").warnings == plan_of(H, csi="perfect").warnings == []


def test_one_fixed_transmitter_among_moving_ones(plan_of):
    H = fading(0, 30, 6, 2, 4)
    H[..., 2] = H[:1, ..., 2]
    [warning] = plan_of(H).warnings
    assert "the channels of ue3 hardly vary" in warning


@pytest.mark.parametrize(
    ("arrange", "axes", "cure"),
    [
        (lambda H: H, "block,block,ap,antenna,ue", "--axes drop,block,ap,antenna,ue"),
        (lambda H: np.moveaxis(H, 0, -1), "block,ap,antenna,ue,block", "--axes block,ap,antenna,ue,drop"),
        (np.concatenate, None, "call it drop"),
        (lambda H: np.concatenate(H.swapaxes(0, 1)), None, "call it drop"),
    ],
)
def test_statistics_that_change_along_the_blocks(plan_of, arrange, axes, cure):
    [warning] = plan_of(
        arrange(np.array([fading(seed, 20, 5, 2, 4, 9) for seed in range(6)])), axes=axes
    ).warnings
    assert "the mean gains change along the blocks" in warning and cure in warning


@pytest.mark.parametrize(
    "spoil", [lambda R: R / 3, lambda R: R * 3, np.conj, lambda R: R.swapaxes(0, 1), lambda R: R[::-1]]
)
def test_an_r_that_does_not_fit(plan_of, spoil):
    H, R = scattered(0, 30, 6, 4, 6)
    [warning] = plan_of({"H": H, "R": spoil(R)}).warnings
    assert "R does not fit H" in warning and "--vars R=" in warning
    assert plan_of({"H": H, "R": spoil(R)}, vars="R=").warnings == []


def test_estimates_that_are_worse_than_their_covariance_says(plan_of):
    H = fading(0, 20, 3, 2, 3)
    noisy, exact = H + gaussian(np.random.default_rng(1), *H.shape), np.zeros((3, 3, 2, 2))
    assert "do not fit their covariance" in plan_of({"H": H, "H_hat": noisy, "R_tilde": exact}).warnings[0]
    assert plan_of({"H": H, "H_hat": noisy, "R_tilde": exact + np.eye(2)}).warnings == []
    assert plan_of({"H": H, "H_hat": H.astype(np.complex64), "R_tilde": exact}).warnings == []


def test_half_of_a_complex_number_is_not_dropped_in_silence(plan_of):
    H = fading(0, 20, 3, 3, 4)
    pair = np.array([H.real, H.imag])
    cut, real = plan_of(pair, axes="first,block,ap,antenna,ue").warnings
    assert "write --axes reim,block,ap,antenna,ue" in cut and "the channels are real" in real
    assert "the channels are real" in plan_of(pair, axes="block,block,ap,antenna,ue").warnings[0]
    assert "the channels are real" in plan_of(H.real + 0j).warnings[0]
    assert "only entry 1 of the 2" in plan_of(np.array([H, H]), axes="1,block,ap,antenna,ue").warnings[0]
    assert plan_of(pair, axes="reim,block,ap,antenna,ue").warnings == []


def test_scales(plan_of):
    H, p = fading(0, 20, 3, 2, 2), np.array([0.01, 0.2])
    np.testing.assert_allclose(plan_of(H, gain_db=20).drop.H, 10 * H)
    np.testing.assert_allclose(plan_of(H * 1e-7, gains="physical", noise_dbm=-90, gain_db=20).drop.H, H)
    scaled = plan_of({"H": 1e-9 * H, "p": p}, snr_db=7).drop.H
    assert np.mean(p * abs(scaled) ** 2) == pytest.approx(10**0.7) and np.ptp(abs(scaled / H)) < 1e-12
    with pytest.raises(InputError, match="use one of them"):
        plan_of(H, snr_db=7, gain_db=3)


def test_gaps(plan_of):
    H = fading(0, 20, 3, 2, 6)
    H[[3, 9], 1, 0, 2] = np.nan
    np.testing.assert_array_equal(plan_of(H, gaps="skip").drop.H, np.delete(H, [3, 9], axis=0))
    np.testing.assert_array_equal(plan_of(H, gaps="zero").drop.H, np.nan_to_num(H))
    assert {plan_of(H, gaps="skip", ues=2, seed=seed).blocks for seed in range(8)} == {18, 20}
    H[:, 0, 0, 0] = np.nan
    with pytest.raises(InputError, match=r"(?s)every block has one.*These flags.*--gaps zero"):
        plan_of(H, gaps="skip")


@pytest.mark.parametrize("name", EXPECTED_FIELD)
def test_the_command_that_channels_offers_runs_with_no_warning(name):
    shown = CliRunner().invoke(cli, ["channels", str(FIELD / name)])
    assert shown.exit_code == 0 and "SNR at one antenna" in shown.output
    program, command, *words = shlex.split(shown.output.splitlines()[-1])
    assert (program, command, plan_from(words).warnings) == ("stripe-emu", "launch", [])


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("ceiling.nc", "position, cycle, receiver"),
        ("campaign.h5", "/run2/csi  4×3×5×24"),
        ("results.mat", "results.csi{2}"),
        ("pilot_lengths.mat", "tau_p  1×3"),
        ("four_drops.npy", "4×24×4×3×5  complex64"),
    ],
)
def test_a_refusal_lists_the_variables_and_gives_a_cure_that_works(name, listed):
    with pytest.raises(InputError) as refusal:
        make_plan(Settings(channels=FIELD / name))
    assert listed in str(refusal.value)
    scenario = plan_from(
        ["--channels", str(FIELD / name), *shlex.split(str(refusal.value).splitlines()[-1])]
    ).scenario
    assert (scenario.aps, scenario.ues) == (4, 5)


def test_the_book_s_order_alone_does_not_raise_the_gains_in_silence(tmp_path):
    H = fading(0, 20, 3, 2, 4)
    scipy.io.savemat(tmp_path / "f.mat", {"H": H.reshape(20, 6, 4).swapaxes(0, 1), "L": 3, "N": 2, "K": 4})
    assert "--gain-db -30 makes it W" in make_plan(Settings(channels=tmp_path / "f.mat")).warnings[0]
    cured = make_plan(Settings(channels=tmp_path / "f.mat", gain_db=-30))
    assert cured.warnings == [] and np.allclose(cured.drop.H, H)


def test_an_empty_block_and_a_radius(plan_of):
    H = fading(0, 20, 3, 2, 4)
    H[7] = 0
    [warning] = plan_of({"H": H, "R": 500.0}).warnings
    assert "count with SE 0: 7;" in warning
