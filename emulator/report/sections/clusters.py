"""The report's `clusters`: the APs that serve each UE."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emulator.channels.remarks import short_list
from emulator.report.run_state import RunState
from emulator.scenario.network import node_name
from emulator.wording.text import plural

if TYPE_CHECKING:
    from emulator.report.records import RunRecord


@dataclass(frozen=True)
class ClustersReport:
    """The clusters of the first drop or, once a UE has moved, those at the UEs' present places."""

    aps: tuple[tuple[str, ...], ...]
    """For each UE, the APs that serve it, whether or not they are up."""


def clusters_report(run: RunState) -> ClustersReport | None:
    """Return the APs of each UE, or None if every AP serves every UE by default."""
    drops = run.plan.drops
    number = drops.locate(max(run.ledger.tally.settled - 1, 0))[0] if drops.moves else 0
    serves = drops.drops[number].serves
    if serves is None:
        return None
    names = [*map(node_name, range(len(serves)))]
    return ClustersReport(tuple(tuple(names[ap] for ap in np.flatnonzero(column)) for column in serves.T))


def cluster_lines(report: RunRecord) -> list[str]:
    """Return the summary's sentences on the sizes of the clusters, and on the UEs that no AP serves."""
    if report.clusters is None:
        return []
    sending = [(ue.name, aps) for ue, aps in zip(report.ues, report.clusters.aps, strict=True) if ue.power_mw]
    fewest, most = (extreme(len(aps) for _, aps in sending) for extreme in (min, max))
    busiest = max(Counter(ap for _, aps in sending for ap in aps).values(), default=0)
    aps_of_a_ue = plural(most, "AP") if fewest == most else f"{fewest:,} to {most:,} APs"
    opening = "In the first drop, an" if report.drops and not report.moves else "An"
    lines = [f"{opening} AP serves at most {plural(busiest, 'UE')}, and a UE has {aps_of_a_ue}."]
    if unserved := [name for name, aps in sending if not aps]:
        lines.append(f"No AP serves {short_list(unserved)}; an SE of 0 counts in the means.")
    return lines
