"""Several runs side by side."""

import json
import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from emulator.report.records import Report
from emulator.report.summary import scenario_line, scope_line
from emulator.text import bounded, columns, figure, mean, plural, printable

FORMAT_VERSION = 1

_HARMLESS_LOSS_DB = 0.5


@dataclass(frozen=True)
class ComparisonRow:
    """SE and MSE over the UEs, and the busiest link's real symbols for one block."""

    algo: str
    wire: str
    status: str
    blocks: int
    lost: int
    se_mean: float | None
    se_median: float | None
    se_min: float | None
    mse: float | None
    mse_measured: float | None
    sinr_measured_db: float | None
    worst_wire_loss_db: float | None
    ber: float | None
    symbols: float | None
    gbit_per_s: float | None
    counted_slots: int | None
    check_passed: bool | None
    se_mean_low: float | None
    se_mean_high: float | None
    mse_measured_low: float | None
    mse_measured_high: float | None
    worst_wire_loss_db_low: float | None
    worst_wire_loss_db_high: float | None
    ber_low: float | None
    ber_high: float | None
    sinr_measured_p1_db: float | None

    @property
    def trusted(self) -> bool:
        return self.status == "finished" and self.check_passed is not False

    @property
    def borderline(self) -> bool:
        """Whether more blocks could put it on the other side of harmless."""
        low, high = self.worst_wire_loss_db_low, self.worst_wire_loss_db_high
        return self.worst_wire_loss_db is not None and (
            low is None or high is None or low < _HARMLESS_LOSS_DB < high
        )

    @property
    def harmless(self) -> bool:
        return self.worst_wire_loss_db is not None and self.worst_wire_loss_db < _HARMLESS_LOSS_DB


def row(report: Report) -> ComparisonRow:
    se, link = [ue.se for ue in report.ues if ue.se is not None], report.fronthaul
    overall = report.overall
    assert overall is not None
    loss, *loss_bounds = (_worst_loss(report, f"wire_loss_db{end}") for end in ("", "_low", "_high"))
    return ComparisonRow(
        report.config.algo,
        report.config.wire,
        report.status,
        report.blocks.complete + report.blocks.degraded,
        report.blocks.lost,
        mean(se),
        statistics.median(se) if se else None,
        min(se, default=None),
        mean(ue.mse for ue in report.ues),
        mean(ue.mse_measured for ue in report.ues),
        mean(ue.sinr_measured_db for ue in report.ues),
        loss,
        mean(ue.ber for ue in report.ues),
        link.symbols if link else None,
        link.gbit_per_s if link else None,
        report.latency.counted_slots,
        report.check.passed,
        overall.se_low,
        overall.se_high,
        overall.mse_measured_low,
        overall.mse_measured_high,
        loss_bounds[0],
        loss_bounds[1],
        overall.ber_low,
        overall.ber_high,
        min(
            (ue.sinr_measured_p1_db for ue in report.ues if ue.sinr_measured_p1_db is not None), default=None
        ),
    )


def comparison_json(reports: Sequence[Report], status: str) -> str:
    document = {
        "format_version": FORMAT_VERSION,
        "status": status,
        "results": [asdict(row(report)) for report in reports],
        "reports": [asdict(report) for report in reports],
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _worst_loss(report: Report, key: str) -> float | None:
    """None also where the wire has silenced a UE that an ideal link would serve."""
    if not report.config.quantised:
        return 0.0
    losses = [getattr(ue, key) for ue in report.ues if ue.se]
    return None if None in losses else max((loss for loss in losses if loss is not None), default=None)


def comparison_table(reports: Sequence[Report]) -> str:
    config, rows = reports[0].config, list(map(row, reports))
    shown = [
        ("mean SE", "bit/s/Hz", "se_mean", ".2f"),
        ("worst SE", "bit/s/Hz", "se_min", ".2f"),
        ("mean MSE", "W", "mse", ".2e"),
    ]
    shown += [
        ("busiest link", "symbols/block", "symbols", ",.0f"),
        ("latency", "slots", "counted_slots", ",.0f"),
    ]
    quantised = any(report.config.quantised for report in reports)
    if quantised:
        shown = [
            ("", "wire", "wire", "s"),
            ("ideal SE", "bit/s/Hz", "se_mean", ".2f"),
            ("link", "Gbit/s", "gbit_per_s", ",.1f"),
        ]
        shown += [
            ("SINR", "dB", "sinr_measured_db", ".1f"),
            ("worst loss", "dB", "worst_wire_loss_db", "z.2f"),
        ]
    if config.modulation != "gaussian":
        shown.append(("", "BER", "ber", ".1e"))
    if losses := any(r.lost for r in rows):
        shown.append(("lost", "blocks", "lost", ",d"))
    cells = [["", *(top for top, *_ in shown), ""], ["receiver", *(unit for _, unit, *_ in shown), "check"]]
    for r in rows:
        verdict = {True: "passed", False: "FAILED", None: "–"}[r.check_passed]
        name = (
            r.algo if r.status == "finished" else f"{r.algo} ({r.status} after {plural(r.blocks, 'block')})"
        )
        cells.append(
            [
                name,
                *(
                    figure(r.se_mean, form) if key == "se_mean" else bounded(r, key, form)
                    for *_, key, form in shown
                ),
                verdict,
            ]
        )
    lines = [
        f"{scenario_line(config)}, {plural(config.blocks, 'block')}",
        "",
        *columns(cells, keys=1 + quantised),
    ]
    lines.append("")
    if losses:
        lines.append("Means leave out the lost blocks, which are not always the same in every run.")
    if widths := [r.se_mean_high - r.se_mean for r in rows if r.se_mean_high and r.se_mean]:
        lines.append(f"Each mean SE is known to ±{max(widths):.2f} or better.")
    lines.append(scope_line(reports[0]))
    return printable("\n".join([*lines, *(_cheapest(rows, config.seed) if quantised else [])]))


def _cheapest(rows: Sequence[ComparisonRow], seed: int) -> list[str]:
    lines = [
        "",
        f"The cheapest format at which no UE loses {_HARMLESS_LOSS_DB} dB, with the UEs of seed {seed}:",
    ]
    for algo in dict.fromkeys(r.algo for r in rows):
        own = sorted(
            (r for r in rows if r.algo == algo and r.trusted), key=lambda r: r.gbit_per_s or math.inf
        )
        best = next((r for r in own if r.harmless), None)
        line = f"{best.wire}, {figure(best.gbit_per_s, ',.1f')} Gbit/s" if best else "none of these"
        if close := [r.wire for r in (own[: own.index(best) + 1] if best else own) if r.borderline]:
            line += f"; more --blocks may change the verdict on {' and '.join(close)}"
        if any(r.algo == algo and not r.trusted for r in rows):
            line += "; runs that failed or were cut short do not count"
        lines.append(f"  {algo}: {line}")
    return [*lines, "Another --seed places the UEs anew, and may need another format."]
