"""The downlink's part of the summary."""

from emulator.report.radio_summary import predicted_for
from emulator.report.records import DownlinkReport, RunRecord
from emulator.wording.text import assigned, bounded, columns, count, figure, plural, some_ues


def downlink_lines(report: RunRecord) -> list[str]:
    if (downlink := report.downlink) is None or downlink.ues[0].se is None:
        return []
    config = report.config
    shown = [
        (f"SE, {predicted_for(config)}", "se", ".2f"),
        ("measured", "se_measured", ".2f"),
        ("power (mW)", "power_mw", ",.3g"),
        *[("BER", "ber", ".1e")] * (config.modulation != "gaussian"),
    ]
    rows = [
        [name, *(bounded(ue, key, form) for _, key, form in shown)] for name, ue in some_ues(downlink.ues)
    ]
    return [
        f"Downlink: {precoder_name(report)}, {count(downlink.symbols)} symbols a block on a link, "
        f"{figure(downlink.gbit_per_s, ',.1f')} Gbit/s at {config.bandwidth_mhz:g} MHz",
        *columns([["UE", *(heading for heading, _, _ in shown)], *rows]),
        *_powers(downlink),
    ]


def precoder_name(report: RunRecord) -> str:
    params = ", ".join(assigned(report.downlink.params if report.downlink else None))
    return f"{report.config.precoder} ({params})" if params else str(report.config.precoder)


def downlink_verdicts(report: RunRecord) -> tuple[str, str]:
    """Its latency, and its blocks."""
    assert report.downlink is not None
    latency, blocks, stale = report.downlink.latency, report.downlink.blocks, report.downlink.stale_blocks
    length = "L" if latency.depth == report.config.aps else "depth"
    slots = "not measured" if latency.counted_slots is None else f"{latency.counted_slots:,} slots counted"
    slots += f"; model τd+{'2·' * (latency.passes > 1)}{length}−1 = {latency.model_slots:,}"
    if blocks.complete == blocks.sent:
        return slots, "all complete"
    return (
        slots,
        f"{blocks.complete:,} complete, {blocks.degraded:,} degraded ({stale:,} stale), {blocks.lost:,} lost",
    )


def _powers(downlink: DownlinkReport) -> list[str]:
    top, terms = max(downlink.aps, key=lambda ap: ap.power_mw or 0), downlink.long_term
    line = f"The strongest AP, {top.name}, radiates {figure(top.power_mw, ',.4g')} mW"
    line += f", after a back-off of {terms.back_off_db:.1f} dB." if terms.back_off_db else "."
    told = f"The APs received {plural(terms.symbols, 'real symbol')} of channel statistics"
    return [line, told + (f", for {terms.computed} sets of APs or drops." if terms.computed > 1 else ".")]
