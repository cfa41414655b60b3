"""What a sweep recommends: the cheapest algorithm and number format, and the best length of a block."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from emulator.measure import statistics
from emulator.measure.drop_figures import Figure
from emulator.report.labels import se_name, shared_label
from emulator.report.plots import follows
from emulator.report.quantities import gigabits
from emulator.report.sweep_rows import (
    FORMATS,
    SETTINGS,
    Pair,
    SweepRow,
    choice,
    grouped,
    main_rate_key,
    moves_or_drifts,
    se_label,
    varied_keys,
)

_SAME_COST = 1.01
_MOST_CLOSE_ROWS = 3
_NR_CHOICES = ("mcs", "mcs_table", "tile")


@dataclass(frozen=True)
class Verdict:
    """The outcome of one contest."""

    cheapest: SweepRow | None
    """None if no row carries any information."""
    text: str


def contests(rows: Sequence[SweepRow]) -> dict[str, list[SweepRow]]:
    """Return the rows that sent bits and differ only in a designer's choices, by their shared settings."""
    sending = [row for row in rows if row.gmi is not None]
    keys = [key for key in varied_keys(sending) if key in SETTINGS and key not in (*FORMATS, *_NR_CHOICES)]
    uplink = [row for row in sending if not row.precoder]
    downlink = [row for row in sending if row.precoder]
    if not (uplink and downlink):
        return grouped(sending, keys)
    return {
        f"{direction}, {name}" if name else direction: group
        for direction, members in (("uplink", uplink), ("downlink", downlink))
        for name, group in grouped(members, keys).items()
    }


def verdict_heading(rows: Sequence[SweepRow], loss: str) -> str:
    """Return the line above the verdicts, given the loss that they allow in words."""
    return f"The cheapest choice within {loss} of the best {'Mbit/s' if rows[0].nr else 'GMI'}:"


def verdict(pairs: Sequence[Pair], loss: float) -> Verdict:
    """Return the cheapest row whose GMI is within the share `loss` of the best, judged on the same drops.

    Under NR the decoded rate takes the GMI's place.
    """
    drops = min(row.drops for row, _ in pairs)
    keys = varied_keys([row for row, _ in pairs])
    by_cost = sorted(pairs, key=lambda pair: pair[0].gbit_per_s or 0)
    rows = [row for row, _ in by_cost]
    figure = Figure.MBIT_PER_S if rows[0].nr else Figure.GMI
    rates = [values.figures[:drops, figure] for _, values in by_cost]
    best = max(rates, key=lambda rate: rate.mean())
    if not best.any():
        return Verdict(None, "none, since no row carries any information")
    margins = [statistics.mean(rate - (1 - loss) * best) for rate in rates]
    first_good = next(row for row, margin in zip(rows, margins, strict=True) if margin.value >= 0)
    most_gbit_per_s = _SAME_COST * (first_good.gbit_per_s or 0)
    affordable = [index for index, row in enumerate(rows) if (row.gbit_per_s or 0) <= most_gbit_per_s]
    winner = max(affordable, key=lambda index: margins[index].value)
    text = f"{choice(rows[winner], keys)}, at {gigabits(rows[winner].gbit_per_s)} Gbit/s"
    if rates[winner] is not best:
        text += f" and {1 - rates[winner].mean() / best.mean():.2%} below the best"
    if drops < 2:
        return Verdict(
            rows[winner], f"{text}; one drop cannot tell whether that holds for other places of the UEs"
        )
    close = [
        choice(rows[index], keys)
        for index in affordable
        if index != winner
        and (_spans_zero(statistics.mean(rates[winner] - rates[index])) or _spans_zero(margins[index]))
    ]
    if close:
        text += f"; these drops cannot tell it apart from {' or '.join(close[:_MOST_CLOSE_ROWS])}"
    if rates[winner] is not best and _spans_zero(margins[winner]):
        text += "; more --drops may put it beyond the limit"
    return Verdict(rows[winner], text)


def _spans_zero(difference: statistics.Statistic) -> bool:
    """Tell whether a difference's interval includes 0."""
    return (difference.low or 0) <= 1e-9 and (difference.high or 0) >= -1e-9


def best_block_lines(rows: Sequence[SweepRow]) -> list[str]:
    """Return the τc with the highest rate for each algorithm and speed, in a moving sweep over τc."""
    varied = varied_keys(rows)
    if "tau_c" not in varied or not all(moves_or_drifts(row) and row.se_measured is not None for row in rows):
        return []
    key = main_rate_key(rows)
    settings = list(map(asdict, rows))
    others = [name for name in varied if name != "tau_c" and not follows(settings, name, "tau_c")]
    curves: dict[str, list[SweepRow]] = {}
    for row in sorted(rows, key=lambda row: row.tau_c or 0):
        curves.setdefault(choice(row, others), []).append(row)
    method = shared_label(se_label(row, key) for row in rows) or "measured"
    lines = [f"The block length with the highest {'GMI' if key == 'gmi' else se_name(method)}:"]
    for name, curve in curves.items():
        if len(curve) < 2:
            continue
        best = max(curve, key=lambda row: getattr(row, key))
        line = f"  {name}: τc = {best.tau_c:,}"
        if best is curve[0]:
            line += ", the shortest that was measured"
        elif best is curve[-1]:
            line += ", the longest that was measured"
        lines.append(f"{line}, with {getattr(best, key):.2f} bit/s/Hz")
    return lines if len(lines) > 1 else []
