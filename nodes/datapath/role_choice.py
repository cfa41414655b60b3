"""Which roles a node takes under each kind of algorithm."""

from nodes.algorithms.base import AnyReceiver, CentralReceiver
from nodes.algorithms.catalogue import traits_of
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program
from nodes.datapath.downlink import downlink_roles
from nodes.datapath.program_cpu import CpuPass, CpuSending
from nodes.datapath.program_roles import ApPass, NodeProgram
from nodes.datapath.raw import CentralCpu, ForwardingAp
from nodes.datapath.raw_tiles import TileCentralCpu, TileForwardingAp
from nodes.datapath.role import Role
from nodes.datapath.sequential import SequentialAp, SequentialCpu
from nodes.datapath.sparse import SparseAp, SparseCpu
from nodes.transport.fronthaul.lanes import UPLINK, Lane
from nodes.transport.messages import Configure

Roles = dict[Lane, Role]


def roles_for(
    config: Configure, receiver: AnyReceiver | None, precoder: GuardedPrecoder | None = None
) -> Roles:
    """Return the node's role in each lane that the algorithms use."""
    roles: Roles = {}
    if receiver is not None:
        roles |= _uplink_roles(config, receiver)
    if precoder is not None:
        roles |= downlink_roles(config, precoder)
    return roles


def _uplink_roles(config: Configure, receiver: AnyReceiver) -> Roles:
    """Return the node's roles under a receiver: in the opening lane, and if it is two-way in two more."""
    at_cpu = config.ap is None
    if isinstance(receiver, Program):
        node = NodeProgram(config, receiver)
        lanes = UPLINK if traits_of(receiver).two_way else (Lane.OPENING,)
        if at_cpu:
            return {lane: CpuSending(node, lane) if lane.outward else CpuPass(node, lane) for lane in lanes}
        return {lane: ApPass(node, lane) for lane in lanes}
    if isinstance(receiver, CentralReceiver) and config.pusch:
        return {Lane.OPENING: TileCentralCpu(config, receiver) if at_cpu else TileForwardingAp(config)}
    if isinstance(receiver, CentralReceiver):
        return {Lane.OPENING: CentralCpu(config, receiver) if at_cpu else ForwardingAp(config)}
    if config.has_clusters:
        return {Lane.OPENING: SparseCpu(config, receiver) if at_cpu else SparseAp(config, receiver)}
    return {Lane.OPENING: SequentialCpu(config, receiver) if at_cpu else SequentialAp(config, receiver)}
