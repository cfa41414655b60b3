"""The routes of a ring under every pattern of failures, without a process."""

from itertools import chain, combinations, pairwise

import pytest

from emulator.harness.control.routing import route
from emulator.harness.control.survivors import surviving_routes
from emulator.plan.chaos import draw_schedule
from emulator.plan.faults import parse_fault
from emulator.scenario.network import CPU, Network, reverse


def ring(aps):
    return Network(dict(pairwise([*range(aps), CPU])), spares=[0])


def subsets(parts):
    return chain.from_iterable(combinations(parts, size) for size in range(len(parts) + 1))


def is_open(way, failed, bypass):
    cut = any(cable in failed or reverse(cable) in failed for cable in pairwise(way))
    return not cut and not any(ap in failed for ap in (way[:1] if bypass else way))


@pytest.mark.parametrize("bypass", [True, False])
@pytest.mark.parametrize("aps", [2, 4])
def test_an_ap_goes_on_if_it_can_and_else_turns_round_if_it_can(aps, bypass):
    wiring = ring(aps)
    for failed in subsets([*range(aps), *wiring.cables]):
        onward = {ap for ap in range(aps) if is_open([*range(ap, aps), CPU], failed, bypass)}
        backward = {ap for ap in range(aps) if is_open([*range(ap, -1, -1), CPU], failed, bypass)}
        routing = surviving_routes(wiring, failed, bypass)
        working = routing.working
        assert (set(working.order), working.turned) == (onward | backward, backward - onward), failed
        assert wiring.among(working.order, working.turned).next_hop == working.next_hop
        crossed = [cable for link in working.links for cable in routing.cables(link)]
        assert not {*crossed, *map(reverse, crossed)} & set(failed)


def test_a_whole_ring_runs_as_the_chain_and_watches_its_spare_cable():
    routing = route(ring(3), {0, 1, 2, CPU}, (), bypass=True)
    assert routing.working.links == [(0, 1), (1, 2), (2, CPU)]
    assert routing.standby == ((0, CPU),) and not routing.works((0, CPU))


def test_a_turned_ring_watches_the_cut_link_so_that_its_healing_shows():
    routing = route(ring(4), {0, 1, 2, 3, CPU}, {(1, 2)}, bypass=True)
    assert routing.working.next_hop == {0: CPU, 1: 0, 2: 3, 3: CPU}
    assert (1, 2) in routing.links
    assert routing.describe() == "4 of 4 APs reach the cpu; ap1 to ap2 have turned round"


def test_a_way_back_that_carries_nothing_is_given_up_and_stays_watched():
    routing = route(ring(4), {0, 1, 2, 3, CPU}, {(2, 3), (2, 1)}, bypass=True)
    assert routing.working.next_hop == {0: CPU, 1: 0, 3: CPU}
    assert (2, 1) in routing.links


def test_a_stripe_that_hangs_on_a_ring_turns_with_it_and_another_ring_does_not():
    wiring = Network({0: 1, 1: 2, 2: CPU, 3: 1, 4: 5, 5: CPU}, spares=[0, 4])
    working = surviving_routes(wiring, {(1, 2)}, bypass=True).working
    assert working.next_hop == {3: 1, 1: 0, 0: CPU, 2: CPU, 4: 5, 5: CPU}
    assert wiring.among(range(6), working.turned).next_hop == working.next_hop


@pytest.mark.parametrize("two_way", [False, True])
def test_chaos_reaches_the_spare_cable_and_the_turned_links_and_can_be_replayed(two_way):
    wiring = ring(3)
    faults = [fault for seed in range(40) for fault in draw_schedule(seed, wiring, 60, 1000, two_way)]
    assert {(0, CPU), (2, 1)} <= {fault.place for fault in faults}
    assert [parse_fault(str(fault), wiring, two_way) for fault in faults] == faults
