"""The report's `within_block`."""

import numpy as np

from emulator.report.assembly.run_state import RunState
from emulator.report.assembly.verdict import finite
from emulator.report.records import Stretch


def within_block(found: RunState) -> tuple[Stretch, ...]:
    scenario, ledger = found.plan.scenario, found.ledger
    symbol_us = 1e6 * scenario.radio.symbol_s(scenario.tau_c)
    stretches = []
    for profile in (
        ledger.uplink.totals.stretches,
        ledger.downlink.totals.stretches if ledger.downlink else None,
    ):
        if profile is None or not profile.blocks:
            continue
        firsts, sinrs, bers = (
            profile.first_symbol + profile.starts,
            10 * np.log10(profile.sinr()),
            profile.ber(),
        )
        for first, size, sinr_db, ber in zip(
            firsts.tolist(), profile.sizes.tolist(), sinrs.T, bers.T, strict=True
        ):
            means = finite(np.array([sinr_db.mean(), ber.mean()]))
            stretches.append(
                Stretch(
                    "uplink" if profile is ledger.uplink.totals.stretches else "downlink",
                    first,
                    size,
                    symbol_us * (first - scenario.tau_p + (size + 1) / 2) or None,
                    means[0],
                    means[1],
                    finite(sinr_db),
                    finite(ber),
                )
            )
    return tuple(stretches)


def move_warnings(found: RunState) -> list[str]:
    kept = found.plan.drops.moves and found.plan.scenario.radio.controls_power
    return ["the UEs keep the powers that power control gave them at their first places"] * bool(kept)
