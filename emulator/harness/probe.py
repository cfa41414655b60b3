"""The latency probe: one block before the run, which a receiver sends symbol by symbol."""

import math
import time
from collections.abc import Callable

from emulator.harness.control.controller import Controller, EpochSettings
from emulator.harness.control.progress import StallWatch
from emulator.harness.renewal import LongTermRenewal
from emulator.plan.algorithms import Algorithm
from emulator.plan.plan import Plan
from emulator.report.run_state import ProbeResult
from emulator.scenario.radio import AirBlock
from emulator.scenario.scenario import Scenario

_BEACONS = 16  # on each link before a paced probe, from which its end learns the sender's clock


def probe_chunks(plan: Plan) -> tuple[int, int]:
    """Return the symbols in one message of the probe's uplink, and of its downlink."""
    if not plan.pipelined:
        chunk = plan.scenario.tau_u
    elif plan.settings.slot_ms:  # a paced probe is held to a model that sends every symbol on its own
        chunk = 1
    else:
        chunk = _unpaced_chunk(plan.algorithm, plan.scenario)
    return chunk, _unpaced_chunk(plan.downlink.algorithm, plan.scenario) if plan.downlink else 1


def _unpaced_chunk(algorithm: Algorithm, scenario: Scenario) -> int:
    """Return the symbols in a message of a probe: one, unless the record limits the messages."""
    symbols = algorithm.data_symbols(scenario)
    return math.ceil(symbols / (algorithm.traits.probe_messages or symbols))


def probe(
    plan: Plan,
    controller: Controller,
    drawn: AirBlock,
    renewal: LongTermRenewal,
    stopped: Callable[[], bool],
) -> ProbeResult | None:
    """Send the probe over real processes and time it, or return None if a failure or a stop came between.

    The time is taken on the harness's clock alone, from the radio's first sample to the CPU's
    report, less the time that the CPU says it held the last symbol. No two hosts need share a clock.
    """
    slot_s = (plan.settings.slot_ms or 0) / 1000
    chunk, downlink_chunk = probe_chunks(plan)
    controller.reroute(0, EpochSettings(chunk=chunk, downlink_chunk=downlink_chunk, slot_s=slot_s))
    terms = renewal.current(drawn.begun.drop)
    if terms is None:
        return None
    if plan.settings.slot_ms:
        for _ in range(_BEACONS):
            controller.sync()

    radiating_aps = len(terms.downlink.network.order) if terms.downlink else 0
    stall = StallWatch(controller, plan.settings.timeout_s)
    began_s = time.monotonic()
    controller.radios.prepare(0, drawn, 0)
    controller.radiate(0, [drawn], terms)
    while not controller.results or len(controller.radiated) < radiating_aps:
        if stopped() or controller.outdated or stall.stuck():
            return None
        controller.pump(0.1)
    result, arrived_s = controller.results.popleft()
    controller.sync()
    if result.s_hat is None or controller.outdated:
        return None

    pongs = {ap: controller.roster.members[ap].pong for ap in plan.scenario.network.order}
    return ProbeResult(
        counted_slots=result.stamp,
        elapsed_s=arrived_s - began_s - result.held_s,
        stamps={ap: list(pong.stamps) for ap, pong in pongs.items() if pong},
        rounds=result.rounds,
        downlink_slots=max((notice.stamp for _, notice in controller.radiated), default=None),
    )
