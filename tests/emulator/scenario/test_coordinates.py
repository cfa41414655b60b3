"""Positions in degrees or as x + iy become metres, and no other unit is taken for metres in silence."""

import numpy as np
import pytest

from emulator import InputError, Settings
from emulator.scenario.scenario import build_scenario

TOPOLOGY = 'format_version = 1\n[[stripe]]\npositions_csv = "aps.csv"\n[[ues]]\npositions_csv = "ues.csv"\n'
APS_IN_DEGREES = "lat,lon\n45,7\n45,7.001\n45.001,7.001\n"
UES_IN_METRES = "x,y\n20,30\n"


@pytest.fixture
def layout_of(tmp_path):
    def layout(aps, ues=UES_IN_METRES):
        for name, text in (("site.toml", TOPOLOGY), ("aps.csv", aps), ("ues.csv", ues)):
            (tmp_path / name).write_text(text, encoding="utf-8")
        return build_scenario(Settings(topology=tmp_path / "site.toml")).layout

    return layout


@pytest.mark.parametrize(
    "ues",
    [
        "Latitude,Longitude\n45.001,6.999\n",
        "name;Long (°);Lat (°)\na;6,99900;45,00100\n",
        "X,Y,lng,lat\n6.999,45.001,6.999,45.001\n",
        "x (deg),y (deg)\n6.999,45.001\n",
    ],
)
def test_degrees_become_metres_from_the_first_ap(layout_of, ues):
    # At 45°, a degree of longitude is 78,847 m long and one of latitude 111,132 m.
    layout = layout_of(APS_IN_DEGREES, ues)
    np.testing.assert_allclose(layout.aps[:, :2], [[0, 0], [78.847, 0], [78.846, 111.132]], atol=0.002)
    np.testing.assert_allclose(layout.ue_groups[0].low, [[-78.846, 111.132, 0]], atol=0.002)
    assert layout.warnings() == []


def test_a_site_across_the_date_line(layout_of):
    assert layout_of("lon,lat\n179.9995,0\n-179.9995,0\n").aps[1, 0] == pytest.approx(111.319, abs=0.002)


@pytest.mark.parametrize(
    "aps",
    [
        ",0\n0,80j\n1,(12.5-3j)\n",
        "0+80i\n12.5 - 3i\n",
        "0+80i,12.5-3i\n",
        ";0;\n0;(0.000+80.000j);\n1;(12.500-3.000j);\n",
        " (0.0e+00+8.0e+01j)\n (1.25e+01+-3.0e+00j)\n",
        "name;position\na;0,0+80,0i\nb;12,5-3,0i\n",
        "x,y,lat,lon\n0,80,45,7\n12.5,-3,45,7\n",
    ],
)
def test_metres_in_other_forms(layout_of, aps):
    assert layout_of(aps).aps.tolist() == [[0, 80, 5], [12.5, -3, 5]]


@pytest.mark.parametrize(
    ("aps", "ues", "problem"),
    [
        (UES_IN_METRES, APS_IN_DEGREES, "no stripe's are"),
        (APS_IN_DEGREES, "X,Y\n7.0005,45.0005\n", "seem to be degrees too"),
        (APS_IN_DEGREES, "lon,lat\n45,7\n", "not swapped"),
        ("lat,lon\n4500000,700000\n", UES_IN_METRES, "no longitude"),
        ("lat (rad),lon (rad)\n0.7,0.1\n", UES_IN_METRES, "give it in degrees"),
        ("lat,lon\n45.1N,7.2E\n", UES_IN_METRES, "signed decimal"),
        ("lat,lon,altitude\n45,7,300\n", UES_IN_METRES, "would be ignored"),
        ("Positions in mm\nx,y\n1000,2000\n", UES_IN_METRES, "lengths are in mm"),
        ("x,y,unit\n10,20,ft\n", UES_IN_METRES, "lengths are in ft"),
        ("y,x\n#DIV/0!,3\n4,5\n", UES_IN_METRES, "line 2: y is"),
        ("0,1\n10.5,20.5\n", UES_IN_METRES, "pandas"),
        ("ap,ue\n1+2j,3+4j\n", UES_IN_METRES, "several columns"),
        (",0\n0,(1+2j)\n1,nan\n", UES_IN_METRES, "line 3"),
    ],
)
def test_what_could_be_misread_is_refused(layout_of, aps, ues, problem):
    with pytest.raises(InputError, match=problem):
        layout_of(aps, ues)


def test_a_site_that_is_too_small_for_metres(layout_of):
    assert "longitude" in layout_of(APS_IN_DEGREES.replace("lat,lon", "y,x")).warnings()[0]
    assert "only 24 cm wide" in layout_of("x,y\n0,0\n0.24,0\n", "x,y\n0.05,0.04\n").warnings()[0]
    assert layout_of("x,y\n0,0\n3,0\n", "x,y\n1,1\n1.05,1\n").warnings() == []
