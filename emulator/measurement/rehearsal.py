"""The stripe in one process, quantisers included: the reference for a run with finite bits.

A last-digit difference can tip a value into the next quantiser step. So this repeats the nodes' own
arithmetic, operation for operation and chunk by chunk, and differs only in having no sockets.
"""

import numpy as np

from emulator.harness.briefing import briefing
from emulator.plan import Plan
from emulator.scenario.network import CPU, Network
from emulator.scenario.radio import Transmission
from nodes.arrays import Array
from nodes.pipeline import Chunking
from nodes.roles import Reception, role_for
from nodes.transport.wire import Payload


class Rehearsal:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._chunking = Chunking(plan.scenario.tau_u, plan.chunk)
        self._roles = {
            node: role_for(briefing(plan, node, b"", 0, 0.0), plan.receiver)
            for node in plan.scenario.network.inputs
        }

    def output(self, network: Network, sent: Transmission) -> Array:
        chunks = []
        for span in map(self._chunking.span, range(self._chunking.count)):
            arrived: dict[int, Payload] = {}
            for node in (*network.order, CPU):
                inputs = [arrived.pop(source) for source in network.inputs[node]]
                payload = self._roles[node].process(span, inputs, Reception(*sent.heard_by(node)))
                arrived[node] = payload if node == CPU else self._across_a_link(payload)
            chunks.append(arrived[CPU].data)
        return np.concatenate(chunks, axis=1)

    def _across_a_link(self, payload: Payload) -> Payload:
        formats, side = self._plan.formats, payload.side
        return Payload(
            formats.data.decode_complex(formats.data.encode_complex(payload.data)[0], *payload.data.shape),
            formats.side.round_trip(side[None])[0] if side is not None and side.size else None,
            payload.contributors,
        )
