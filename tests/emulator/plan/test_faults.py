import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator import InputError
from emulator.plan.chaos import draw_schedule
from emulator.plan.faults import KEYS, Fault, parse_fault
from emulator.scenario.network import CPU
from tests.cases import chain

STRIPE = chain(24)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("kill:ap7@20", Fault("kill", 6, 20)),
        ("freeze:cpu@10-40", Fault("freeze", CPU, 10, 40)),
        ("cut:ap24-cpu", Fault("cut", (23, CPU))),
        (" Drop: AP3-AP4 @10-50, p = 0.1", Fault("drop", (2, 3), 10, 50, (("p", 0.1),))),
        ("delay:ap1-ap2,jitter=1e-1,ms=5", Fault("delay", (0, 1), values=(("ms", 5), ("jitter", 0.1)))),
    ],
)
def test_notation(text, fault):
    assert parse_fault(text, STRIPE) == fault


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("ap7", "write KIND:TARGET"),
        ("kil:ap7", "did you mean 'kill'?"),
        ("kill:ap25", "the nodes are ap1 to ap24 and cpu"),
        ("kill:ap3-ap4", "kill takes a node"),
        ("drop:ap3", "drop takes a link"),
        ("cut:ap4-ap2", "ap4's link is ap4-ap5"),
        ("cut:ap4-ap3", "no outward pass; the link between those two is ap3-ap4"),
        ("kill:ap7@20-20", "must come after block 20"),
        ("kill:ap7@-3", "block numbers"),
        ("kill:ap7,p=1", "kill takes no values"),
        ("drop:ap3-ap4,p=10", "p must be a number from 0 to 1"),
        ("drop:ap3-ap4,p=nan", "p must be a number"),
        ("drop:ap3-ap4,p=0,1", "drop takes p=, not '1'"),
        ("delay:ap3-ap4", "needs a value"),
        ("delay:ap3-ap4,ms=1,jitter=2", "jitter may not exceed ms"),
        ("rate:ap3-ap4,mbit=0", "mbit must be a number"),
        ("kill:ap1@" + "9" * 10**6, "longer than 200 characters"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_fault_says_what_is_wrong(text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)) as caught:
        parse_fault(text, STRIPE)
    assert len(str(caught.value)) < 400


@given(st.integers(0, 40), st.integers(0, 3), st.text(max_size=4) | st.text(":@,=-0123456789e.", max_size=4))
def test_damaged_notation_is_refused_cleanly_or_means_what_it_says(at, removed, inserted):
    text = "delay:ap13-ap14@10-50,ms=20.5,jitter=2"
    try:
        fault = parse_fault(text[:at] + inserted + text[at + removed :], STRIPE)
    except InputError:
        return
    assert parse_fault(str(fault), STRIPE) == fault


@given(st.integers(0, 2**63), st.integers(1, 500))
def test_chaos_prints_flags_that_replay_it(seed, blocks):
    schedule = draw_schedule(seed, STRIPE, blocks, 10**6)
    assert [parse_fault(str(fault), STRIPE) for fault in schedule] == schedule
    assert schedule == draw_schedule(seed, STRIPE, blocks, 10**6)
    assert all(fault.start < blocks for fault in schedule)


def test_chaos_reaches_every_kind():
    assert {fault.kind for seed in range(50) for fault in draw_schedule(seed, STRIPE, 60, 10**6)} == set(KEYS)
