"""The timeline's decisions that depend on a race, without any process."""

import numpy as np

from emulator.measure.ledger import BlockTotals
from emulator.measure.timeline import Timeline
from emulator.plan.faults import Fault


def test_a_silence_that_a_lifted_fault_explains_is_no_failure_from_outside():
    timeline = Timeline(lambda: BlockTotals(np.zeros(1)), lambda event: None)
    timeline.lifted(timeline.injected(Fault("cut", (0, 1))))
    timeline.detected("ap1-ap2", "silent", ["ap1-ap2"], silent_s=1e6, in_use=False)
    assert len(timeline.incidents) == 1
    timeline.detected("ap1-ap2", "silent", ["ap1-ap2"], silent_s=0, in_use=False)
    assert [incident.fault for incident in timeline.incidents[1:]] == [None]


def test_a_fault_ends_when_it_is_lifted_if_another_keeps_its_target_down():
    timeline = Timeline(lambda: BlockTotals(np.zeros(1)), lambda event: None)
    freeze, kill = (timeline.injected(Fault(kind, 0)) for kind in ("freeze", "kill"))
    timeline.detected("ap1", "silent", ["ap1"], silent_s=0, in_use=True)
    timeline.lifted(freeze)
    timeline.lifted(kill)
    assert freeze.ended is not None and kill.ended is None
    timeline.rejoined("ap1", ["ap1"])
    timeline.rerouted("all are back", aps=2)
    assert kill.ended is not None
