"""Which roles a node takes."""

from nodes.algorithms.base import AnyReceiver, CentralReceiver
from nodes.algorithms.catalogue import traits_of
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.precoding import Gathering, Precoding
from nodes.algorithms.program import Program
from nodes.algorithms.program_guard import GuardedProgram
from nodes.datapath.program_roles import ApPass, CpuPass, CpuSending, NodeProgram
from nodes.datapath.raw import CentralCpu, ForwardingAp
from nodes.datapath.role import Role
from nodes.datapath.sequential import SequentialAp, SequentialCpu
from nodes.transport.fronthaul.lanes import UPLINK, Lane
from nodes.transport.messages import Configure

Roles = dict[Lane, Role]


def roles_for(
    config: Configure, receiver: AnyReceiver | None, precoder: GuardedPrecoder | None = None
) -> Roles:
    """One for each lane that the algorithms use."""
    return ({} if receiver is None else _uplink(config, receiver)) | (
        _downlink(config, precoder) if precoder else {}
    )


def _downlink(config: Configure, precoder: GuardedPrecoder) -> Roles:
    title = f"the precoder {precoder.name}"
    inward, outward = Gathering(precoder), Precoding(precoder)
    gathering = NodeProgram(config, inward, GuardedProgram(inward, title, precoder.hermitian))
    precoding = NodeProgram(config, outward, GuardedProgram(outward, title))
    if config.ap is None:
        first = CpuPass(gathering, Lane.GATHERING)
        first.listens = precoder.gathers  # if not, the payload alone begins a block
        return {Lane.GATHERING: first, Lane.PRECODING: CpuSending(precoding, Lane.PRECODING)}
    roles: Roles = {Lane.GATHERING: ApPass(gathering, Lane.GATHERING)} if precoder.gathers else {}
    return roles | {Lane.PRECODING: ApPass(precoding, Lane.PRECODING)}


def _uplink(config: Configure, receiver: AnyReceiver) -> Roles:
    at_cpu = config.ap is None
    if isinstance(receiver, Program):
        node = NodeProgram(config, receiver)
        lanes = UPLINK if traits_of(receiver).two_way else (Lane.OPENING,)
        return {
            lane: (ApPass if not at_cpu else CpuSending if lane.outward else CpuPass)(node, lane)
            for lane in lanes
        }
    if isinstance(receiver, CentralReceiver):
        return {Lane.OPENING: CentralCpu(config, receiver) if at_cpu else ForwardingAp(config)}
    return {Lane.OPENING: (SequentialCpu if at_cpu else SequentialAp)(config, receiver)}
