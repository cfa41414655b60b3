"""Whether a run can be trusted: its check, its error and its warnings."""

import cmath
import math
from typing import Any

from emulator.measure.check import Check
from emulator.measure.reference import TOLERANCE, WIDEST_TOLERANCE
from emulator.report import records
from emulator.report.assembly.run_state import RunState
from nodes.arrays import Array

_RATE_SLACK = 1.5
_PACING_SLACK = 1.05
_ILL_CONDITIONED = "very strong UEs whose channels are nearly dependent"

_SAME_EVERYWHERE = (
    "a receiver must depend on its arguments alone, with no state and no random numbers, "
    "and find the same environment and data files on every host"
)
_OWN_STATE = (
    "a program must keep its state in attributes that its methods assign, draw no random numbers, "
    "and find the same environment and data files on every host"
)


def _same_everywhere(found: RunState) -> str:
    return _OWN_STATE if not found.plan.algorithm.traits.linear else _SAME_EVERYWHERE


def finite(values: Array) -> tuple[float | None, ...]:
    return tuple(value if math.isfinite(value) else None for value in values.tolist())


def checked(sums: Check[Any]) -> records.Check:
    reference = sums.oracle.name
    if not sums.blocks:
        return records.Check(reference, 0, None, sums.tolerance, None)
    # JSON has no infinity.
    return records.Check(reference, sums.blocks, min(sums.max_error, 1e308), sums.tolerance, not sums.failure)


def failure(found: RunState, check: records.Check) -> str | None:
    tally = found.ledger.tally
    if failed := found.ledger.uplink.check.failure:
        block, error, tolerance, hint = failed.block, failed.error, failed.tolerance, ""
        if tolerance == WIDEST_TOLERANCE:
            hint = f"; {_ILL_CONDITIONED} leave double precision too few digits, so lower the SNR"
        elif found.plan.algorithm.own:
            hint = f"; {_same_everywhere(found)}"
        return (
            f"the check failed: block {block} differs from {check.reference} "
            f"by {error:.1e}, above the tolerance of {tolerance:.0e}{hint}"
        )
    if (downlink := found.ledger.downlink) and (failed := downlink.check.failure):
        own = found.plan.algorithms[-1].own
        return (
            f"the downlink's check failed: what the APs radiated in block {failed.block} is off by "
            f"{failed.error:.1e}, above the tolerance of {failed.tolerance:.0e}"
            + f"; {_SAME_EVERYWHERE.replace('receiver', 'precoder')}"
            * bool(own)
        )
    if not tally.delivered:
        if not tally.settled:
            return "interrupted before the first block"
        short = tally.settled <= found.plan.settings.window
        hint = "; a failure loses the blocks in flight, so raise --blocks or lower --window" * short
        return f"none of the {tally.settled} blocks was delivered{hint}"
    return None


def run_warnings(found: RunState, latency: records.Latency, ues: tuple[records.UeReport, ...]) -> list[str]:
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
    if (check := found.ledger.uplink.check).mismatched_block is not None:
        warnings.append(
            f"block {check.mismatched_block} is not what {plan.algo} gives in the harness, so "
            f"{'se, sinr_db and mse' if plan.algorithm.traits.linear else 'a sweep and the wire loss'} are "
            f"not those of the code that the nodes ran; {_same_everywhere(found)}"
        )
    declarations = found.ledger.uplink.declarations
    if declarations and declarations.unsent:
        warnings.append(
            f"{plan.algo} lists {', '.join(map(repr, declarations.unsent))} in `side` or `hermitian`, "
            "but sent no such array in its first block; under another name it counts as data"
        )
    if plan.formats.exact and check.tolerance > TOLERANCE and not check.failure:
        cause = (
            f"{plan.algo} magnifies another host's"
            if not plan.algorithm.traits.linear
            else f"{_ILL_CONDITIONED} magnify"
        )
        warnings.append(
            f"the check's tolerance is widened from {TOLERANCE:.0e} to as much as {check.tolerance:.0e}, "
            f"since {cause} rounding by that much"
        )
    if not plan.formats.exact and check.max_error > TOLERANCE and not check.failure:
        warnings.append(
            f"the check's tolerance is widened from {TOLERANCE:.0e} to as much as {check.tolerance:.1e}, "
            "since another host may round a value into the next step of the wire format, and a block was off "
            f"by {check.max_error:.1e}; f64 for --wire and --side-wire checks the nodes' code closely"
        )
    if plan.settings.probe and found.probed is None and found.ledger.tally.settled:
        warnings.append("a failure during the latency probe left the latency unmeasured")
    worst = max((1000 * ue.mse / ue.power_mw for ue in ues if ue.mse is not None), default=0)
    if worst > 2 and (why := plan.algorithm.divergence(plan.scenario, plan.drop.R, worst)):
        warnings.append(why)
    if declarations and (misjudged := declarations.misjudged_gain) is not None:
        how = f"are about {misjudged.real:.2g} times as large as its decisions take them to be"
        if isinstance(misjudged, complex):
            how = f"are turned by about {math.degrees(cmath.phase(misjudged)):.0f}° against its decisions"
        warnings.append(
            f"the estimates of {plan.algo} {how}, which adds bit errors; let cpu() return (estimate, gain)"
        )
    if clipped := sum(counted.clipped for counted in found.counters.values()):
        warnings.append(
            f"{clipped:,} symbols were too large for the wire format and were clipped; bfpN scales itself"
        )
    for incident in found.timeline.incidents:
        fault, link = incident.fault, incident.link
        limit_bit_s = 1e6 * fault.value("mbit", 0.0) if fault else 0
        if link and 0 < 8 * link.intact_bytes * _RATE_SLACK < limit_bit_s * link.busy_s:
            warnings.append(f"{fault} was no bottleneck, so its measured rate is that of this host")
    outside = sorted({incident.target for incident in found.timeline.incidents if incident.fault is None})
    if outside:
        warnings.append(f"{', '.join(outside)} went down without an injected fault; see the report's events")
    return warnings
