"""The report's `within_block`: how the signal decays along a block on a channel that moves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from emulator.measure.totals import StretchTotals
from emulator.report.run_state import RunState, finite
from emulator.scenario.scenario import Scenario
from emulator.wording.text import figure_text

if TYPE_CHECKING:
    from emulator.report.records import RunRecord


@dataclass(frozen=True)
class Stretch:
    """Some consecutive symbols of every block."""

    link: Literal["uplink", "downlink"]
    first_symbol: int
    symbols: int
    time_us: float | None
    """From the last pilot to the stretch's middle."""
    sinr_measured_db: float | None
    """The mean of `ue_sinr_measured_db`."""
    ber: float | None
    """The mean of `ue_ber`."""
    ue_sinr_measured_db: tuple[float | None, ...]
    ue_ber: tuple[float | None, ...]


def within_block(run: RunState) -> tuple[Stretch, ...]:
    """Return the uplink's stretches and then the downlink's, or none unless a speed or a drift was given."""
    stretches = _stretches(run.plan.scenario, "uplink", run.ledger.uplink.totals.stretches)
    if run.ledger.downlink:
        stretches += _stretches(run.plan.scenario, "downlink", run.ledger.downlink.totals.stretches)
    return tuple(stretches)


def _stretches(
    scenario: Scenario, link: Literal["uplink", "downlink"], totals: StretchTotals | None
) -> list[Stretch]:
    """Return the stretches of one direction."""
    if totals is None or not totals.blocks:
        return []
    symbol_us = 1e6 * scenario.radio.symbol_s(scenario.tau_c)
    first_symbols = (totals.first_symbol + totals.starts).tolist()
    sinrs_db = 10 * np.log10(totals.sinr())
    sends = ~scenario.silent
    stretches = []
    for first, size, sinr_db, ber in zip(
        first_symbols, totals.sizes.tolist(), sinrs_db.T, totals.ber().T, strict=True
    ):
        mean_sinr_db, mean_ber = finite(np.array([sinr_db[sends].mean(), ber[sends].mean()]))
        stretches.append(
            Stretch(
                link=link,
                first_symbol=first,
                symbols=size,
                time_us=symbol_us * (first - scenario.tau_p + (size + 1) / 2) or None,
                sinr_measured_db=mean_sinr_db,
                ber=mean_ber,
                ue_sinr_measured_db=finite(sinr_db),
                ue_ber=finite(ber),
            )
        )
    return stretches


def stretch_rows(report: RunRecord) -> list[dict[str, object]]:
    """Return the rows of within_block.csv, one for each stretch and UE."""
    return [
        {
            "link": stretch.link,
            "first_symbol": stretch.first_symbol,
            "symbols": stretch.symbols,
            "time_us": stretch.time_us,
            "ue": ue.name,
            "sinr_measured_db": sinr_db,
            "ber": ber,
        }
        for stretch in report.within_block
        for ue, sinr_db, ber in zip(report.ues, stretch.ue_sinr_measured_db, stretch.ue_ber, strict=True)
    ]


def along_block_lines(report: RunRecord) -> list[str]:
    """Return a sentence for each direction, on its first and its last stretch."""
    lines = []
    for link in ("uplink", "downlink"):
        stretches = [stretch for stretch in report.within_block if stretch.link == link]
        if len(stretches) < 2:
            continue
        first, last = stretches[0], stretches[-1]
        line = f"Along the {link}, the mean SINR goes from {figure_text(first.sinr_measured_db, '.1f')}"
        line += f" to {figure_text(last.sinr_measured_db, '.1f')} dB"
        if first.ber is not None:
            line += f", and the BER from {first.ber:.1e} to {figure_text(last.ber, '.1e')}"
        lines.append(f"{line}.")
    return lines
