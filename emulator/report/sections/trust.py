"""The report's `error`, and those of its `warnings` that belong to no other section."""

import cmath
import math
from collections.abc import Sequence

from emulator.measure.reference import TOLERANCE, WIDEST_TOLERANCE
from emulator.report.run_state import RunState
from emulator.report.sections.ues import UeReport
from emulator.report.sections.verdicts import Check, Latency

_PACING_SLACK = 1.05
_DIVERGED_NMSE = 2
_ILL_CONDITIONED = "very strong UEs whose channels are nearly dependent"
_SAME_SURROUNDINGS = "and find the same environment and data files on every host"
_NO_STATE = f"must depend on its arguments alone, with no state and no random numbers, {_SAME_SURROUNDINGS}"
_OWN_STATE = (
    f"must keep its state in attributes that its methods assign, draw no random numbers, {_SAME_SURROUNDINGS}"
)


def _keeps_state(run: RunState) -> bool:
    """Tell whether the uplink's algorithm declares its own messages, and so keeps state between them."""
    return run.ledger.uplink.declarations is not None


def _rule_for_own_code(run: RunState) -> str:
    """Return what a user's algorithm must do to give the same result in the nodes and in the harness."""
    return f"a program {_OWN_STATE}" if _keeps_state(run) else f"a receiver {_NO_STATE}"


def failure(run: RunState, check: Check) -> str | None:
    """Return why an ended run counts as failed, or None if it does not."""
    tally = run.ledger.tally
    failed = run.ledger.uplink.check.failure
    if failed:
        text = (
            f"the check failed: block {failed.block} differs from {check.reference} "
            f"by {failed.error:.1e}, above the tolerance of {failed.tolerance:.0e}"
        )
        if failed.tolerance == WIDEST_TOLERANCE:
            return f"{text}; {_ILL_CONDITIONED} leave double precision too few digits, so lower the SNR"
        if run.plan.estimator and run.plan.estimator.user_class:
            text += f"; an estimator {_NO_STATE}"
        return f"{text}; {_rule_for_own_code(run)}" if run.plan.algorithm.user_class else text
    failed = run.ledger.downlink.check.failure if run.ledger.downlink else None
    if failed:
        text = (
            f"the downlink's check failed: what the APs radiated in block {failed.block} is off by "
            f"{failed.error:.1e}, above the tolerance of {failed.tolerance:.0e}"
        )
        return f"{text}; a precoder {_NO_STATE}" if run.plan.algorithms[-1].user_class else text
    if tally.delivered:
        return None
    if not tally.settled:
        return "interrupted before the first block"
    text = f"none of the {tally.settled} blocks was delivered"
    unreachable = run.timeline.unreachable()
    if unreachable:
        return f"{text}: {unreachable}"
    if tally.settled <= run.plan.settings.window * run.plan.blocks_a_slot:
        text += "; a failure loses the blocks in flight, so raise --blocks or lower --window"
    return text


def run_warnings(run: RunState, latency: Latency, ues: Sequence[UeReport]) -> list[str]:
    """Return the plan's warnings, and those on the probe, the check, the algorithm and the number format."""
    warnings = [
        *run.plan.warnings,
        _slow_host(run, latency),
        _mismatch(run),
        _unsent_arrays(run),
        _widened_tolerance(run),
        _failed_probe(run),
        _divergence(run, ues),
        _misjudged_gain(run),
        _clipping(run),
    ]
    return [warning for warning in warnings if warning]


def _slow_host(run: RunState, latency: Latency) -> str | None:
    """Return a warning if the paced probe took longer than its slots."""
    if not (latency.wall_slots and latency.counted_slots):
        return None
    if latency.wall_slots <= _PACING_SLACK * latency.counted_slots:
        return None
    return (
        f"this host cannot keep up with slots of {run.plan.settings.slot_ms:g} ms, so the wall slots measure "
        "the host and not the stripe; raise --slot-ms"
    )


def _mismatch(run: RunState) -> str | None:
    """Return a warning if the nodes' result differed from that of the same code in the harness."""
    block = run.ledger.uplink.check.mismatched_block
    if block is None:
        return None
    figures = "a sweep and the wire loss" if _keeps_state(run) else "se, sinr_db and mse"
    return (
        f"block {block} is not what {run.plan.algo} gives in the harness, so {figures} are "
        f"not those of the code that the nodes ran; {_rule_for_own_code(run)}"
    )


def _unsent_arrays(run: RunState) -> str | None:
    """Return a warning if the algorithm declared arrays that it never sent."""
    declarations = run.ledger.uplink.declarations
    if not (declarations and declarations.unsent):
        return None
    return (
        f"{run.plan.algo} lists {', '.join(map(repr, declarations.unsent))} in `side` or `hermitian`, "
        "but sent no such array in its first block; under another name it counts as data"
    )


def _widened_tolerance(run: RunState) -> str | None:
    """Return a warning if the check passed only under a wider tolerance than the usual one."""
    check = run.ledger.uplink.check
    if check.failure:
        return None
    widened = f"the check's tolerance is widened from {TOLERANCE:.0e} to as much as"
    if run.plan.formats.exact and check.tolerance > TOLERANCE:
        cause = (
            f"{run.plan.algo} magnifies another host's"
            if _keeps_state(run)
            else f"{_ILL_CONDITIONED} magnify"
        )
        return f"{widened} {check.tolerance:.0e}, since {cause} rounding by that much"
    if not run.plan.formats.exact and check.max_error > TOLERANCE:
        return (
            f"{widened} {check.tolerance:.1e}, since another host may round a value into the next step "
            f"of the wire format, and a block was off by {check.max_error:.1e}; "
            "f64 for --wire and --side-wire checks the nodes' code closely"
        )
    return None


def _failed_probe(run: RunState) -> str | None:
    """Return a warning if the latency probe was asked for and gave nothing."""
    if run.plan.settings.probe and run.probed is None and run.ledger.tally.settled:
        return "a failure during the latency probe left the latency unmeasured"
    return None


def _divergence(run: RunState, ues: Sequence[UeReport]) -> str | None:
    """Return the algorithm's own explanation if some UE's error is far above its power."""
    worst_nmse = max((1000 * ue.mse / ue.power_mw for ue in ues if ue.mse and ue.power_mw), default=0)
    if worst_nmse <= _DIVERGED_NMSE:
        return None
    return run.plan.algorithm.divergence(run.plan.scenario, run.plan.drop.R, worst_nmse)


def _misjudged_gain(run: RunState) -> str | None:
    """Return a warning if the algorithm's decisions assume another gain than its estimates have."""
    declarations = run.ledger.uplink.declarations
    gain = declarations.misjudged_gain if declarations else None
    if gain is None:
        return None
    if isinstance(gain, complex):
        how = f"are turned by about {math.degrees(cmath.phase(gain)):.0f}° against its decisions"
    else:
        how = f"are about {gain:.2g} times as large as its decisions take them to be"
    return f"the estimates of {run.plan.algo} {how}, which adds bit errors; let cpu() return (estimate, gain)"


def _clipping(run: RunState) -> str | None:
    """Return a warning if the number format clipped any symbol."""
    clipped = sum(counters.clipped for counters in run.counters.values())
    if not clipped:
        return None
    return f"{clipped:,} symbols were too large for the wire format and were clipped; bfpN scales itself"
