"""The rules that say which UEs each AP serves."""

import pickle
from functools import partial

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from emulator import Channels, InputError, Settings
from emulator.channels.world import World
from emulator.scenario.clusters import cluster_rule
from tests.cases import ROOT, fading

GAINS = np.array(
    [
        [9, 1, 2, 1, 3],
        [5, 2, 8, 2, 4],
        [1, 3, 4, 3, 7],
        [0, 6, 1, 9, 5],
    ]
)
PILOTS = np.array([0, 0, 1, 1, 1])


def served(rule, gains=GAINS, order=range(4)):
    return ["".join(map(str, np.flatnonzero(row))) for row in cluster_rule(rule).serves(gains, PILOTS, order)]


@pytest.mark.parametrize(
    ("rule", "ues_by_ap"),
    [
        ("dcc", ["04", "02", "14", "13"]),
        ("strongest:1", ["0", "2", "4", "13"]),  # the last AP is also the master of UE 1
        ("strongest:2", ["04", "02", "24", "13"]),
        ("window:3", ["024", "024", "124", "134"]),  # the UEs' order is 0, 2, 4, 1, 3
        (" Window: 99", ["01234"] * 4),
    ],
)
def test_a_rule_gives_each_ap_its_ues(rule, ues_by_ap):
    assert served(rule) == ues_by_ap


def test_a_window_follows_the_stripe_and_not_the_numbers_of_the_aps():
    order = [2, 0, 3, 1]
    assert served("window:3", GAINS[np.argsort(order)], order) == [
        served("window:3")[ap] for ap in np.argsort(order)
    ]


@pytest.mark.parametrize("rule", ["dcc", "strongest:2", "window:2"])
def test_a_silent_ue_is_not_served_and_takes_no_place(rule):
    serves = World(Settings(aps=6, ues=4, tau_p=2, power_mw=[50, 0, 50, 50], clusters=rule)).drops[0].serves
    assert not serves[:, 1].any() and (serves.sum(axis=1) >= 1).all()
    assert rule == "dcc" or (serves.sum(axis=1) >= 2).all()


def test_dcc_gives_the_clusters_of_the_book():
    file = ROOT / "tests" / "clusters" / "L24_N2_K10.mat"
    by_rule, from_file = (World(Settings(channels=file, clusters=rule)).drops[0] for rule in ("dcc", "file"))
    assert 0 < from_file.serves.mean() < 1 and np.array_equal(by_rule.serves, from_file.serves)


def above(gains, pilots, share):
    return gains >= share * gains.max(axis=0)


def test_a_function_is_called_for_each_drop_and_travels_with_its_values():
    scenario, other = (World(Settings(aps=6, clusters=partial(above, share=x))).scenario for x in (0.5, 0.4))
    for number in range(2):
        drop = pickle.loads(pickle.dumps(scenario)).drop(number)
        assert np.array_equal(drop.serves, above(drop.R[..., 0, 0].real, None, 0.5))
    assert str(scenario.clusters) == "above" and scenario.clusters.fingerprint != other.clusters.fingerprint


def test_a_topology_may_name_a_rule_but_no_code(tmp_path):
    text = (ROOT / "topologies" / "star.toml").read_text(encoding="utf-8")
    (tmp_path / "site.toml").write_text(f'{text}\n[run]\nclusters = "window:3"\n', encoding="utf-8")
    assert str(World(Settings(topology=tmp_path / "site.toml")).scenario.clusters) == "window:3"
    assert World(Settings(topology=tmp_path / "site.toml", clusters="all")).drops[0].serves is None
    (tmp_path / "rule.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n")
    (tmp_path / "site.toml").write_text(
        f"{text}\n[run]\nclusters = '{tmp_path}/rule.py:f'\n", encoding="utf-8"
    )
    with pytest.raises(InputError, match=r"run\.clusters"):
        World(Settings(topology=tmp_path / "site.toml"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("clusters", "complaint"),
    [
        ("ddc", "must be dcc, strongest:W"),
        ("dcc:4", "must be dcc, strongest:W"),
        ("window", "window:W needs the number"),
        ("strongest:0", "at least 1"),
        ("strongest:2.5", "at least 1"),
        ("file", "add --channels FILE"),
        ("nowhere.py:f", "there is no file nowhere.py"),
        (np.ones((3, 2)), "pass lambda gains, pilots: D"),
        (lambda gains: gains, "raised TypeError"),
        (lambda gains, pilots: None, "must return an array"),
        (lambda gains, pilots: gains.T > 0, r"shaped \[L, K\] = \[3, 2\], not \[2, 3\]"),
        (lambda gains, pilots: gains, "must return True or 1"),
    ],
)
def test_a_bad_rule_is_refused(clusters, complaint):
    with pytest.raises(InputError, match=complaint):
        World(Settings(aps=3, ues=2, clusters=clusters)).remarks()


H = fading(0, 8, 3, 2, 4)
D = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])


def clusters_of(channels, **settings):
    return [drop.serves for drop in World(Settings(channels=channels, clusters="file", **settings)).drops]


def test_a_files_clusters_follow_its_axes_its_drops_and_the_picked_ues(tmp_path):
    assert np.array_equal(clusters_of(Channels(H, D=D.T.astype(bool))), [D])
    axes = "drop,block,ap,antenna,ue"
    assert np.array_equal(clusters_of(Channels([H, H], D=[D, 1 - D]), axes=axes), [D, 1 - D])
    savemat(tmp_path / "a.mat", {"H": [H, H], "A": np.dstack([D, 1 - D])})
    assert np.array_equal(clusters_of(tmp_path / "a.mat", axes=axes, vars="D=A"), [D, 1 - D])
    world = World(Settings(channels=Channels(H, D=D), clusters="file", ues=2))
    assert np.array_equal(world.file_drop(3).serves, D[:, world.source.chosen(3)])


def test_the_clusters_may_be_truth_values_in_any_format(tmp_path):
    arrays, axes = {"H": H, "D": D.astype(bool)}, "block,ap,antenna,ue"
    np.savez(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", arrays)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    for name in ("a.npz", "a.mat", "a.h5"):
        assert np.array_equal(clusters_of(tmp_path / name, axes=axes), [D])
        assert np.array_equal(clusters_of(tmp_path / name, axes=axes, vars="D=D"), [D])
    savemat(tmp_path / "b.mat", {"H": 2 * H, "D": D == 0})
    assert np.array_equal(
        clusters_of([tmp_path / "a.mat", tmp_path / "b.mat"], axes=f"drop,{axes}"), [D, 1 - D]
    )


@pytest.mark.parametrize(
    ("bad", "complaint"),
    [(None, "needs its D, which is 3×4"), (D[:2], "must be 3×4"), (2 * D, "must be 1 where")],
)
def test_a_bad_d_is_refused_only_if_it_is_used(bad, complaint):
    with pytest.raises(InputError, match=complaint):
        clusters_of(Channels(H, D=bad))
    assert World(Settings(channels=Channels(H, D=bad), clusters="dcc")).drops[0].serves.any()
