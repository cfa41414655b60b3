"""The report's `stages`: what the CPU would get if the stripe ended at each AP."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emulator.plan.se_method import is_predicted
from emulator.report.columns import Column, Scope, Table
from emulator.report.run_state import RunState, finite
from emulator.report.sections.config import Config, radio_of
from emulator.scenario.network import node_name
from emulator.wording.text import mean, plural

if TYPE_CHECKING:
    from emulator.report.records import RunRecord


@dataclass(frozen=True)
class Stage:
    """Each UE's figures if the stripe ended after `ap`. They are always those of the propositions."""

    ap: str
    blocks: int
    """The blocks that the figures are means over."""
    se: tuple[float | None, ...]
    sinr_db: tuple[float | None, ...]
    mse: tuple[float | None, ...]


def stage_report(run: RunState, node: int) -> Stage:
    """Return the predicted means at one AP, or at the CPU."""
    sums = run.ledger.uplink.stages
    blocks = sums.blocks[node]
    return Stage(
        ap=node_name(node),
        blocks=int(blocks),
        se=finite(sums.se[node] / blocks),
        sinr_db=finite(10 * np.log10(sums.sinr[node] / blocks)),
        mse=finite(sums.mse[node] / blocks),
    )


def lacks_predictions(report: RunRecord) -> bool:
    """Tell whether blocks were delivered for which the propositions give nothing, as for a program."""
    delivered = report.blocks.complete + report.blocks.degraded
    unpredicted = all(ue.mse is None and ue.sinr_db is None for ue in report.ues)
    return not is_predicted(report.se_method) and delivered > 0 and unpredicted


def runs_program(report: RunRecord) -> bool:
    """Tell whether a run lacks predictions although its estimates are MMSE ones, as only a program's does."""
    return lacks_predictions(report) and not _has_other_estimates(report.config)


def why_no_stages(report: RunRecord) -> str:
    """Return the sentence that stands in place of the stages of a run that lacks predictions."""
    if runs_program(report):
        return "A program has an estimate only at the CPU."
    return "The propositions hold only for MMSE estimates, which this run lacks."


def _has_other_estimates(config: Config) -> bool:
    """Tell whether a run's front end is beyond the propositions."""
    has_other_estimator = config.estimator not in (None, "mmse")
    return has_other_estimator or any(
        (config.adc_bits, config.covariance_samples, config.interferers, config.nr)
    )


def stages_differ(report: RunRecord) -> bool:
    """Tell whether some AP's figures are means over only a part of the delivered blocks."""
    delivered = report.blocks.complete + report.blocks.degraded
    return any(0 < stage.blocks < delivered for stage in report.stages)


def stage_rows(report: RunRecord) -> Iterator[dict[str, object]]:
    """Yield the rows of stages.csv, one for each AP and UE."""
    stripes = {node.name: node.stripe for node in report.nodes}
    for stage in report.stages:
        for ue, se, sinr_db, mse in zip(report.ues, stage.se, stage.sinr_db, stage.mse, strict=True):
            yield {
                "ap": stage.ap,
                "stripe": stripes[stage.ap],
                "ue": ue.name,
                "blocks": stage.blocks,
                "se": se,
                "sinr_db": sinr_db,
                "mse": mse,
            }


def stage_table(report: RunRecord) -> str:
    """Return the text of `--per-ap`: what each AP adds, as means over the UEs."""
    if lacks_predictions(report):
        return why_no_stages(report)
    differ = stages_differ(report)
    table = Table(
        [
            Column("ap", "after", "s"),
            Column("se", "SE (bit/s/Hz)", value=lambda stage: mean(stage.se)),
            Column("sinr_db", "SINR (dB)", value=lambda stage: mean(stage.sinr_db)),
            Column("mse", "MSE (W)", value=lambda stage: mean(stage.mse)),
            Column("blocks", when=lambda _: differ),
        ]
    )
    lines = [f"Predicted means over {plural(len(report.ues), 'UE')}, if the stripe ended at each AP"]
    lines += table.lines(Scope(report.stages))
    if differ:
        lines.append("The rows average different blocks, so a step between two is not what an AP adds.")
    if any(node.turned_blocks for node in report.nodes):
        lines.append(
            "A row includes the blocks in which the ring had turned round, with other APs behind it."
        )
    if radio_of(report.config).moves:
        lines.append("These are the figures of a still channel.")
    if report.config.quantised:
        lines.append("These are the figures of ideal links.")
    if report.blocks.degraded:
        lines.append(
            f"Each row is over the blocks that its AP had a part in; "
            f"{report.blocks.degraded:,} in all lack an AP."
        )
    return "\n".join(lines)
