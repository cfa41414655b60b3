"""The report's `nodes` and `radios`: the processes of a run."""

from dataclasses import dataclass

from emulator.report.run_state import RunState
from emulator.scenario.network import node_name


@dataclass(frozen=True)
class NodeReport:
    """An AP or the CPU."""

    name: str
    pid: int
    """That of its latest process."""
    blocks: int
    """The delivered blocks that it had a part in."""
    stripe: str | None
    next: str | None
    """The node that it is wired to."""
    position_m: tuple[float, ...]
    spare: str | None = None
    """The node that its spare cable leads to, if it is the first AP of a ring."""
    turned_blocks: int = 0
    """Those of its `blocks` in which it had turned round on a ring."""


@dataclass(frozen=True)
class RadioReport:
    """A radio worker."""

    name: str
    pid: int
    aps: int
    """How many APs it serves."""
    shared_memory: int
    """How many of those get their samples through shared memory."""


def node_reports(run: RunState) -> tuple[NodeReport, ...]:
    """Return the APs, stripe by stripe, and then the CPU."""
    layout, network = run.plan.scenario.layout, run.plan.scenario.network
    aps = [
        NodeReport(
            name=node_name(ap),
            pid=run.pids[node_name(ap)],
            blocks=int(run.ledger.uplink.contributed[ap]),
            stripe=stripe,
            next=node_name(network.next_hop[ap]),
            position_m=tuple(layout.aps[ap].tolist()),
            spare="cpu" if ap in network.spares else None,
            turned_blocks=int(run.ledger.uplink.turned[ap]),
        )
        for stripe, members in layout.stripes.items()
        for ap in members
    ]
    cpu = NodeReport(
        name="cpu",
        pid=run.pids["cpu"],
        blocks=run.ledger.tally.delivered,
        stripe=None,
        next=None,
        position_m=tuple(layout.cpu.tolist()),
    )
    return (*aps, cpu)
