"""Which algorithm and format to choose, among rows that sent the same bits over the same channels."""

from collections.abc import Sequence
from dataclasses import dataclass

from emulator.measure import statistics
from emulator.measure.drop_figures import Figure
from emulator.report.sweep_rows import FORMATS, SETTINGS, Pair, SweepRow, choice, grouped, varied_keys

_SAME_COST = 1.01


@dataclass(frozen=True)
class Verdict:
    """`cheapest` is None where no row carries any information."""

    cheapest: SweepRow | None
    text: str


def contests(pairs: Sequence[Pair]) -> dict[str, list[Pair]]:
    """The rows that differ in nothing but a designer's choices, by the settings that they share."""
    sending = [pair for pair in pairs if pair[0].gmi is not None]
    keys = [key for key in varied_keys([row for row, _ in sending]) if key in SETTINGS and key not in FORMATS]
    both = len({bool(row.precoder) for row, _ in sending}) > 1
    return {
        ", ".join(filter(None, [way * both, name])): group
        for way in ("uplink", "downlink")
        for name, group in grouped(
            [x for x in sending if bool(x[0].precoder) == (way == "downlink")], keys
        ).items()
    }


def verdict(pairs: Sequence[Pair], loss: float) -> Verdict:
    """The cheapest whose GMI is within the share `loss` of the best, by differences on the same drops."""
    drops, keys = min(row.drops for row, _ in pairs), varied_keys([row for row, _ in pairs])
    ranked = sorted(pairs, key=lambda pair: pair[0].gbit_per_s or 0)
    rows, gmis = [row for row, _ in ranked], [own.figures[:drops, Figure.GMI] for _, own in ranked]
    best = max(gmis, key=lambda gmi: gmi.mean())
    if not best.any():
        return Verdict(None, "none, since no row carries any information")
    margins = [statistics.mean(gmi - (1 - loss) * best) for gmi in gmis]
    at = next(at for at, margin in enumerate(margins) if margin.value >= 0)
    alike = [
        n for n, row in enumerate(rows) if (row.gbit_per_s or 0) <= _SAME_COST * (rows[at].gbit_per_s or 0)
    ]
    at = max(alike, key=lambda n: margins[n].value)
    text = f"{choice(rows[at], keys)}, at {rows[at].gbit_per_s:,.1f} Gbit/s"
    text += f" and {1 - gmis[at].mean() / best.mean():.2%} below the best" * (gmis[at] is not best)
    if drops < 2:
        return Verdict(
            rows[at], f"{text}; one drop cannot tell whether that holds for other places of the UEs"
        )
    close = [
        choice(rows[n], keys)
        for n in alike
        if n != at and (_spans_zero(statistics.mean(gmis[at] - gmis[n])) or _spans_zero(margins[n]))
    ]
    if close:
        text += f"; these drops cannot tell it apart from {' or '.join(close[:3])}"
    if gmis[at] is not best and _spans_zero(margins[at]):
        text += "; more --drops may put it beyond the limit"
    return Verdict(rows[at], text)


def _spans_zero(difference: statistics.Statistic) -> bool:
    return (difference.low or 0) <= 1e-9 and (difference.high or 0) >= -1e-9
