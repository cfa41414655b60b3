"""Whether a run can be trusted: its check, its error and its warnings."""

import numpy as np

from emulator.measurement.reference import TOLERANCE
from emulator.measurement.reporting.findings import Findings
from emulator.planning.receiver import diverges
from emulator.reports import records

_PACING_SLACK = 1.05


def check_report(found: Findings) -> records.Check:
    sums = found.ledger.check
    plan, tolerance = found.plan, TOLERANCE
    reference = "centralised LMMSE" if plan.equals_lmmse else f"{plan.algo} run in one process"
    if not plan.formats.exact:
        reference = "a replay with the same quantiser"
        if plan.listen is not None:
            # Another processor rounds differently, which now and then tips a value into the next step.
            coarsest = max(
                form.resolution(np.ones((1, 1))).item() for form in (plan.formats.data, plan.formats.side)
            )
            tolerance = 4 * coarsest
    if not sums.blocks:
        return records.Check(reference, 0, None, tolerance, None)
    # JSON has no infinity.
    return records.Check(
        reference, sums.blocks, min(sums.max_error, 1e308), tolerance, sums.max_error <= tolerance
    )


def failure(found: Findings, check: records.Check) -> str | None:
    tally = found.ledger.tally
    if check.passed is False:
        hint = ""
        if check.max_error is not None and check.max_error < 1e-3:
            hint = "; this may be rounding, magnified by a very high SNR or by nearly parallel channels"
        elif found.plan.own_receiver:
            hint = "; a receiver must depend on its arguments alone, with no state and no random numbers"
        return (
            f"the check failed: block {found.ledger.check.worst_block} differs from {check.reference} "
            f"by {check.max_error:.1e}, above the tolerance of {check.tolerance:.0e}{hint}"
        )
    if not tally.delivered:
        if not tally.settled:
            return "interrupted before the first block"
        short = tally.settled <= found.plan.settings.window
        hint = "; a failure loses the blocks in flight, so raise --blocks or lower --window" * short
        return f"none of the {tally.settled} blocks was delivered{hint}"
    return None


def run_warnings(found: Findings, latency: records.Latency, ues: tuple[records.UeReport, ...]) -> list[str]:
    plan, warnings = found.plan, list(found.plan.warnings)
    if (
        latency.wall_slots
        and latency.counted_slots
        and latency.wall_slots > _PACING_SLACK * latency.counted_slots
    ):
        warnings.append(
            f"this host cannot keep up with slots of {plan.settings.slot_ms:g} ms, so the wall slots measure "
            "the host and not the stripe; raise --slot-ms"
        )
    if plan.settings.probe and found.probed is None and found.ledger.tally.settled:
        warnings.append("a failure during the latency probe left the latency unmeasured")
    if any(diverges(plan.algo, 1000 * ue.mse / ue.power_mw) for ue in ues if ue.mse is not None):
        warnings.append(plan.divergence)
    if clipped := sum(counted.clipped for counted in found.counters.values()):
        warnings.append(
            f"{clipped:,} symbols were too large for the wire format and were clipped; bfpN scales itself"
        )
    outside = sorted({incident.target for incident in found.timeline.incidents if incident.fault is None})
    if outside:
        warnings.append(f"{', '.join(outside)} went down without an injected fault; see the report's events")
    return warnings
