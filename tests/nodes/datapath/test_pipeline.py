from collections import deque
from functools import partial

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from emulator import Settings
from emulator.plan.briefing import briefing
from emulator.plan.plan import make_plan
from emulator.scenario.network import CPU
from nodes.datapath.assembler import BlockAssembler
from nodes.datapath.chunking import Chunking
from nodes.datapath.pipeline import Pipeline
from nodes.datapath.role import BlockSetup, Reception
from nodes.datapath.role_choice import roles_for
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Message, Payload
from nodes.transport.messages import Route
from tests.cases import LINEAR, WholeRadio

ANYTHING = Payload(bytes(16), 1, 1)


class Echo:
    holds = symbolwise = False
    takes_batches = True

    def begin(self, starts):
        return [BlockSetup(b"") for _ in starts]

    def process(self, works):
        return [[ANYTHING] * work.span.count for work in works]


def message(stamp, payload=ANYTHING):
    return Message(b"", 1, 0.0, 0, 0, stamp, payload)


def pipeline(*inputs, store_and_forward=False, blocks=1, slot_s=0.0, tau_u=3):
    route = Route(1, 0, (), None, 8, 4, 1, store_and_forward, slot_s)
    return Pipeline(Echo(), route, Chunking(tau_u, 1), inputs, dict.fromkeys(range(blocks), Reception()))


def drained(line, field):
    return [
        entry for outputs in iter(lambda: line.step(0), []) for o in outputs for entry in getattr(o, field)
    ]


def test_an_output_follows_the_later_of_its_inputs_and_the_previous_output():
    line = pipeline(deque(map(message, [1, 2, 9])), deque(map(message, [5, 5, 5])))
    assert drained(line, "stamps") == [6, 7, 10]


def test_store_and_forward_waits_for_the_whole_block():
    queue = deque(map(message, [1, 2]))
    line = pipeline(queue, store_and_forward=True)
    assert line.step(0) == []
    queue.append(message(3))
    assert drained(line, "stamps") == [4, 5, 6]


def test_a_late_wake_up_does_not_move_later_deadlines():
    line = pipeline(slot_s=0.01)
    np.testing.assert_allclose([line.step(now)[0].due_s for now in (5.0, 5.019, 5.021)], [5.01, 5.02, 5.03])


def test_a_lost_chunk_voids_the_rest_of_its_block_and_no_more():
    line = pipeline(deque([message(1), message(2), None, *map(message, range(7))]), blocks=2, tau_u=5)
    assert drained(line, "payloads") == [ANYTHING] * 2 + [None] * 3 + [ANYTHING] * 5


def test_waiting_blocks_go_together_up_to_a_burst_or_a_loss():
    line = pipeline(deque([*map(message, range(5)), None, message(6)]), blocks=7, tau_u=1)
    assert [[output.number for output in line.step(0)] for _ in range(4)] == [[0, 1, 2, 3], [4], [5], [6]]


def test_samples_are_awaited_only_once_the_inputs_are_in():
    queue = deque()
    line = pipeline(queue, blocks=0)
    assert (line.step(0), line.awaits_air) == ([], False)
    queue.append(message(1))
    assert (line.step(0), line.awaits_air) == ([], True)


def delivered(plan, blocks, arrivals):
    """The CPU's results, when each node finds `arrivals` messages waiting each time that it wakes."""
    sent, chunking = {}, Chunking(plan.scenario.tau_u, plan.chunk)
    for node in (*plan.scenario.network.order, CPU):
        role = roles_for(briefing(plan, node), plan.receiver)[Lane.OPENING]
        links = [
            [p for output in sent[ap] for p in output.payloads] for ap in plan.scenario.network.inputs[node]
        ]
        queues = [deque() for _ in links]
        air = {number: block.heard_by(node) for number, block in enumerate(blocks)}
        route = Route(1, 0, (), None, 8, arrivals, plan.chunk, False, 0.0)
        line, sent[node] = Pipeline(role, route, chunking, queues, air), []
        for first in range(0, len(blocks) * chunking.count, arrivals):
            for queue, link in zip(queues, links, strict=True):
                queue.extend(message(0, payload) for payload in link[first : first + arrivals])
            sent[node] += [output for outputs in iter(partial(line.step, 0), []) for output in outputs]
    delivery = BlockAssembler(briefing(plan, CPU), 1, chunking.count)
    results = [result for output in sent[CPU] for result in delivery.take(Lane.OPENING, output, 0.0)]
    return [(result.s_hat.tobytes(), result.scale.tobytes()) for result in results]


@given(
    st.sampled_from(LINEAR),
    st.sampled_from([1, 3, 31]),
    st.sampled_from([1, 2, 4]),
    st.sampled_from(["f64", "f64", "f32", "bfp9"]),
    st.integers(2, 20),
)
def test_timing_does_not_change_a_single_bit(algo, chunk, antennas, wire, arrivals):
    topology = "paper" if algo in ("nlmmse", "sgd") else "tree"
    plan = make_plan(
        Settings(
            topology=topology, aps=6, ues=3, antennas=antennas, tau_c=34, algo=algo, chunk=chunk, wire=wire
        )
    )
    blocks = [WholeRadio(plan.scenario, plan.drops, "gaussian").block(number) for number in range(5)]
    one_by_one = delivered(plan, blocks, 1)
    assert len(one_by_one) == 5
    assert delivered(plan, blocks, arrivals) == one_by_one
