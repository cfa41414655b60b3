"""The keys of --nr."""

import numpy as np
import pytest

from emulator.inputs.nr_keys import nr_uplink, read_keys
from emulator.wording.errors import InputError
from nodes.nr.pusch import Pusch


def test_the_defaults():
    uplink = nr_uplink("", 4)
    assert uplink.pusch == Pusch(
        ues=4, prbs=51, scs_khz=30, mcs=14, mcs_table=1, dmrs_type=1, dmrs_length=1, dmrs_extra=1, cell_id=1,
        first_rnti=1, first_slot=0, tile=12,
    )  # fmt: skip
    assert (uplink.slots, uplink.delay_spread_ns, uplink.notes) == (None, 100, [])


@pytest.mark.parametrize(
    ("keys", "ues", "pattern"),
    [
        ("", 5, (1, 2)),
        ("", 8, (1, 2)),
        ("", 9, (2, 2)),
        ("dmrs_type=2", 4, (2, 1)),
        ("dmrs_length=2", 1, (1, 2)),
        ("dmrs_length=1", 6, (2, 1)),
        ("dmrs_type=2", 7, (2, 2)),
    ],
)
def test_the_dmrs_have_enough_ports(keys, ues, pattern):
    pusch = nr_uplink(keys, ues).pusch
    assert (pusch.dmrs_type, pusch.dmrs_length) == pattern


def test_keys_may_be_written_in_several_ways():
    table = {"prbs": np.int64(24), "scs_khz": 15.0, "first_rnti": 17921, "slots": 1000, "tile": 3300}
    uplink = nr_uplink(" PRBs = 24, scs-khz=15 first_rnti=0x4601,slots=1e3,tile=288,", 2)
    assert uplink == nr_uplink(table, 2) and uplink.slots == 1000
    assert read_keys("mcs=10/14 / 20/10,tile=4") == {"mcs": [10, 14, 20], "tile": [4]}
    assert read_keys({"mcs": [10, "14"]}) == {"mcs": [10, 14]}


def test_slot_numbers_wrap_with_the_frame():
    pusch = nr_uplink("first_slot=19", 1).pusch
    assert [pusch.slot_number(slot) for slot in (0, 1, 22)] == [19, 0, 1]


def test_a_base_graph_that_is_not_the_standard_s_is_noted():
    assert "base_graph=2 keeps to the standard" in nr_uplink("prbs=4,mcs=9", 1).notes[0]
    assert not nr_uplink("prbs=4,mcs=9,base_graph=2", 1).notes


@pytest.mark.parametrize(
    ("keys", "ues", "message"),
    [
        ("prb=3", 1, "did you mean 'prbs'"),
        ("51", 1, "takes KEY=VALUE"),
        ("mcs=10,14", 1, "mcs=10/14/20"),
        ("mcs=10/14", 1, "as a sweep"),
        ("mcs=1,mcs=2", 1, "twice"),
        ("prbs=276", 1, "from 1 to 275"),
        ("prbs=2.5", 1, "whole number"),
        ("prbs=", 1, "not ''"),
        ("prbs=0x" + "f" * 400, 1, "whole number"),
        ({"prbs": True}, 1, "not True"),
        ({"prbs": []}, 1, "whole number"),
        ("tile=0", 1, "from 1 to 3,300"),
        ("slots=inf", 1, "whole number"),
        ("scs_khz=120", 1, "15, 30 or 60"),
        ("mcs=28,mcs_table=2", 1, "ends at mcs=27"),
        ("", 13, "1 to 12 UEs"),
        ("dmrs_type=1", 10, "8 ports, too few for 10 UEs; use dmrs_type=2,dmrs_length=2"),
        ("dmrs_length=1", 7, "6 ports"),
        ("dmrs_extra=2", 5, "needs dmrs_length=1"),
        ("first_rnti=65535", 2, "the limit is 65534"),
        ("delay_spread_ns=nan", 1, "from 0 on"),
        ("base_graph=2", 1, "which has 1"),
    ],
)
def test_bad_keys_are_refused_with_their_cause(keys, ues, message):
    with pytest.raises(InputError, match=message):
        nr_uplink(keys, ues)
