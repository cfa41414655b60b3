from collections import deque

import numpy as np

from nodes.pipeline import Chunking, Pipeline
from nodes.transport.messages import Route
from nodes.transport.wire import Message, Payload


class Echo:
    def process(self, span, inputs, samples):
        return Payload(np.zeros((1, span.stop - span.start)))


def message(stamp):
    return Message(b"", 1, 0.0, 0, 0, stamp, Payload(np.zeros((1, 1))))


def pipeline(*inputs, store_and_forward=False, blocks=1):
    route = Route(1, 0, (), None, 8, 1, store_and_forward, 0.01)
    return Pipeline(Echo(), route, Chunking(3, 1), inputs, dict.fromkeys(range(blocks), np.zeros((1, 4))))


def test_an_output_follows_the_later_of_its_inputs_and_the_previous_output():
    line = pipeline(deque(map(message, [1, 2, 9])), deque(map(message, [5, 5, 5])))
    assert [line.step(0).stamp for _ in range(3)] == [6, 7, 10]
    assert line.step(0) is None


def test_store_and_forward_waits_for_the_whole_block():
    queue = deque(map(message, [1, 2]))
    line = pipeline(queue, store_and_forward=True)
    assert line.step(0) is None
    queue.append(message(3))
    assert [line.step(0).stamp for _ in range(3)] == [4, 5, 6]


def test_a_late_wake_up_does_not_move_later_deadlines():
    line = pipeline()
    np.testing.assert_allclose([line.step(now).due_s for now in (5.0, 5.019, 5.021)], [5.01, 5.02, 5.03])


def test_a_lost_chunk_voids_the_rest_of_its_block_and_no_more():
    line = pipeline(deque([message(1), None, *map(message, range(4))]), blocks=2)
    assert [line.step(0).payload is not None for _ in range(6)] == [True, False, False, True, True, True]
