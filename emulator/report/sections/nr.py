"""The report's `nr`: the transport blocks of an NR uplink, and what to suspect if they do not decode."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emulator.measure.transport_blocks import TransportBlocks
from emulator.report.columns import Column, Scope, Table, some_row_has
from emulator.report.run_state import RunState, finite
from emulator.report.sections.ues import with_bounds
from emulator.scenario.scenario import Scenario
from emulator.wording.text import figure_text, plural
from nodes.arrays import Array
from nodes.nr.pusch import Pusch

if TYPE_CHECKING:
    from emulator.report.records import RunRecord

_LEAST_DMRS_SNR = 0.3  # noise alone, or the DMRS of another cell or slot, stays below this
_FEWEST_SYMBOLS_FOR_AN_SE = 40


@dataclass(frozen=True)
class NrUe:
    """One UE's transport blocks. `_low` and `_high` bound a 95% interval."""

    name: str
    rnti: int
    transport_blocks: int
    """Those that it sent, which is one in each slot."""
    wrong_blocks: int
    """Those that were lost, or did not decode."""
    bler: float | None
    bler_low: float | None
    bler_high: float | None
    mbit_per_s: float | None
    """The bits of the right blocks, over the time of all slots."""
    dmrs_snr_db: float | None
    """At an antenna of the AP that hears it best, as that AP has measured it."""


@dataclass(frozen=True)
class NrReport:
    """The slots of a run, with the mean BLER and the summed rate of its UEs."""

    transport_block_bits: int
    code_rate: float
    """The transport block's bits over those that are sent for it."""
    slots: int
    lost_slots: int
    """Those that the CPU never decoded, since a failure stopped the stripe."""
    tiles: int
    """The blocks of one slot."""
    ues: tuple[NrUe, ...]
    bler: float | None
    bler_low: float | None
    bler_high: float | None
    mbit_per_s: float | None
    advice: str | None
    """What to suspect, if no transport block decodes, or none of some UEs in a recording."""


def nr_report(run: RunState) -> NrReport | None:
    """Return the account of the transport blocks, or None without NR."""
    account, nr = run.ledger.transport, run.plan.scenario.nr
    if account is None or nr is None:
        return None
    pusch, bler, rates = nr.pusch, with_bounds(bler=account.bler()), account.mbit_per_s()
    dmrs_snr_db = finite(np.where(account.sends, 10 * np.log10(account.dmrs_snr()), np.nan))
    ues = tuple(
        NrUe(
            name=f"ue{k + 1}",
            rnti=pusch.rntis[k],
            transport_blocks=int(account.sent[k]),
            wrong_blocks=int(account.wrong[k]),
            mbit_per_s=rate,
            dmrs_snr_db=dmrs_snr_db[k],
            **{key: values[k] for key, values in bler.items()},
        )
        for k, rate in enumerate(finite(rates))
    )
    return NrReport(
        transport_block_bits=pusch.transport_block_bits,
        code_rate=pusch.transport_block_bits / pusch.coded_bits,
        slots=account.slots,
        lost_slots=account.lost_slots,
        tiles=run.plan.blocks_a_slot,
        ues=ues,
        mbit_per_s=finite(rates.sum(keepdims=True))[0],
        advice=_advice(run, account, pusch),
        **{key: values[-1] for key, values in bler.items()},
    )


def _advice(run: RunState, account: TransportBlocks, pusch: Pusch) -> str | None:
    """Return what to suspect if the CPU has tried some slots and found no transport block of a UE."""
    failing = account.sends & (account.wrong == account.slots)
    if account.slots == account.lost_slots or not failing.any():
        return None
    all_fail = bool(failing[account.sends].all())
    if run.plan.recording is None:
        return _drawn_advice(run, pusch) if all_fail else None
    snr = account.dmrs_snr()
    if all_fail:
        return f"no transport block decodes; {_suspects(pusch, snr.max())}"
    return _advice_on_some(failing, snr)


def _drawn_advice(run: RunState, pusch: Pusch) -> str:
    """Return the advice for a drawn channel, on which the UEs and the stripe agree on every key."""
    cures = ["lower mcs", "lower tile", "raise --power-mw or --aps"]
    if not run.plan.formats.exact:
        cures.append("give --wire and --side-wire more bits")
    if run.timeline.incidents:
        cures.append("look at what the faults have cost")
    return (
        "no transport block decodes; the timing, the cell's identity and the RNTI are right in a drawn run, "
        f"so the SINR is too low for mcs={pusch.mcs}: {', '.join(cures[:-1])}, or {cures[-1]}"
    )


def _suspects(pusch: Pusch, best_snr: float) -> str:
    """Return what may be wrong with a recording or its keys, by whether the APs find the DMRS in it."""
    timing = "the timing (a recording must begin with a slot's first prefix)"
    cell = f"the cell's identity (cell_id={pusch.cell_id})"
    rnti = f"the RNTI (first_rnti={pusch.first_rnti})"
    if best_snr < _LEAST_DMRS_SNR:
        return (
            f"no AP finds the DMRS, so suspect {timing}, {cell}, first_slot={pusch.first_slot}, scs_khz, "
            f"prbs, the DMRS keys and --ues {pusch.ues}, which sets their defaults, and only then {rnti}"
        )
    return (
        f"the APs find the DMRS, at up to {10 * np.log10(best_snr):.0f} dB, so suspect {rnti}, "
        f"mcs={pusch.mcs}, mcs_table, dmrs_extra, --ues or too low an SINR, and only then {timing} and {cell}"
    )


def _advice_on_some(failing: Array, snr: Array) -> str:
    """Return the advice on a recording in which only the UEs that `failing` [K] marks never decode."""
    names = ", ".join(f"ue{k + 1}" for k in np.flatnonzero(failing))
    if snr[failing].max() < _LEAST_DMRS_SNR:
        return f"no transport block of {names} decodes, and no AP finds DMRS on those ports; check --ues"
    return (
        f"no transport block of {names} decodes; suspect too low an SINR, or that the RNTIs do not run on "
        "from first_rnti"
    )


def nr_warnings(run: RunState, nr: NrReport | None) -> list[str]:
    """Return the advice once the run has ended, and a warning on tiles that are too small for an SE."""
    if nr is None:
        return []
    warnings = [nr.advice] if nr.advice and run.status != "running" else []
    return warnings + (small_tile_warnings(run.plan.scenario) if run.plan.recording is None else [])


def small_tile_warnings(scenario: Scenario) -> list[str]:
    """Return a warning if a gain and a variance that are fitted to one tile flatter its measured SE."""
    if scenario.nr is None or scenario.tau_u >= _FEWEST_SYMBOLS_FOR_AN_SE:
        return []
    return [
        f"the measured SE is fitted to tiles of only {scenario.tau_u} data symbols, which flatters it by "
        f"about {1 / scenario.tau_u:.2f} bit/s/Hz; the GMI and the BLER need no fit"
    ]


def undetected_error(run: RunState) -> str | None:
    """Return the run's failure if a wrong transport block has passed its CRC."""
    account = run.ledger.transport
    if account is None or account.undetected is None:
        return None
    slot, ue = account.undetected
    return f"the transport block of ue{ue + 1} in slot {slot} has passed its CRC, and is not the one sent"


NR_TABLE = Table(
    [
        Column("name", "UE", "s"),
        Column("transport_blocks", "transport blocks", ",d"),
        Column("wrong_blocks", "wrong", ",d"),
        Column("bler", "BLER", ".3f", interval=False),
        Column("bler_low", "95% interval", cell=lambda ue: _bounds(ue.bler_low, ue.bler_high)),
        Column("mbit_per_s", "Mbit/s", ",.2f"),
        Column("dmrs_snr_db", "DMRS SNR (dB)", "z.1f", when=some_row_has("dmrs_snr_db")),
    ]
)
"""The UEs' transport blocks, in the summary and on the page."""


def _bounds(low: float | None, high: float | None) -> str:
    """Return an interval of a BLER, such as "0.000 to 0.308"."""
    return "–" if low is None or high is None else f"{low:.3f} to {high:.3f}"


def nr_lines(report: RunRecord) -> list[str]:
    """Return the summary's table of the transport blocks, with the line that sums it up."""
    nr = report.nr
    if nr is None or not nr.slots:
        return []
    slots = plural(nr.slots, "slot") + (f" ({nr.lost_slots:,} lost)" if nr.lost_slots else "")
    return [
        *NR_TABLE.lines(Scope(nr.ues)),
        f"BLER {figure_text(nr.bler, '.3f')} and {figure_text(nr.mbit_per_s, ',.2f')} Mbit/s in all, over "
        f"{slots}; a transport block has {nr.transport_block_bits:,} bits.",
        f"A block elsewhere in this report is a tile, and a slot has {nr.tiles:,}.",
    ]
