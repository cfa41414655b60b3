import re
import struct
import zipfile

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.linalg

from emulator import InputError, Settings
from emulator.plan.plan import make_plan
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


H = 100 * gaussian(np.random.default_rng(0), 20, 2, 2, 3)
EYES = np.tile(np.eye(2), (2, 3, 1, 1))


@pytest.mark.parametrize(
    ("arrays", "flags", "complaint"),
    [
        (
            {"H": np.where(np.arange(3) == 1, np.nan, H)},
            {},
            "H has 80 NaN or infinite entries, the first in block 0 (from 0), between ap1 and its UE 2",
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
        ({"H": H, "p": np.array([1, -1, 1])}, {}, "positive powers"),
        ({"H": 0 * H}, {}, "every channel in it is zero"),
        ({"H": np.array([{}], dtype=object)}, {}, "not numbers"),
        ({"arr_0": H}, {}, "--vars H=arr_0"),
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
    hdf5storage.savemat(str(tmp_path / "huge.mat"), {"L": 24.0, "K": 10.0}, fmt="7.3")
    with h5py.File(tmp_path / "huge.mat", "a") as file:
        file.create_dataset("H", (10**9, 10, 96), float, chunks=(1, 10, 96))
    for name in ("huge.npz", "huge.mat"):
        with pytest.raises(InputError, match="save fewer realisations"):
            plan_of(tmp_path / name)


@pytest.mark.parametrize("name", EXPECTED_SE)
def test_the_reference_files_get_no_warning(name):
    for csi in (None, "covariance", "gains", "perfect"):
        assert plan_of(REFERENCE / name, csi=csi).warnings == []


@pytest.mark.parametrize(
    ("spoilt", "flags"),
    [
        ({"p": np.logspace(-3, 0, 11)}, {"power_mw": 20}),
        ({"p": -1.0}, {"power_mw": 20}),
        ({"tau_c": np.array([100.0, 200])}, {"tau_c": 90}),
        ({"tau_p": np.array([3.0, 5])}, {"tau_p": 3}),
        ({"tau_p": 0.5, "pilotIndex": np.eye(3)}, {"tau_p": 4, "csi": "perfect"}),
        ({"R": np.full((3, 3, 7, 5), np.nan)}, {"csi": "perfect"}),
        ({"R": np.full((3, 3, 7, 5), np.nan)}, {}),
        ({"R": np.ones((7, 40))}, {"csi": "covariance"}),
        ({"H_hat": np.ones((2, 2)), "R_tilde": "text"}, {"csi": "covariance"}),
        ({"R_tilde": np.full((3, 3, 7, 5), np.inf)}, {"csi": "gains"}),
        ({"K": 3.5, "N": 1000.0, "L": -1.0}, {}),
        ({"K": 10.0}, {}),
        ({"APpositions": np.full((5, 1), np.nan), "UEpositions": {"x": 1.0}}, {}),
        ({"format_version": 7.0, "C": np.full((3, 3, 5, 7), np.nan)}, {}),
    ],
    ids=lambda value: ",".join(value),
)
def test_a_variable_that_is_not_used_is_no_reason_to_refuse(tmp_path, spoilt, flags):
    plan = plan_of(saved(tmp_path, variables(STRIPES) | spoilt), **flags)
    np.testing.assert_array_equal(plan.drop.H, plan_of(REFERENCE / STRIPES).drop.H)


def test_a_flag_overrides_both_of_the_file_s_sizes(tmp_path):
    path = saved(tmp_path, variables(STRIPES, "R", "R_tilde", "H_hat"))
    assert [plan_of(path, **flag).drop.H.shape[1:3] for flag in ({"antennas": 1}, {"aps": 3})] == [
        (15, 1),
        (3, 5),
    ]


@pytest.mark.parametrize(("name", "warned"), [("pilotIndexCF", False), ("pilot_of_ue", True)])
def test_the_pilots_are_those_that_the_workspace_used(tmp_path, name, warned):
    used = np.array([3.0, 3, 1, 2, 1, 2, 2])
    arrays = variables(BOOK, "pilotIndex") | {name: used, "pilotPower": np.full(7, 2.0)}
    plan = plan_of(saved(tmp_path, arrays))
    assert (plan.drop.pilots + 1).tolist() == used.tolist()
    assert [name in warning for warning in plan.warnings] == [True] * warned


def test_two_candidates_for_the_pilots_are_named_and_not_guessed(tmp_path):
    path = saved(
        tmp_path, variables(BOOK, "pilotIndex") | {"pilotsA": np.ones(7), "pilotsB": np.full(7, 2.0)}
    )
    assert "ignored: pilotsA, pilotsB" in plan_of(path).warnings[0]
    chosen = plan_of(path, vars="pilots=pilotsB", csi="covariance")
    assert (chosen.drop.pilots.tolist(), chosen.warnings) == ([1] * 7, [])


@pytest.mark.parametrize("flags", [{"tau_p": 7}, {"ues": 4}], ids=str)
def test_a_flag_that_changes_the_pilot_phase_sets_the_estimates_aside(flags):
    plan = plan_of(REFERENCE / STRIPES, **flags)
    assert not plan.drop.has_given_estimates and "estimate their channels anew" in plan.warnings[0]
    assert plan.scenario.tau_p == flags.get("tau_p", 3)


def test_estimates_of_other_channels_are_not_handed_out(tmp_path):
    arrays = variables(STRIPES)
    plan = plan_of(saved(tmp_path, arrays | {"H_later": arrays["H"][..., ::-1]}), vars="H=H_later")
    assert not plan.drop.has_given_estimates and "ignored: H_hat" in plan.warnings[0]


@pytest.mark.parametrize(
    ("p", "without", "flags", "power_mw", "warned"),
    [
        (0.2, ("R", "Hhat", "C", "B"), {}, 200, True),
        (200.0, ("R", "Hhat", "C", "B"), {}, 200, False),
        (0.2, (), {}, 0.2, True),
        (0.2, (), {"vars": "p_w=p"}, 200, False),
        (0.2, ("R", "Hhat", "C", "B"), {"vars": "p_mw=p"}, 0.2, False),
    ],
)
def test_the_unit_of_the_power_is_never_assumed_in_silence(tmp_path, p, without, flags, power_mw, warned):
    arrays = variables(BOOK, *without) | {"p": p}
    plan = plan_of(saved(tmp_path, arrays), **flags)
    assert 1000 * plan.scenario.p[0] == pytest.approx(power_mw)
    assert plan.scenario.p[0] * np.mean(abs(plan.drop.H) ** 2) == pytest.approx(
        p * np.mean(abs(arrays["H"]) ** 2)
    )
    assert any("unit of p" in warning for warning in plan.warnings) == warned


def test_one_matrix_over_all_antennas_is_cut_into_the_aps_own(tmp_path):
    arrays, R = variables(STRIPES, "H_hat", "R_tilde"), plan_of(REFERENCE / STRIPES).drop.R
    joint = np.stack([scipy.linalg.block_diag(*R[:, ue]) for ue in range(7)], axis=-1)
    np.testing.assert_allclose(plan_of(saved(tmp_path, arrays | {"R": joint})).drop.R, R, atol=1e-6)
