"""Which role a node takes."""

from nodes.algorithms.base import AnyReceiver, CentralReceiver
from nodes.datapath.raw import CentralCpu, ForwardingAp
from nodes.datapath.role import Role
from nodes.datapath.sequential import SequentialAp, SequentialCpu
from nodes.transport.messages import Configure


def role_for(config: Configure, receiver: AnyReceiver) -> Role:
    if isinstance(receiver, CentralReceiver):
        return CentralCpu(config, receiver) if config.ap is None else ForwardingAp(config)
    return SequentialCpu(config, receiver) if config.ap is None else SequentialAp(config, receiver)
