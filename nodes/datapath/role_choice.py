"""Which roles a node takes."""

from nodes.algorithms.base import AnyReceiver, CentralReceiver
from nodes.algorithms.program import Program, is_two_way
from nodes.datapath.program_roles import ApPass, CpuPass, CpuSending, NodeProgram
from nodes.datapath.raw import CentralCpu, ForwardingAp
from nodes.datapath.role import Role
from nodes.datapath.sequential import SequentialAp, SequentialCpu
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.messages import Configure

Roles = dict[Lane, Role]


def roles_for(config: Configure, receiver: AnyReceiver) -> Roles:
    """One for each lane that the algorithm uses."""
    at_cpu = config.ap is None
    if isinstance(receiver, Program):
        node = NodeProgram(config, receiver)
        lanes = (Lane.OPENING, Lane.TURN, Lane.ANSWER) if is_two_way(receiver) else (Lane.OPENING,)
        return {
            lane: (ApPass if not at_cpu else CpuSending if lane.outward else CpuPass)(node, lane)
            for lane in lanes
        }
    if isinstance(receiver, CentralReceiver):
        return {Lane.OPENING: CentralCpu(config, receiver) if at_cpu else ForwardingAp(config)}
    return {Lane.OPENING: (SequentialCpu if at_cpu else SequentialAp)(config, receiver)}
