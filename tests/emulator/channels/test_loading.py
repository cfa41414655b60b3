import re
import struct
import zipfile

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io

from emulator import InputError, Settings
from emulator.planning.plan import make_plan
from tests.cases import EXPECTED_SE, REFERENCE, gaussian, reference_case

STRIPES, BOOK = "unequal_L5_N3_K7.mat", "unequal_L5_N3_K7_book.mat"
CLUTTER = {
    "title": "a run",
    "cells": np.array([1, "a"], dtype=object),
    "options": {"a": 1.0},
    "B": 100e6,
    "C": np.eye(2),
}


def variables(name, *without):
    return {k: v for k, v in scipy.io.loadmat(REFERENCE / name).items() if k[0] != "_" and k not in without}


def plan_of(path, **flags):
    return make_plan(Settings(channels=path, **flags))


def saved(tmp_path, arrays, name="file.mat"):
    (np.savez if name.endswith("npz") else lambda path, **kept: scipy.io.savemat(path, kept))(
        tmp_path / name, **arrays
    )
    return tmp_path / name


def assert_same(plan, other, fields=("R", "H", "H_hat", "R_tilde", "pilots")):
    for field in fields:
        np.testing.assert_allclose(
            getattr(plan.drop, field), getattr(other.drop, field), rtol=1e-9, atol=1e-9
        )
    np.testing.assert_allclose(plan.scenario.p, other.scenario.p)
    assert (plan.scenario.tau_p, plan.scenario.tau_c, plan.blocks) == (
        other.scenario.tau_p,
        other.scenario.tau_c,
        other.blocks,
    )


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize("name", EXPECTED_SE)
def test_a_whole_workspace_reads_the_same_in_either_version(tmp_path, name, version):
    hdf5storage.savemat(
        str(tmp_path / "whole.mat"), CLUTTER | variables(name), fmt=version, store_python_metadata=False
    )
    plan, case = plan_of(tmp_path / "whole.mat"), reference_case(name)
    assert_same(plan, plan_of(REFERENCE / name))
    np.testing.assert_allclose(plan.drop.H_hat, case.H_hat, rtol=1e-14)
    np.testing.assert_allclose(plan.scenario.p, case.p, rtol=1e-14)


def test_letters_that_mean_something_else_do_not_block_a_workspace(tmp_path):
    path = saved(tmp_path, variables(STRIPES) | {"L": np.eye(4), "N": 1000, "R": 500})
    np.testing.assert_array_equal(plan_of(path, antennas=3).drop.H, plan_of(REFERENCE / STRIPES).drop.H)


def test_a_matlab_object_in_the_workspace_is_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags = element(6, struct.pack("<II", 17, 0))
    opaque = element(
        14, flags + element(1, b"label") + element(1, b"MCOS") + element(1, b"string") + element(14, b"")
    )
    whole = saved(tmp_path, variables(STRIPES)).read_bytes()
    (tmp_path / "file.mat").write_bytes(whole[:128] + opaque + whole[128:])
    assert_same(plan_of(tmp_path / "file.mat"), plan_of(REFERENCE / STRIPES))


@pytest.mark.parametrize("without", [(), ("C",), ("L", "N", "K")])
def test_the_book_layout_gives_the_same_channels_in_watts(tmp_path, without):
    assert_same(plan_of(saved(tmp_path, variables(BOOK, *without))), plan_of(REFERENCE / STRIPES))


def test_of_several_setups_the_last_is_used(tmp_path):
    arrays = variables(BOOK, "R", "C")
    R = variables(BOOK)["R"]
    plan = plan_of(saved(tmp_path, arrays | {"R_AP": np.stack([2 * R, R], axis=-1)}))
    assert_same(plan, plan_of(REFERENCE / STRIPES))
    assert any("2 setups" in line for line in plan.understood)


@pytest.mark.parametrize("layout", ["stripes", "book"])
@pytest.mark.parametrize(
    "sizes", [(1, 2, 3, 4), (3, 1, 2, 1), (2, 3, 1, 4), (3, 3, 3, 2), (3, 2, 2, 2), (2, 2, 3, 1)], ids=str
)
def test_layouts_are_told_apart_by_sizes_when_they_coincide_or_axes_are_dropped(tmp_path, layout, sizes):
    L, N, K, B = sizes
    H = 30 * gaussian(np.random.default_rng(0), B, L, N, K)
    R = np.arange(1.0, L * K + 1).reshape(L, K, 1, 1) * np.eye(N) * 300
    rows = H.reshape(B, L * N, K)
    arrays = {"H": rows.transpose(1, 2, 0), "R": R.transpose(2, 3, 1, 0)}
    if layout == "book":
        arrays = {"H": rows.transpose(1, 0, 2) / np.sqrt(1000), "R": R.transpose(2, 3, 0, 1) / 1000}
    for name, array in arrays.items():
        while array.ndim > 2 and array.shape[-1] == 1:
            array = arrays[name] = array[..., 0]
    plan = plan_of(saved(tmp_path, arrays | {"L": L, "N": N, "K": K}))
    assert layout in plan.understood[0]
    np.testing.assert_allclose(plan.drop.H, H)
    np.testing.assert_allclose(plan.drop.R, R)


def test_a_truly_ambiguous_workspace_names_the_flag_that_settles_it(tmp_path):
    path = saved(
        tmp_path, {"H": 99 * gaussian(np.random.default_rng(0), 4, 2, 2), "L": 2, "N": 2, "K": 2, "p": 0.1}
    )
    with pytest.raises(InputError, match=r"fits both layouts; add --layout stripes"):
        plan_of(path)
    assert [plan_of(path, layout=layout).scenario.p[0] for layout in ("stripes", "book")] == pytest.approx(
        [0.1, 1e-4]
    )


def test_flags_override_the_file_and_supply_the_rest(tmp_path):
    plan = plan_of(saved(tmp_path, variables(STRIPES, "p")), tau_c=50, blocks=9)
    assert (plan.scenario.tau_c, plan.scenario.tau_p, plan.blocks) == (50, 3, 9)
    assert "50 mW (default), τp=3 (file), τc=50 (flag)" in plan.understood
    positions = variables(STRIPES)["APpositions"].ravel()
    np.testing.assert_array_equal(plan.scenario.layout.aps[:, :2] @ [1, 1j], positions)


def test_the_recipes_for_sionna_and_deepmimo(tmp_path):
    H = 100 * gaussian(np.random.default_rng(0), 12, 3, 2, 4)
    physical = (H * np.sqrt(10 ** (-122 / 10))).astype(np.complex64)
    sionna = np.full((2, 3, 2, 4, 1, 14, 6), np.nan, np.complex64)
    sionna[:, :, :, :, 0, 0] = physical.reshape(2, 6, 3, 2, 4).transpose(0, 2, 3, 4, 1)
    deepmimo = physical.transpose(1, 3, 2, 0)[:, :, None]
    for array, axes in (
        (sionna, "block,ap,antenna,ue,ue,first,block"),
        (deepmimo, "ap,ue,first,antenna,block"),
    ):
        np.save(tmp_path / "H.npy", array)
        plan = plan_of(tmp_path / "H.npy", axes=axes, gains="physical")
        np.testing.assert_allclose(plan.drop.H, H, rtol=1e-6)
        assert plan.warnings == []
        assert "add --gains physical" in plan_of(tmp_path / "H.npy", axes=axes).warnings[0]


H = 100 * gaussian(np.random.default_rng(0), 20, 2, 2, 3)
EYES = np.tile(np.eye(2), (2, 3, 1, 1))


@pytest.mark.parametrize(
    ("arrays", "flags", "complaint"),
    [
        (
            {"H": np.where(np.arange(3) == 1, np.nan, H)},
            {},
            "H has 80 NaN or infinite entries, the first at (0, 0, 0, 1)",
        ),
        ({"R": EYES + 1j * (1 - EYES)}, {}, "R of AP 1 and UE 1 is not Hermitian"),
        ({"R": 2 - EYES}, {}, "is not positive semidefinite"),
        ({"H": H, "R": EYES[:, :2]}, {}, "must be [AP, UE, antenna, antenna] = 2×3×2×2"),
        ({"H": H, "H_hat": H}, {}, "without its error covariance"),
        ({"H": H[0]}, {}, "name each of its axes with --axes"),
        ({"H": H}, {"axes": "block,ap,antena,ue"}, "did you mean 'antenna'?"),
        ({"H": H}, {"aps": 24}, "it has 2 aps, not --aps 24"),
        ({"H": H}, {"noise_dbm": -80}, "add --gains physical"),
        ({"H": H}, {"gains": "physical"}, "drop --gains physical"),
        ({"H": H, "p": np.array([1, 0, 1])}, {}, "positive powers"),
        ({"H": 0 * H}, {}, "every channel in it is zero"),
        ({"H": np.array([{}], dtype=object)}, {}, "not numbers"),
        ({"arr_0": H}, {}, "it holds arr_0, but no H"),
        ({"H": H, "format_version": 2}, {}, "format version 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arrays_get_the_cause_and_the_cure(tmp_path, arrays, flags, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        plan_of(saved(tmp_path, arrays, "file.npz"), **flags)


@pytest.mark.parametrize("kind", ["v5", "v7.3", "npz", "npy"])
@pytest.mark.parametrize("kept", [0.001, 0.3, 0.999])
def test_a_truncated_file_is_never_taken_for_a_shorter_one(tmp_path, kind, kept):
    path = (
        saved(tmp_path, variables(STRIPES) | {"later": np.zeros(500)})
        if kind == "v5"
        else saved(tmp_path, {"H": H}, "f.npz")
    )
    if kind == "v7.3":
        hdf5storage.savemat(str(path := tmp_path / "new.mat"), variables(STRIPES), fmt="7.3")
    if kind == "npy":
        np.save(path := tmp_path / "H.npy", np.tile(H, (9, 1, 1, 1)))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="truncated"):
        plan_of(path)


def test_arrays_under_other_names_are_not_ignored_in_silence(tmp_path):
    [warning] = plan_of(saved(tmp_path, {"H": H, "Hhat": H, "power": 0.2}, "file.npz")).warnings
    assert "ignored: Hhat, power" in warning


def test_octave_s_text_format_names_its_cure(tmp_path):
    (tmp_path / "text.mat").write_text("# Created by Octave 7.3.0\n# name: H\n# type: matrix\n")
    with pytest.raises(InputError, match=r"Octave's text format; save it again with save -v7"):
        plan_of(tmp_path / "text.mat")


def test_an_array_too_large_for_memory_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("H.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c16", "fortran_order": False, "shape": (10**9, 24, 4, 10)}
        )
    hdf5storage.savemat(str(tmp_path / "huge.mat"), {"L": 24.0}, fmt="7.3")
    with h5py.File(tmp_path / "huge.mat", "a") as file:
        file.create_dataset("H", (10**9, 10, 96), float, chunks=(1, 10, 96))
    for name in ("huge.npz", "huge.mat"):
        with pytest.raises(InputError, match="save fewer realisations"):
            plan_of(tmp_path / name)
