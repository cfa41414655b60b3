"""Paths, gains, stacks of files, units and packed integers are read as they were meant, or refused."""

import json
import shlex

import h5py
import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

from emulator import InputError, Settings, launch
from emulator.channels.world import World
from emulator.cli.commands.launch import command as launch_command
from emulator.cli.group import cli
from emulator.cli.options import settings_from
from tests.cases import FIELD, fading, gaussian
from tests.command import command

FORMS = FIELD / "forms"
CASES = json.loads((FORMS / "expected.json").read_text())
CURES = {
    "one path of six": "--axes drop,ap,antenna,ue,ue,path,block",
    "OFDM symbols taken for APs": "--axes block,first,antenna,ue",
    "path loss normalised away": "normalize_channel=False",
    "degrees named X and Y": "longitude (for x) and latitude (for y)",
}
H = fading(0, 20, 4, 2, 3)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings_of(words):
    flags = launch_command.make_context("launch", list(words)).params
    return settings_from({key: flags[key] for key in flags.keys() - {"as_json", "per_ap"}})


def suggested(*files):
    """Return the world of the command that `stripe-emu channels` suggests, which must get no warning."""
    shown = CliRunner().invoke(cli, ["channels", *map(str, files)])
    assert shown.exit_code == 0, shown.output
    world = World(settings_of(shlex.split(shown.output.splitlines()[-1])[2:]))
    assert world.remarks()[1] == []
    return world


def read(channels, **settings):
    world = World(Settings(channels=channels, **settings))
    world.remarks()
    return world


def hdf5(units, **arrays):
    with h5py.File("file.h5", "w") as file:
        for name, array in ({"H": H} | arrays).items():
            file[name] = array
        for name, unit in units.items():
            file[name].attrs["units"] = unit
    return "file.h5"


def cells(shape, content):
    array = np.empty(shape, object)
    for index in np.ndindex(shape):
        array[index] = content(*index)
    return array


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
async def test_each_form_gives_its_expected_result_over_real_processes(tmp_path, name):
    case = CASES[name]
    flags = case["flags"].split()
    if case.get("warns"):
        flags += ["--blocks", "5"]
    elif "--blocks" in flags:
        flags += ["--blocks", "300"]  # which the tolerance still allows
    outcome = await command("launch", *flags, "--no-probe", "--json", "--out", tmp_path, cwd=FORMS)
    report = outcome.report
    assert (outcome.status, report["check"]["passed"]) == (0, True)
    if case.get("warns"):
        [warning] = report["warnings"]
        assert CURES[name] in warning
        return
    np.testing.assert_allclose(
        [ue["se"] for ue in report["ues"]], case["se"], atol=case.get("tolerance", 1e-4)
    )
    assert (report["warnings"], report["config"]["power_mw"]) == ([], case.get("power_mw", 50))
    if "ap2_x_m" in case:
        assert report["nodes"][1]["position_m"][0] == pytest.approx(case["ap2_x_m"])


@pytest.mark.parametrize("name", [name for name in CASES if "--channels" in CASES[name]["flags"]])
def test_the_suggested_command_reads_what_the_right_flags_read(monkeypatch, name):
    monkeypatch.chdir(FORMS)
    settings = settings_of(CASES[name]["flags"].split())
    if CASES[name].get("warns"):
        assert CURES[name] in World(settings).remarks()[1][0]
        return
    world, right = suggested(*settings.channels), World(settings)
    scale = 1 if settings.snr_db is None else right.source.gain  # which the file does not state
    np.testing.assert_allclose(scale * world.drops[0].R, right.drops[0].R, atol=1e-12)
    np.testing.assert_array_equal(world.scenario.p, right.scenario.p)


def test_links_with_different_numbers_of_paths_in_an_array_of_structs():
    rng = np.random.default_rng(0)
    links = np.empty((3, 4), [("coeff", object)])
    expected = np.empty_like(H)
    for ue, ap in np.ndindex(3, 4):
        links[ue, ap]["coeff"] = 3 * (1 + ap) * gaussian(rng, 1, 2, 3 + ue, 20)
        expected[:, ap, :, ue] = links[ue, ap]["coeff"].sum(axis=2)[0].T
    scipy.io.savemat("file.mat", {"s": links})
    np.testing.assert_allclose(suggested("file.mat").drops[0].H, expected)
    listing = CliRunner().invoke(cli, ["channels", "file.mat"]).output
    assert "s(:,:).coeff stacks" in listing and "s{" not in listing
    with pytest.raises(InputError, match="cells must agree"):
        read("file.mat", vars="H=s(:,:).coeff", axes="ue,ap,ue,antenna,block,block")


def test_a_cell_for_each_link():
    scipy.io.savemat("file.mat", {"h": cells((4, 3), lambda ap, ue: H[:, ap, :, ue].T)})
    np.testing.assert_allclose(suggested("file.mat").drops[0].H, H)


def test_paths_are_recognised_by_their_powers_and_may_be_padded_with_nan():
    paths = gaussian(np.random.default_rng(0), 4, 2, 3, 1, 5, 20) * 10 * 0.5 ** np.arange(5)[:, None]
    paths *= np.arange(1, 5).reshape(4, 1, 1, 1, 1, 1)
    paths[0, :, :, :, 3:] = np.nan
    np.save("file.npy", paths)
    expected = np.nansum(paths, axis=4)[:, :, :, 0].transpose(3, 0, 1, 2)
    np.testing.assert_allclose(suggested("file.npy").drops[0].H, expected)


def test_delays_beside_a_frequency_response_make_no_axis_one_of_paths():
    np.savez("file.npz", H=H, tau=np.full((4, 3, 4), 1e-7))
    assert read("file.npz", vars="H=H").remarks()[1] == []


def test_a_multicell_workspace_that_states_m():
    M, K, L = 5, 3, 2
    gains = 10 ** np.random.default_rng(0).uniform(0, 2, (K, L, L))
    channels = gaussian(np.random.default_rng(1), M, 30, K, L, L) * np.sqrt(gains)
    R = np.eye(M)[..., None, None, None] * gains
    scipy.io.savemat("file.mat", {"H": channels, "R": R, "M": M, "K": K, "L": L})
    drop = suggested("file.mat").drops[0]
    np.testing.assert_allclose(drop.H, channels.reshape(M, 30, K * L, L).transpose(1, 3, 0, 2))
    np.testing.assert_allclose(drop.R[..., 0, 0], gains.reshape(K * L, L).T)


@pytest.mark.parametrize("letters", [{"M": 4, "N": 2}, {"L": 4, "M": 2}])
def test_m_counts_whatever_l_and_n_leave(letters):
    drops = np.array([fading(seed, 20, 4, 2, 3) for seed in range(5)])
    arrays = {"H": drops.transpose(3, 4, 2, 1, 0), "K": 3, "nbrOfSetups": 5}
    scipy.io.savemat("file.mat", arrays | letters)
    np.testing.assert_allclose([drop.H for drop in suggested("file.mat").drops], drops)


GAINS_DB = np.random.default_rng(0).uniform(0, 25, (6, 4))
GAINS = 10 ** (GAINS_DB / 10)


@pytest.mark.parametrize(
    ("arrays", "antennas", "scale"),
    [
        ({"gainOverNoisedB": GAINS_DB - 30, "N": 2, "p": 100}, 2, 1),
        ({"gainOverNoise": GAINS.T / 1000, "L": 6, "K": 4, "N": 3, "R": 500}, 3, 1),
        ({"BETAA": GAINS, "dist": 1 / GAINS, "M": 6, "K": 4}, 1, 1),
        ({"beta_dB": GAINS_DB - 120, "APpositions": np.arange(6) * 9j}, 4, 10**0.2),
    ],
)
def test_gains_alone(arrays, antennas, scale):
    scipy.io.savemat("file.mat", arrays)
    drop = suggested("file.mat").drops[0]
    assert drop.H is None
    np.testing.assert_allclose(drop.R, scale * GAINS[..., None, None] * np.eye(antennas))


def test_a_lone_real_matrix_is_offered_as_gains():
    np.save("file.npy", GAINS_DB - 120)
    np.testing.assert_allclose(suggested("file.npy").drops[0].R[..., 0, 0], 10**0.2 * GAINS)


def test_a_unit_in_a_text_of_its_own_is_not_passed_over():
    scipy.io.savemat("file.mat", {"H": H, "p": 20, "p_unit": "dBm"})
    [warning] = read("file.mat", axes="block,ap,antenna,ue", vars="p_mw=p").remarks()[1]
    assert "p_unit seems to give a unit" in warning


def test_each_setup_of_gains_is_a_drop():
    scipy.io.savemat("file.mat", {"gainOverNoisedB": np.dstack([GAINS_DB - 30, GAINS_DB - 20]), "N": 1})
    np.testing.assert_allclose([drop.R[..., 0, 0] for drop in read("file.mat").drops], [GAINS, 10 * GAINS])


def test_decibels_are_not_taken_for_linear_gains_nor_a_loss_for_a_gain():
    np.savez("file.npz", x=GAINS_DB - 10)
    with pytest.raises(InputError, match="gain_db=x"):
        read("file.npz", vars="gain=x")
    np.savez("file.npz", path_loss=GAINS_DB + 70)
    assert "launch" not in CliRunner().invoke(cli, ["channels", "file.npz"]).output


def test_files_stack_what_differs_and_share_the_rest():
    names = [f"ue{ue}.npz" for ue in range(3)]
    R = np.eye(2) * np.mean(abs(H) ** 2, axis=(0, 2))[:3, :, None, None]
    for ue, name in enumerate(names):
        np.savez(name, H=H[:, :3, :, ue], R=R[:, ue], p=0.1 * (ue + 1), tau_c=77, ue_positions=[ue, 5.0])
    world = suggested(*names)
    np.testing.assert_allclose(world.drops[0].H, H[:, :3])
    np.testing.assert_allclose(world.drops[0].R, R)
    assert (world.scenario.powers_mw, world.scenario.tau_c) == ((100, 200, 300), 77)
    assert world.drops[0].ues[:, 0].tolist() == [0, 1, 2]
    report = launch(Settings(channels=names, axes="ue,block,ap,antenna", in_process=True, probe=False))
    assert report.config.channels == "ue0.npz + ue1.npz + ue2.npz"


def test_containers_get_each_file_of_a_stack():
    flags = [word for ue in range(3) for word in ("--channels", str(FORMS / f"user_{ue}.npy"))]
    written = CliRunner().invoke(cli, ["compose", *flags, "--axes", "ue,ap,antenna,block"]).output
    assert " ".join(f"--channels /channels/{ue + 1}-user_{ue}.npy" for ue in range(3)) in written
    assert all(f"forms/user_{ue}.npy" in written for ue in range(3))


@pytest.mark.parametrize(
    ("other", "axes", "problem"),
    [
        ({"H": H[..., 1]}, None, "name each axis with --axes"),
        ({"H": H[:9, ..., 1]}, "ue,block,ap,antenna", "files must agree"),
        ({"H": H[..., 1], "p": 0.1}, "ue,block,ap,antenna", "a.npz has no p"),
        ({"H": H[..., 0]}, "ue,block,ap,antenna", "the same in all 2 files"),
    ],
)
def test_files_that_cannot_be_stacked(other, axes, problem):
    np.savez("a.npz", H=H[..., 0])
    np.savez("b.npz", **other)
    with pytest.raises(InputError, match=problem):
        read(["a.npz", "b.npz"], axes=axes)


@pytest.mark.parametrize(
    ("value", "unit"),
    [(20, "milliwatts"), (20, "mW"), (2e4, "µW"), (0.02, "Watt"), (13.0103, "dBm"), (-16.9897, "dBW")],
)
def test_a_power_s_unit_leaves_the_gains_alone(value, unit):
    world = read(hdf5({"p": unit}, p=value))
    np.testing.assert_allclose(world.scenario.p, 0.02, rtol=1e-5)
    np.testing.assert_allclose(world.drops[0].H, H)
    assert any("taken to be in W" in warning for warning in world.remarks()[1]) == (unit in ("mW", "dBm"))


@pytest.mark.parametrize(("unit", "metres"), [("km", 1e3), ("centimetres", 0.01), (b"feet", 0.3048)])
def test_a_length_s_unit(unit, metres):
    positions = 50 * np.arange(12.0).reshape(4, 3)
    world = read(hdf5({"ap_positions": unit}, ap_positions=positions / metres))
    np.testing.assert_allclose(world.scenario.layout.aps, positions)


@pytest.mark.parametrize(
    ("name", "value", "unit"),
    [
        ("p", 1, "hp"),
        ("p", 10, "dB"),
        ("ue_positions", np.ones((3, 2)), "degrees_east"),
        ("tau_c", 2, "ms"),
        ("H", abs(H), "dB"),
        ("H", H, "mV"),
    ],
)
def test_a_unit_that_is_not_understood_is_refused(name, value, unit):
    with pytest.raises(InputError, match=f"{name} is in '{unit}'"):
        read(hdf5({name: unit}, **{name: value}))


@pytest.mark.parametrize(
    ("attributes", "mark"),
    [
        ({"valid_min": np.int16(-9000)}, -9001),
        ({"valid_max": 90.0}, 9001),
        ({"_Netcdf4Dimid": 0}, -32767),
        ({"_Unsigned": "true", "_FillValue": np.int16(-1)}, -1),
    ],
)
def test_marks_of_missing_integers(attributes, mark):
    packed = np.random.default_rng(0).integers(0, 900, (*H.shape, 2), np.int16)
    packed[3, 0, 0, 0, 0] = mark
    with h5py.File(hdf5({}, H=packed), "a") as file:
        file["H"].attrs.update(attributes | {"scale_factor": 0.01})
    drop = read("file.h5", axes="block,ap,antenna,ue,reim", gaps="skip").drops[0]
    np.testing.assert_allclose(drop.H, np.delete(packed @ [0.01, 0.01j], 3, axis=0))


def test_complex_records_get_their_scale():
    records = np.zeros(H.shape, [("r", "i2"), ("i", "i2")])
    records["r"], records["i"] = 100 * H.real, 100 * H.imag
    with h5py.File(hdf5({}, H=records), "a") as file:
        file["H"].attrs["scale_factor"] = 0.01
    np.testing.assert_allclose(read("file.h5").drops[0].H, H, atol=0.015)


def test_null_blocks_do_not_lower_the_mean_snr_of_picked_ues():
    with_nulls = np.concatenate([H, np.zeros_like(H)])
    picked = read(with_nulls, gaps="skip", snr_db=10, ues=2).drops[0].H
    np.testing.assert_allclose(picked, read(H, snr_db=10, ues=2).drops[0].H)
