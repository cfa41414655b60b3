"""The same channels, in every container and order, read the same."""

import io
import subprocess
import sys

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from emulator import InputError, Settings
from emulator.channels import axes
from emulator.channels.formats import strided
from emulator.channels.formats.file import ChannelFile
from emulator.plan.plan import make_plan
from tests.cases import fading

H = fading(0, 12, 3, 2, 4)


def read(path, **flags):
    return make_plan(Settings(channels=path, **flags)).drop.H


def cells(*entries):
    made = np.empty((1, len(entries)), object)
    for at, entry in enumerate(entries):
        made[0, at] = entry
    return made


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, array in datasets.items():
            file[name] = array


def netcdf(path, script):
    """By the real library, in a process of its own, since it brings a second HDF5."""
    np.save(path.with_suffix(".npy"), H)
    head = (
        f"import netCDF4, numpy as np\nH = np.load({str(path.with_suffix('.npy'))!r})\npath = {str(path)!r}\n"
    )
    subprocess.run([sys.executable, "-c", head + script], check=True, timeout=120)


def mat(path, version, **arrays):
    if version == "7.3":
        hdf5storage.savemat(str(path), arrays, fmt="7.3", store_python_metadata=False)
    else:
        scipy.io.savemat(path, arrays, do_compression=version == "7")


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("results.csi{2}", "block,ap,antenna,ue"),
        ("results.csi{1,2}", "block,ap,antenna,ue"),
        ("results.re + results.im", "block,ap,antenna,ue"),
        ("runs(2).H", "block,ap,antenna,ue"),
        ("sites{:}.user{:}", "ap,ue,block,antenna"),
    ],
)
def test_structs_and_cells(tmp_path, version, name, words):
    runs = np.empty((1, 2), [("H", object), ("seed", object)])
    runs[0, 0], runs[0, 1] = (2 * H, 1.0), (H, 2.0)
    sites = cells(*({"user": cells(*(H[:, ap, :, ue] for ue in range(4)))} for ap in range(3)))
    results = {"csi": cells(3 * H, H), "re": H.real, "im": H.imag, "note": "text", "tau_c": 77.0}
    mat(path := tmp_path / "file.mat", version, results=results, runs=runs, sites=sites, tau_c=99.0)
    plan = make_plan(Settings(channels=path, vars=f"H={name}", axes=words))
    np.testing.assert_array_equal(plan.drop.H, H)
    assert plan.scenario.tau_c == (77 if name.startswith("results") else 99)
    assert {"results.csi{2}", "runs(2).H", "sites{3}.user{4}"} <= {
        node.name for node in ChannelFile(path).listing()
    }


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("results.csi{3}", "is 1×2 and counts from 1"),
        ("results.csi{0}", "counts from 1"),
        ("results.cs", "has no cs, only csi, note"),
        ("results.csi", "name one of them"),
        ("results.note", "is no numeric array"),
        ("results.csi{:}", "cells must agree"),
        ("results.csi{1}+results.csi{1}", "two real arrays"),
        ("results{{", "is no variable's name"),
    ],
)
def test_a_wrong_name_is_told_what_there_is(tmp_path, name, complaint):
    mat(path := tmp_path / "file.mat", "7", results={"csi": cells(H[1:], H), "note": "text"})
    with pytest.raises(InputError, match=complaint) as refusal:
        read(path, vars=f"H={name}")
    assert "results.csi{2}  12×3×2×4  complex128" in str(refusal.value)


@pytest.mark.parametrize("fields", [("r", "i"), ("real", "imag"), ("Im", "Re")])
def test_hdf5_keeps_its_order_and_knows_complex_compounds(tmp_path, fields):
    stored = np.empty(H.shape, [(field, ">f8") for field in fields])
    for field in fields:
        stored[field] = H.real if field[0] in "rR" else H.imag
    hdf5(
        tmp_path / "file.h5", **{"day.1/v2.0/csi": stored, "day.1/text": "words", "loop": h5py.SoftLink("/")}
    )
    np.testing.assert_array_equal(read(tmp_path / "file.h5", vars="H=/day.1/v2.0/csi"), H)


def test_hdf5_is_closed_again_and_leads_to_no_other_file(tmp_path):
    hdf5(tmp_path / "other.h5", H=H)
    hdf5(tmp_path / "file.h5", H=h5py.ExternalLink(tmp_path / "other.h5", "H"))
    with pytest.raises(InputError) as kept:
        read(tmp_path / "file.h5")
    hdf5(tmp_path / "file.h5", H=H)
    assert "a link to another file" in str(kept.value) and np.array_equal(read(tmp_path / "file.h5"), H)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_netcdf_with_records_packing_gaps_and_named_dimensions(tmp_path, form):
    netcdf(
        path := tmp_path / "file.nc",
        f"""
with netCDF4.Dataset(path, "w", format="{form}") as file:
    names = ("block", "aps", "antenna", "UE")
    for name, size in zip(names, (None, 3, 2, 4)):
        file.createDimension(name, size)
    packed = file.createVariable("a", "i2", names, fill_value=-9999)
    packed.scale_factor, packed.add_offset = 0.01, 3.0
    packed[:] = np.ma.masked_array(H.real, np.arange(12)[:, None, None, None] + np.zeros(H.shape) == 5)
    file.createVariable("b", "f4", names)[:] = np.ma.masked_array(H.imag, H.imag == H.imag[11].max())
    file.createVariable("tau_c", "i4").assignValue(55)
""",
    )
    plan = make_plan(Settings(channels=path, vars="H=a+b", gaps="skip"))
    np.testing.assert_allclose(plan.drop.H, np.delete(H, [5, 11], axis=0), atol=0.0051)
    assert (plan.scenario.tau_c, plan.warnings) == (55, [])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        read(path, vars="H=a+b", gaps="skip")


def test_cdf5_names_its_cure(tmp_path):
    netcdf(path := tmp_path / "file.nc", "netCDF4.Dataset(path, 'w', format='NETCDF3_64BIT_DATA').close()")
    with pytest.raises(InputError, match="nccopy -k nc4"):
        read(path)


WRITERS = {
    "npy": np.save,
    "fortran.npy": lambda path, array: np.save(
        path, np.asfortranarray(array).astype(array.dtype.newbyteorder())
    ),
    "npz": lambda path, array: np.savez_compressed(path, H=array),
    "h5": lambda path, array: hdf5(path, H=array),
    "mat": lambda path, array: mat(path, "7", H=array),
    "7.3.mat": lambda path, array: mat(path, "7.3", H=array),
}


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("seed", range(3))
def test_axes_in_any_order_with_picked_ues(tmp_path, monkeypatch, kind, seed, held):
    monkeypatch.setattr(axes, "MOST_HELD", 1 << 20 if held else 0)
    full = fading(seed, 2 * 6 * 5, 3, 2, 8).reshape(2, 6, 5, 6, 4, 2)
    words = ["drop", "block", "3", "ap*antenna", "ue", "ue", "reim"]
    order = np.random.default_rng(seed).permutation(7)
    order[np.isin(order, (4, 5))] = 4, 5
    WRITERS[kind](
        path := tmp_path / f"file.{kind}", np.stack([full.real, full.imag], axis=-1).transpose(order)
    )
    plan = make_plan(Settings(channels=path, axes=[words[at] for at in order], antennas=2, ues=3, seed=seed))
    [note] = [line for line in plan.understood if "picks" in line]
    picked = list(map(int, note.partition("has ")[2].removesuffix(" (from 0)").split(",")))
    expected = full[:, :, 3].reshape(2, 6, 3, 2, 8)[..., picked]
    np.testing.assert_array_equal([drop.H for drop in plan.drops.drops], expected)


def test_antennas_may_run_slower_than_aps_and_have_a_second_axis(tmp_path):
    np.save(tmp_path / "H.npy", H.transpose(0, 2, 1, 3).reshape(12, 6, 4))
    np.testing.assert_array_equal(read(tmp_path / "H.npy", axes="Blocks, antenna*AP, UEs", aps=3), H)
    assert read(tmp_path / "H.npy", axes="ue,ap*antenna,antenna", antennas=8).shape == (1, 3, 8, 12)


@given(st.data(), st.lists(st.integers(1, 5), min_size=1, max_size=4), st.sampled_from([0, 20, 1 << 15]))
def test_a_strided_read_is_numpy_s_slice(data, shape, worth_a_seek):
    array = np.arange(np.prod(shape), dtype=">i4").reshape(shape)
    starts = [data.draw(st.integers(0, size - 1)) for size in shape]
    index = [slice(at, data.draw(st.integers(at + 1, size))) for at, size in zip(starts, shape, strict=True)]
    axis = data.draw(st.integers(0, len(shape) - 1))
    index[axis] = np.array(sorted(data.draw(st.sets(st.integers(0, shape[axis] - 1), min_size=1))))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(strided, "_WORTH_A_SEEK", worth_a_seek)
        patch.setattr(strided, "_PIECE_BYTES", 2 * worth_a_seek)
        got = strided.read_slice(
            io.BytesIO(b"abc" + array.tobytes()), 3, array.shape, array.dtype, tuple(index)
        )
    np.testing.assert_array_equal(got, array[tuple(index)])


@pytest.mark.parametrize("kind", ["npy", "h5"])
def test_one_subcarrier_of_a_set_larger_than_memory_is_all_that_is_read(tmp_path, kind):
    """The files are sparse. Whole, each would be 46 GB."""
    shape, path = (12, 10**7, 3, 2, 4), tmp_path / f"set.{kind}"
    if kind == "npy":
        np.lib.format.open_memmap(path, "w+", complex, shape)[:, 777] = H
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("H", shape, complex, chunks=(1, 16, 3, 2, 4))[:, 777] = H
    np.testing.assert_array_equal(read(path, axes="block,777,ap,antenna,ue"), H)
    path.unlink()


@pytest.mark.parametrize(
    "form",
    [lambda xyz: xyz, lambda xyz: xyz.T, lambda xyz: xyz[:, :2], lambda xyz: xyz[:, :2] @ [1, 1j]],
    ids=["rows", "columns", "plane", "complex"],
)
def test_positions_in_each_usual_form(tmp_path, form):
    aps, ues = np.random.default_rng(0).uniform(1, 50, (2, 5, 3))
    np.savez(tmp_path / "f.npz", H=fading(0, 9, 5, 2, 5), rx=form(aps), tx=form(ues))
    plan = make_plan(Settings(channels=tmp_path / "f.npz", vars={"ap_positions": "rx", "ue_positions": "tx"}))
    known = 3 if form(aps).size == 15 else 2
    np.testing.assert_allclose(plan.scenario.layout.aps[:, :known], aps[:, :known])
    np.testing.assert_allclose(plan.drop.ues[:, :known], ues[:, :known])


def test_the_cable_visits_the_aps_in_the_order_asked_for(tmp_path):
    along = np.array([3, 0, 4, 1, 2.0])
    np.savez(tmp_path / "f.npz", H=fading(0, 9, 5, 2, 3), ap_positions=10 * along * np.exp(0.3j))

    def visited(**flags):
        scenario = make_plan(Settings(channels=tmp_path / "f.npz", **flags)).scenario
        return along[scenario.network.order].tolist()

    assert visited(ap_order="nearest") == visited(ap_order=[2, 4, 5, 1, 3]) == [0, 1, 2, 3, 4]
    assert visited(ap_order="nearest", order="reverse") == [4, 3, 2, 1, 0]
    with pytest.raises(InputError, match="needs the APs' positions"):
        visited(ap_order="nearest", vars="ap_positions=")
    with pytest.raises(InputError, match="--ap-order must list all 5 APs"):
        visited(ap_order="1,2")


def test_parameters_in_attributes_or_elsewhere_are_read_or_named(tmp_path):
    with h5py.File(path := tmp_path / "file.h5", "w") as file:
        file["H"], file["config/power_dBm"] = H * 1e-6, 3.0
        file.attrs["tau_p"], file["H"].attrs["tau_c"] = 8, 90
    plan = make_plan(Settings(channels=path, gains="physical"))
    [warning] = plan.warnings
    assert plan.scenario.tau_p == 8 and warning.endswith("--vars p_dbm=/config/power_dBm,tau_c=H@tau_c")
    cured = make_plan(Settings(channels=path, gains="physical", vars=warning.split()[-1])).scenario
    assert (cured.p[0], cured.tau_c) == (pytest.approx(0.002, rel=0.003), 90)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_s_units_attributes_and_dimension_names_hold_for_every_array(tmp_path, form):
    netcdf(
        path := tmp_path / "file.nc",
        f"""
with netCDF4.Dataset(path, "w", format="{form}") as file:
    for name, size in dict(ue=3, ap=3, m=2, n=2, xyz=3).items():
        file.createDimension(name, size)
    R = np.arange(1, 10).reshape(3, 3, 1, 1) * np.eye(2) * 1e-10
    file.createVariable("R", "f8", ("ue", "ap", "m", "n"))[:] = R
    file.createVariable("ap_positions", "f8", ("xyz", "ap"))[:] = [[0, 10, 20], [1, 1, 1], [5, 5, 5]]
    file.createVariable("p", "f8").units = "mW"
    file["p"].assignValue(2)
    file.tau_p = 2
""",
    )
    plan = make_plan(Settings(channels=path, gains="physical", noise_dbm=-70))
    np.testing.assert_allclose(plan.drop.R[..., 0, 0], np.arange(1, 10).reshape(3, 3).T)
    assert (plan.scenario.p[0], plan.scenario.tau_p, plan.scenario.layout.aps[1].tolist()) == (
        0.002,
        2,
        [10, 1, 5],
    )


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_table_of_cells(tmp_path, version):
    table = np.empty((3, 4), object)
    for ap, ue in np.ndindex(3, 4):
        table[ap, ue] = H[:, ap, :, ue]
    mat(path := tmp_path / "file.mat", version, links=table)
    np.testing.assert_array_equal(read(path, vars="H=links{:,:}", axes="ap,ue,block,antenna"), H)


def test_a_folder_is_refused_as_no_file(tmp_path):
    with pytest.raises(InputError, match=r"^it is not a file$"):
        ChannelFile(tmp_path)
    with pytest.raises(InputError, match=r"^cannot read it: No such file"):
        ChannelFile(tmp_path / "missing.npz")
