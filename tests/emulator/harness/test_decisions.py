"""Routing and failure detection, with neither a socket nor a clock."""

import pytest

from emulator.harness.control.liveness import LinkWatch, NodeWatch
from emulator.harness.control.routing import route
from emulator.scenario.network import CPU, Network
from tests.cases import chain

TREE = Network({0: 2, 1: 2, 2: 3, 3: CPU})


@pytest.mark.parametrize(
    ("wiring", "dead", "cut", "bypass", "working"),
    [
        (chain(4), {0}, set(), True, {1: 2, 2: 3, 3: CPU}),
        (chain(4), {3}, set(), True, {0: 1, 1: 2, 2: CPU}),
        (chain(4), {1, 2}, set(), True, {0: 3, 3: CPU}),
        (chain(4), {1}, set(), False, {2: 3, 3: CPU}),
        (chain(4), set(), {(1, 2)}, True, {2: 3, 3: CPU}),
        (chain(4), {CPU}, set(), True, {}),
        (TREE, {2}, set(), True, {0: 3, 1: 3, 3: CPU}),
        (TREE, {2}, {(0, 3)}, True, {1: 3, 3: CPU}),
        (TREE, {2}, set(), False, {3: CPU}),
    ],
)
def test_routes(wiring, dead, cut, bypass, working):
    assert route(wiring, set(wiring.inputs) - dead, cut, bypass).working.next_hop == working


def test_a_cut_link_is_kept_so_that_its_healing_shows():
    assert (1, 2) in route(chain(4), {0, 1, 2, 3, CPU}, {(1, 2)}, True).links


def rounds_until_suspected(watch, node, healthy):
    watch.heard(node)
    for number in range(1, 1000):
        if watch.round() == [node]:
            return number
        watch.heard(healthy)
    return None


def test_silence_is_suspected_after_the_set_rounds():
    assert rounds_until_suspected(NodeWatch(rounds=12), node=0, healthy=1) == 13


def test_patience_grows_while_healthy_nodes_are_slow_and_then_fades():
    watch = NodeWatch(rounds=12)
    watch.heard(1)
    assert [watch.round() for _ in range(10)] == [[]] * 10
    watch.heard(1)
    assert rounds_until_suspected(watch, node=0, healthy=1) > 25
    assert [rounds_until_suspected(watch, node=0, healthy=1) for _ in range(12)][-1] == 13


def test_a_link_is_cut_only_while_both_ends_answer_and_heals_with_its_first_arrival():
    watch = LinkWatch()
    watch.watch([(0, 1)])
    for _ in range(50):
        watch.answered(1, {0: 7})
        assert watch.round(patience=3) == []
    found = []
    for _ in range(6):
        watch.answered(0, {})
        watch.answered(1, {0: 7})
        found += watch.round(patience=3)
    assert found == [(0, 1)]
    assert (watch.answered(1, {0: 8}), watch.cut) == ([(0, 1)], set())
