"""What a sweep says of the outage, and of the parts whose loss costs most."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from emulator.report.columns import Column, Scope, Table
from emulator.report.labels import exact, se_name
from emulator.report.sweep_rows import (
    FAILURE_SETTINGS,
    PartLoss,
    SweepRow,
    choice,
    setting_of,
    varied_keys,
)
from emulator.wording.text import columns, interval_text, plural

_MOST_NAMED_PARTS = 3


def share_text(share: float | None) -> str:
    """Return a share in per cent with two or three digits. Only a share of 0 or 1 reads as such."""
    if share is None:
        return "–"
    if share in (0, 1):
        return f"{share:.0%}"
    decimals = 1
    while decimals < 8 and min(share, 1 - share) * 10 ** (2 + decimals) < 10:
        decimals += 1
    return f"{share:.{decimals}%}"


def _bounds_text(row: SweepRow, key: str) -> str:
    """Return a share's interval as "low to high", or a dash for a single drop."""
    low, high = getattr(row, f"{key}_low"), getattr(row, f"{key}_high")
    return "–" if high is None else f"{share_text(low)} to {share_text(high)}"


OUTAGE_TABLE = Table(
    [
        Column("outage", "UEs", share_text, interval=False),
        Column("outage", "95% interval", cell=partial(_bounds_text, key="outage")),
        Column("worst_ue_outage", "worst UE", share_text, interval=False),
        Column("worst_ue_outage", "95% interval", cell=partial(_bounds_text, key="worst_ue_outage")),
    ]
)


def outage_lines(scope: Scope, names: Sequence[Column]) -> list[str]:
    """Return the summary's table of the outage, behind the columns `names`, if there is a target."""
    target_se = scope.rows[0].target_se
    if target_se is None:
        return []
    name = se_name(scope.method) if scope.method else "SE"
    distinct_lines = dict.fromkeys(map(tuple, OUTAGE_TABLE.after(names).cells(scope)))
    return [
        "",
        f"Outage: how often the {name} is below {exact(target_se)} bit/s/Hz",
        *columns(list(distinct_lines)),
    ]


def costliest_part_lines(rows: Sequence[SweepRow]) -> list[str]:
    """Return the summary's lines on the parts whose loss costs most, which no probability changes."""
    priced = [row for row in rows if row.parts]
    if not priced:
        return []
    keys = [key for key in varied_keys(rows) if key not in ("ap_failure", "cable_failure")]
    parts_by_name: dict[str, dict[str, PartLoss]] = {}
    for row in priced:
        parts_by_name.setdefault(choice(row, keys), {}).update({loss.part: loss for loss in row.parts or ()})
    drops = min(loss.drops for parts in parts_by_name.values() for loss in parts.values())
    lines = ["", f"The parts whose loss costs most, in mean SE over the first {plural(drops, 'drop')}:"]
    for name, parts in parts_by_name.items():
        costliest = sorted(parts.values(), key=lambda loss: -loss.se_loss)[:_MOST_NAMED_PARTS]
        texts = [
            f"{loss.part} {interval_text(loss, 'se_loss', '.2f')}" for loss in costliest if loss.se_loss > 0
        ]
        lines.append(
            f"  {name}: {', '.join(texts) or 'none of the parts that may fail costs anything alone'}"
        )
    return lines


def part_rows(rows: Sequence[SweepRow]) -> Iterator[dict[str, Any]]:
    """Yield the rows of parts.csv, one for each row of the sweep and each part that may fail in it."""
    keys = dict.fromkeys(["topology", *varied_keys(rows), *FAILURE_SETTINGS])
    has_downlink = any(row.precoder for row in rows)
    for row in rows:
        names = {"algo": row.algo, "precoder": row.precoder} if has_downlink else {"algo": row.algo}
        for loss in row.parts or ():
            yield names | {key: setting_of(row, key) for key in keys} | asdict(loss)
