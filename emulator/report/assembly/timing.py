"""The virtual clock's part of the report, and what to know before trusting it."""

from emulator.report.assembly.run_state import RunState
from emulator.report.assembly.traffic import listed_links
from emulator.report.timing_records import TailSplit, TimedLink, TimedNode, Timing
from emulator.scenario.network import CPU, node_name
from emulator.timing.clock import Demand
from emulator.wording.text import plural

_MOST_UNCOUNTED = 10
_ROUNDING = 1e-12


def timing_report(found: RunState) -> Timing | None:
    clock, hardware, scenario = found.clock, found.plan.hardware, found.plan.scenario
    if clock is None or hardware is None:
        return None

    def load(demand: Demand) -> float | None:
        return demand.busy_us / (1e6 * scenario.block_s * demand.blocks) if demand.blocks else None

    def each(demand: Demand, unit: float = 1) -> float | None:
        return demand.amount / demand.blocks / unit if demand.blocks else None

    links = tuple(
        TimedLink(
            node_name(link[0]),
            node_name(link[1]),
            speed.cable_m,
            load(demand),
            speed.gbit,
            each(demand, 1e9 * scenario.block_s),
            demand.blocks,
        )
        for link in listed_links(found)
        for speed, demand in [(hardware.link(link), clock.links.get(link, Demand()))]
    )
    nodes = tuple(
        TimedNode(node_name(node), each(demand), load(demand), hardware.gmacs(node), demand.blocks)
        for node in (*scenario.network.order, CPU)
        for demand in [clock.nodes.get(node, Demand())]
    )
    loads = {f"{k.src}-{k.dst}": k.load for k in links} | {node.name: node.load for node in nodes}
    known = {name: value for name, value in loads.items() if value is not None}
    bottleneck = max(known, key=known.__getitem__, default=None)
    highest = None if bottleneck is None else known[bottleneck]
    overloaded = highest is not None and highest > 1 + _ROUNDING
    first, fates, deadline_us = clock.first, clock.fates, hardware.settled["deadline_us"]
    judged = fates["timed"] + fates["lost"] + fates["too far behind"]
    return Timing(
        fates["timed"],
        first.first_us if first else None,
        first.tail_us if first else None,
        clock.worst.get("tail_us"),
        TailSplit(*first.split.values()) if first else None,
        False if overloaded else None if clock.uncounted or highest is None else True,
        bottleneck,
        highest,
        deadline_us,
        fates["met"] / judged if deadline_us is not None and judged else None,
        first.downlink_us if first else None,
        clock.worst.get("downlink_us"),
        clock.worst.get("downlink_late_us"),
        tuple(clock.uncounted)[:_MOST_UNCOUNTED],
        links,
        nodes,
    )


def timing_warnings(found: RunState) -> list[str]:
    if (clock := found.clock) is None:
        return []
    warnings = []
    if clock.uncounted:
        warnings.append(
            f"some arithmetic could not be counted, so the times and the nodes' loads are lower bounds: "
            f"{'; '.join(list(clock.uncounted)[:3])}. Keep to NumPy's own functions, or declare the cost "
            "with multiply_adds() in the class"
        )
    if unseen := clock.fates["unseen"]:
        warnings.append(
            f"the virtual clock leaves out {plural(unseen, 'delivered block')}, since a node went down "
            f"before "
            "it had told of its messages"
        )
    if behind := clock.fates["too far behind"]:
        warnings.append(
            f"the stripe fell too far behind for the virtual clock to hold its queues, so the last "
            f"{plural(behind, 'block')} have no times and count as late; the worst tail is that of the others"
        )
    return warnings
