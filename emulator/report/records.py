"""The keys of a launch's report, format version 1. docs/report.md describes every one.

Each section's records stand in its own file in `sections`.
"""

from dataclasses import dataclass
from typing import Literal

from emulator.measure.events import Event
from emulator.plan.se_method import SeMethod
from emulator.report.sections.clusters import ClustersReport
from emulator.report.sections.config import Config
from emulator.report.sections.downlink import DownlinkReport
from emulator.report.sections.drops import DropsReport
from emulator.report.sections.faults import FaultReport
from emulator.report.sections.interferers import InterfererReport
from emulator.report.sections.links import Fronthaul, LinkReport
from emulator.report.sections.long_term import ReceiversLongTerm
from emulator.report.sections.motion import Stretch
from emulator.report.sections.nodes import NodeReport, RadioReport
from emulator.report.sections.nr import NrReport
from emulator.report.sections.stages import Stage
from emulator.report.sections.timing import Timing
from emulator.report.sections.ues import Overall, UeReport
from emulator.report.sections.verdicts import BlockCounts, Check, Latency, Speed
from emulator.scenario.drops import Move

FORMAT_VERSION = 1


@dataclass(frozen=True)
class RunRecord:
    """Everything that a run measured: the keys of a `Report`.

    A new key needs a default, for stored reports.
    """

    format_version: int
    versions: dict[str, str]
    status: Literal["running", "finished", "interrupted", "failed"]
    error: str | None
    warnings: tuple[str, ...]
    understood: tuple[str, ...]
    config: Config
    nodes: tuple[NodeReport, ...]
    links: tuple[LinkReport, ...]
    fronthaul: Fronthaul | None
    blocks: BlockCounts
    ues: tuple[UeReport, ...]
    stages: tuple[Stage, ...]
    check: Check
    latency: Latency
    speed: Speed
    events: tuple[Event, ...]
    faults: tuple[FaultReport, ...]
    drops: DropsReport | None = None
    overall: Overall | None = None
    se_method: SeMethod = "propositions"
    downlink: DownlinkReport | None = None
    timing: Timing | None = None
    within_block: tuple[Stretch, ...] = ()
    moves: tuple[Move, ...] = ()
    radios: tuple[RadioReport, ...] = ()
    clusters: ClustersReport | None = None
    long_term: ReceiversLongTerm | None = None
    interferers: tuple[InterfererReport, ...] = ()
    nr: NrReport | None = None
