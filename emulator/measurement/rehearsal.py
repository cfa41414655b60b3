"""The stripe in one process, quantisers included: the reference for a run with finite bits.

A last-digit difference can tip a value into the next quantiser step. So this repeats the nodes' own
arithmetic, operation for operation and chunk by chunk, and differs only in having no sockets.
"""

import numpy as np

from emulator.planning.briefing import briefing
from emulator.planning.plan import Plan
from emulator.scenario.network import CPU, Network
from emulator.scenario.radio import Transmission
from nodes.arrays import Array
from nodes.datapath.casting import role_for
from nodes.datapath.chunking import Chunking
from nodes.datapath.role import Opening, Task
from nodes.transport.fronthaul.formats import F64
from nodes.transport.fronthaul.wire import Payload


class Rehearsal:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._chunking = Chunking(plan.scenario.tau_u, plan.chunk)
        self._roles = {
            node: role_for(briefing(plan, node, b"", 0, 0.0), plan.receiver)
            for node in plan.scenario.network.inputs
        }

    def output(self, network: Network, sent: Transmission) -> Array:
        arrived: dict[int, list[Payload]] = {}
        for node in (*network.order, CPU):
            role, inputs = self._roles[node], [arrived.pop(source) for source in network.inputs[node]]
            [job] = role.begin([Opening([link[0] for link in inputs], sent.heard_by(node))])
            if job is None:
                return np.full(sent.s.shape, np.nan)
            output = arrived[node] = []
            while (index := len(output)) < self._chunking.count:
                span = self._chunking.span(index, self._chunking.count)
                chunks = [link[index : index + span.count] for link in inputs]
                output += role.process([Task(job, span, chunks)])[0]
        return np.hstack([F64.decode_chunks([x.data], x.rows, x.columns)[0] for x in arrived[CPU]])
