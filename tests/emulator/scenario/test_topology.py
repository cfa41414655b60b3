import codecs
import re

import numpy as np
import pytest

from emulator import InputError, Settings
from emulator.plan.plan import make_plan
from emulator.scenario.network import link_name
from emulator.scenario.positions import Spot, read_positions
from emulator.scenario.scenario import build_scenario
from emulator.scenario.topology import shipped

UES = "[[ues]]\narea_m = [[0, 0], [9, 9]]\ncount = 2\n"


def stripe(name, extra=""):
    return f'[[stripe]]\nname = "{name}"\npath_m = [[0, 0], [30, 0]]\naps = 2\n{extra}\n'


def scenario_of(tmp_path, text, **flags):
    path = tmp_path / "hall.toml"
    path.write_bytes(text if isinstance(text, bytes) else f"format_version = 1\n{text}".encode())
    return make_plan(Settings(topology=path, **flags)).scenario


def links(scenario):
    return " ".join(map(link_name, scenario.network.links))


def test_the_shipped_topologies():
    depths = {name: build_scenario(Settings(topology=name)).network.depth for name in shipped()}
    assert depths == {
        "paper": 24,
        "paper-figures": 24,
        "two-stripes": 12,
        "tree": 12,
        "star": 1,
        "stadium": 18,
        "station": 12,
        "corridor": 100,
        "ring": 24,
    }


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            "[radio]\nantenas = 2\n" + stripe("a") + UES,
            "radio.antenas: unknown key; did you mean 'antennas'?",
        ),
        ("antennas = 2\n" + stripe("a") + UES, "antennas: unknown key; it belongs under [radio]"),
        (stripe("a").replace("stripe", "stripes") + UES, "stripes: unknown key; did you mean 'stripe'?"),
        (
            stripe("a") + stripe("b", "height = 3") + UES,
            "stripe[2].height: unknown key; did you mean 'height_m'?",
        ),
        (stripe("a").replace("aps = 2", "aps = 0") + UES, "stripe[1].aps: must be at least 1, not 0"),
        (stripe("a").replace("aps = 2", "") + UES, "stripe[1]: needs aps beside path_m"),
        (stripe("a", "positions_m = [[1, 1]]") + UES, "it has path_m and positions_m"),
        (stripe("a") + UES + "power_mw = nan", "ues[1].power_mw[1]: must be a finite number"),
        (stripe("a") + UES + "power_mw = [1, 2, 3]", "has 3 powers for 2 UEs"),
        (stripe("a") + UES + "power_mw = 2,5", "use a decimal point"),
        (stripe("a").replace('"a"', "“a”") + UES, "use straight quotes"),
        (stripe("a"), "ues: this is required"),
        (stripe("a") + stripe("a") + UES, "duplicate name 'a'"),
        (stripe("cpu") + UES, "is the name of a node"),
        (stripe("a", 'to = "b"') + stripe("b", 'to = "a"') + UES, "'a' → 'b' → 'a' is a cycle"),
        (stripe("a", 'to = "a"') + UES, "is a cycle"),
        (stripe("a", 'to = "trunc"') + stripe("trunk") + UES, "cannot reach the cpu; did you mean 'trunk'?"),
        (stripe("a", 'to = "b"\nat = 3') + stripe("b") + UES, "stripe[1].at: is 3, but 'b' has 2 APs"),
        (stripe("a") + UES + '[run]\nalgo = "evil.py:X"', "a topology file cannot load code"),
        (stripe("a") + UES + '[run]\nfaults = ["kill:ap9"]', "run.faults: fault 'kill:ap9'"),
        (b"format_version = 2\nnew = 1", "reads version 1, not 2; upgrade"),
        (b"", "format_version: this is required"),
        (b"format_version = 1\n# \xe5", "line 2: this is not UTF-8 text"),
        (b"x = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_bad_file_is_named_with_its_key_and_its_cure(tmp_path, text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)) as caught:
        scenario_of(tmp_path, text)
    assert "hall.toml" in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_topology_reads_the_same_from_a_windows_editor(tmp_path, encoding):
    saved = shipped()["station"].read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding)
    clean = build_scenario(Settings(topology="station"))
    np.testing.assert_array_equal(scenario_of(tmp_path, saved).drop().R, clean.drop().R)


def test_flags_override_the_file_which_overrides_the_defaults(tmp_path):
    text = "[radio]\nantennas = 2\ntau_c = 50\n" + stripe("a") + UES + "power_mw = [1, 2]"
    filed, flagged = scenario_of(tmp_path, text), scenario_of(tmp_path, text, tau_c=60, power_mw=7, aps=5)
    assert (filed.antennas, filed.tau_c, filed.noise_dbm, filed.p.tolist()) == (2, 50, -92, [0.001, 0.002])
    assert (flagged.antennas, flagged.tau_c, flagged.aps, flagged.p.tolist()) == (2, 60, 5, [0.007, 0.007])


def test_junctions_and_stars_are_wired_as_written(tmp_path):
    text = stripe("a", 'to = "c"\nat = 2') + stripe("b", 'to = "c"\nwiring = "star"') + stripe("c") + UES
    assert links(scenario_of(tmp_path, text)) == "ap1-ap2 ap2-ap6 ap3-ap5 ap4-ap5 ap5-ap6 ap6-cpu"


def test_aps_are_shared_among_stripes_in_proportion():
    stripes = build_scenario(Settings(topology="tree", aps=240)).layout.stripes
    assert [len(aps) for aps in stripes.values()] == [40, 40, 40, 40, 80]


def test_order_rewires_without_changing_a_channel():
    plain, listed, backwards = (
        build_scenario(Settings(aps=3, order=order)) for order in (None, "2,ap3,1", "reverse")
    )
    assert (links(listed), links(backwards)) == ("ap2-ap3 ap3-ap1 ap1-cpu", "ap3-ap2 ap2-ap1 ap1-cpu")
    np.testing.assert_array_equal(listed.drop().R, plain.drop().R)
    shuffled = build_scenario(Settings(order="shuffle")).network.order
    assert sorted(shuffled) == list(range(24)) != shuffled


def test_positions_and_powers_come_from_csv_files_beside_the_topology(tmp_path):
    (tmp_path / "aps.csv").write_text("x,y,z\n1,2,3\n4,5,\n")
    (tmp_path / "ues.csv").write_text("name,x,y,power_mw\nphone,7,8,20\ncamera,9,9,\n")
    scenario = scenario_of(
        tmp_path, '[stripe]\npositions_csv = "aps.csv"\n[ues]\npositions_csv = "ues.csv"\n'
    )
    assert scenario.layout.aps.tolist() == [[1, 2, 3], [4, 5, 5]]
    assert (scenario.ue_positions().tolist(), scenario.p.tolist()) == ([[7, 8, 0], [9, 9, 0]], [0.02, 0.05])
    with pytest.raises(InputError, match="lists all its 2 positions"):
        build_scenario(Settings(topology=tmp_path / "hall.toml", aps=3))


@pytest.mark.parametrize(
    "saved",
    [
        b"x,y\n1.5,-2\n1200,4.25\n",
        codecs.BOM_UTF8 + b"X (m), Y (m)\r\n1.5, -2\r\n\r\n,\r\n1200,4.25",
        "x\ty\r\n1.5\t−2\r\n1200\t4.25\r\n".encode("utf-16"),
        "sep=;\nHall, fl\xe4che 2;;\nName;Y_m;X_m\n\xc4;-2;1,5\nb;4,25;1.200\n".encode("cp1252"),
        b'"x","y",\n"1,5","-2",\n"1 200","4,25",\n',
        b'x,y\n1.5,-2\n"1,200",4.25\n',
        b"# x y\n1.5   -2\n1.2e3 4.25\n",
        b"id,x,y,notes\n# measured\n#1,1.5,-2\n#2,1200,4.25,corner\n",
        b"1,5;-2\n1200;4,25\n",
    ],
)
def test_positions_read_the_same_as_spreadsheets_save_them(tmp_path, saved):
    (tmp_path / "aps.csv").write_bytes(saved)
    assert read_positions(tmp_path / "aps.csv") == [Spot(1.5, -2), Spot(1200, 4.25)]


@pytest.mark.parametrize(
    ("saved", "complaint"),
    [
        (b"x,y\n1,5,2,5\n", "line 2: 4 values stand under 2 headings"),
        (b"x;y\n1,250;3\n", "line 2: '1,250' may hold decimals or thousands"),
        (b"x;y\n1,5;2.5\n", "line 2: y is '2.5'"),
        (b"x\ty\n980\t1.250\n", "'1.250' may hold decimals or thousands"),
        (b"x,y,Tx power (mW)\n1,2,3\n", "would be ignored; call it power_mw"),
        (b"x,y\n1,\n", "line 2: y is empty"),
        (b"x,y\n1,nan\n", "not a number"),
        (b"x (ft),y (ft)\n1,2\n", "give it in metres"),
        (b"x,y,power_dbm\n1,2,17\n", "give it in mW"),
        (b"x,y,x\n1,2,3\n", "two columns for x"),
        (b"id,x,y\n1,1,2\nTotal,1,2\n", "line 3: this row is a summary"),
        (b"1,2,3\n4,5,6\n", "no row of headings"),
        (b"x,y\n", "no positions"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_doubtful_positions_are_refused_with_the_cause(tmp_path, saved, complaint):
    (tmp_path / "aps.csv").write_bytes(saved)
    with pytest.raises(InputError, match=re.escape(complaint)):
        read_positions(tmp_path / "aps.csv")
